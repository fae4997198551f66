"""The tasks of a simulation study: running its replicates a chunk at a time, and summarising them.

The data is generated, so these tasks are not `guarded`: their errors can quote no respondent.
"""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from prefect import task

from surveyblend.simulation.saved_work import SavedWork, Span
from surveyblend.simulation.studies import SIMULATIONS
from surveyblend.tasks import LAST_TASK_OF_SIMULATION
from surveyblend.tasks.guard import PRIVATE
from surveyblend.tasks.parcel import Parcel
from surveyblend.threads import one_thread


@task(name="simulate", task_run_name="{name}: replicates {start} to {stop}", **PRIVATE)
def simulate_chunk(name: str, seed: int, start: int, stop: int) -> Parcel[pd.DataFrame]:
    """Return the results of the named study's replicates from `start` up to `stop`."""
    with one_thread():
        return Parcel(SIMULATIONS[name].run_chunk(seed, start, stop))


@task(name="summarise", task_run_name=LAST_TASK_OF_SIMULATION, **PRIVATE)
def write_summary(name: str, saved: SavedWork, chunks: list[Span], out: str) -> None:
    """Write summary.csv of the saved chunks in the folder `out`, and the study's figure if it has one."""
    simulation = SIMULATIONS[name]
    summary = simulation.summarise(saved.load(chunks))
    summary.to_csv(Path(out) / "summary.csv", index=False)
    if simulation.draw:
        simulation.draw(summary, Path(out))
