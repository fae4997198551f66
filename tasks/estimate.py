"""Estimates domains. Each Prefect retry gives the next Kim-Haziza strategy to the cells that still lack a root."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from prefect import task
from prefect.states import Completed, State

from surveyblend import pipeline
from surveyblend.errors import SurveyblendError, first_few
from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.inference.batch import Batch
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.estimates import estimates_of
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import text_of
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
def estimate(title: str, assignment: Assignment) -> Parcel[Components] | State[Any]:
    fitted = assignment.fitted.open()
    domains = fitted.fits.analysis.domains[assignment.start : assignment.stop]
    batch = assignment.batch = assignment.batch or Batch(fitted.fits, domains)
    with one_thread():
        batch.attempt()
    if tried := [f"{y} in {label}, by {last.strategy}: {last.detail}" for y, label, last in batch.unsettled]:
        raise NoRootYet(f"No Kim-Haziza root yet for {first_few(tried)}")
    cells = batch.finish()
    # An anchored headline does not come from the ladder.
    if not fitted.study.anchors and (fallbacks := list(_fallbacks(cells, fitted, domains))):
        return Completed(name="FellBack", message=first_few(fallbacks, 10), data=Parcel(cells))
    return Parcel(cells)


def _fallbacks(cells: Components, fitted: Fitted, domains: Sequence[Domain]) -> Iterator[str]:
    """The other domains' verdicts on disagreement are not known here; the combine task reports those."""
    headline = headlines(
        estimates_of(cells, "wald"), fitted.study.ladder, replace(fitted.fits.analysis, domains=tuple(domains))
    )
    columns = (headline[name][headline["status"] != "ok"] for name in ("outcome", "domain", "estimator", "reason"))
    for outcome, domain, estimator, reason in zip(*columns, strict=True):
        yield f"{outcome} in {domain} uses {estimator or 'nothing'} ({text_of(reason)})"


@task(name="bootstrap", task_run_name="bootstrap replicates {start} to {stop}", **PRIVATE)
@guarded
def resample(fitted: Parcel[Fitted], start: int, stop: int) -> Parcel[Floats | None]:
    return Parcel(pipeline.resample(fitted.open(), slice(start, stop)))
