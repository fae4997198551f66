"""Runs a simulation study's replicates a chunk at a time, and summarises them."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from prefect import task

from surveyblend.simulation.saved_work import SavedWork, Span
from surveyblend.simulation.studies import SIMULATIONS
from surveyblend.tasks import LAST_TASK
from surveyblend.tasks.guard import PRIVATE
from surveyblend.tasks.parcel import Parcel
from surveyblend.threads import one_thread


@task(name="simulate", task_run_name="{name}: replicates {start} to {stop}", **PRIVATE)
def simulate_chunk(name: str, seed: int, start: int, stop: int) -> Parcel[pd.DataFrame]:
    with one_thread():
        return Parcel(SIMULATIONS[name].run_chunk(seed, start, stop))


@task(name="summarise", task_run_name="summarise the replicates", tags=[LAST_TASK], **PRIVATE)
def write_summary(name: str, saved: SavedWork, spans: list[Span], out: str) -> None:
    summary = SIMULATIONS[name].summarise(saved.load(spans))
    summary.to_csv(Path(out) / "summary.csv", index=False)
    if draw := SIMULATIONS[name].draw:
        draw(summary, Path(out))
