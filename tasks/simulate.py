"""Runs a chunk of a simulation study's replicates."""

from __future__ import annotations

import pandas as pd
from prefect import task

from surveyblend.pipeline import one_thread
from surveyblend.simulation.experiments import EXPERIMENTS
from surveyblend.simulation.replicates import run_chunk
from surveyblend.tasks.guard import PRIVATE
from surveyblend.tasks.parcel import Parcel


@task(name="simulate", task_run_name="{name}: replicates {start} to {stop}", **PRIVATE)
def simulate_chunk(name: str, seed: int, start: int, stop: int) -> Parcel[pd.DataFrame]:
    with one_thread():
        return Parcel(run_chunk(EXPERIMENTS[name], seed, start, stop))
