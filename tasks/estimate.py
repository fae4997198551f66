"""Estimates domains. Each Prefect retry gives the next Kim-Haziza strategy to the cells that still lack a root."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from prefect import task
from prefect.states import Completed, State

from surveyblend import pipeline
from surveyblend.errors import SurveyblendError, first_few
from surveyblend.estimators.arrays import Floats
from surveyblend.estimators.batch import Batch
from surveyblend.estimators.components import CellComponents
from surveyblend.estimators.estimates import estimate_of
from surveyblend.estimators.ladder import Ladder, choose
from surveyblend.pipeline import Fitted
from surveyblend.tasks.guard import PRIVATE, guarded
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import result_of
from surveyblend.threads import one_thread


class NoRootYet(SurveyblendError):
    """A strategy failed, and there is another to try."""


class Assignment:
    """The domains of one task. It outlives each attempt, so a retry keeps the cells that are done."""

    def __init__(self, fitted: Parcel[Fitted], start: int, stop: int) -> None:
        self.fitted, self.start, self.stop = fitted, start, stop
        self.batch: Batch | None = None


def _another_strategy(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(result_of(state, raise_on_failure=False), NoRootYet)


@task(name="estimate", task_run_name="estimate {title}", retries=2, retry_condition_fn=_another_strategy, **PRIVATE)
@guarded
def estimate(title: str, assignment: Assignment) -> Parcel[list[CellComponents]] | State[Any]:
    fitted = assignment.fitted.open()
    domains = fitted.fits.analysis.domains[assignment.start : assignment.stop]
    batch = assignment.batch = assignment.batch or Batch(fitted.fits, domains)
    with one_thread():
        batch.attempt()
    if batch.waiting:
        last = {key: cell.search.attempts[-1] for key, cell in batch.waiting.items()}
        tried = (f"{outcome} in {label}, by {each.strategy}: {each.detail}" for (outcome, label), each in last.items())
        raise NoRootYet(f"No Kim-Haziza root yet for {first_few(tried)}")
    cells = batch.finish()
    if fallbacks := list(_fallbacks(cells, fitted.study.inference.ladder)):
        return Completed(name="FellBack", message=first_few(fallbacks, 10), data=Parcel(cells))
    return Parcel(cells)


def _fallbacks(cells: list[CellComponents], ladder: Ladder) -> Iterator[str]:
    """The whole population's verdict on disagreement is not known here; the combine task reports that."""
    consulted = ladder.consulted
    for cell in cells:
        choice = choose(
            ladder, {name: estimate_of(cell, name) for name in cell.estimators if name in consulted}, math.nan
        )
        if choice.status != "ok":
            yield f"{cell.outcome} in {cell.domain} uses {choice.estimator or 'nothing'} ({choice.reason})"


@task(name="bootstrap", task_run_name="bootstrap replicates {start} to {stop}", **PRIVATE)
@guarded
def resample(fitted: Parcel[Fitted], start: int, stop: int) -> Parcel[Floats | None]:
    return Parcel(pipeline.resample(fitted.open(), slice(start, stop)))
