"""Runs a simulation study's replicates a chunk at a time, and summarises them."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from prefect import task

from surveyblend.simulation.experiments import EXPERIMENTS
from surveyblend.simulation.replicates import run_chunk
from surveyblend.simulation.saved_work import SavedWork, Span
from surveyblend.simulation.summary import summarise
from surveyblend.tasks import LAST_TASK
from surveyblend.tasks.guard import PRIVATE
from surveyblend.tasks.parcel import Parcel
from surveyblend.threads import one_thread


@task(name="simulate", task_run_name="{name}: replicates {start} to {stop}", **PRIVATE)
def simulate_chunk(name: str, seed: int, start: int, stop: int) -> Parcel[pd.DataFrame]:
    with one_thread():
        return Parcel(run_chunk(EXPERIMENTS[name], seed, start, stop))


@task(name="summarise", task_run_name="summarise the replicates", tags=[LAST_TASK], **PRIVATE)
def write_summary(saved: SavedWork, spans: list[Span], out: str) -> None:
    from surveyblend.simulation.figures import draw_figures  # workers load this module, and draw nothing

    summary = summarise(saved.load(spans))
    summary.to_csv(Path(out) / "summary.csv", index=False)
    draw_figures(summary, Path(out))
