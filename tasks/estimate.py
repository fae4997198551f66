"""The heavy tasks, which may run on other processes or machines: estimating domains, and the bootstrap.

A cell is one outcome in one domain. The Kim-Haziza estimators need the root of a system of equations in each cell,
and there are three strategies for finding it. Each attempt of the `estimate` task tries one, so a Prefect retry
gives the next strategy to the cells that still lack a root.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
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

_RETRIES = 2  # one for each strategy after the first
_MOST_NAMED_FALLBACKS = 10


class NoRootYet(SurveyblendError):
    """A strategy failed, and there is another to try."""


class Assignment:
    """One task's domains, which are those from `start` up to `stop` in the analysis, and its work on them so far.

    Prefect hands the same object to each attempt of a task, so a retry keeps the cells that are done.
    """

    def __init__(self, fitted: Parcel[Fitted], start: int, stop: int) -> None:
        self.fitted = fitted
        self.start = start
        self.stop = stop
        self.batch: Batch | None = None  # made by the first attempt


def _has_another_strategy(task: object, task_run: object, state: State[Any]) -> bool:
    """Return whether Prefect should retry the failed task."""
    return isinstance(result_of(state, raise_on_failure=False), NoRootYet)


@task(
    name="estimate",
    task_run_name="estimate {title}",
    retries=_RETRIES,
    retry_condition_fn=_has_another_strategy,
    **PRIVATE,
)
@guarded
def estimate(title: str, assignment: Assignment) -> Parcel[Components] | State[Any]:
    """Return the values, variances and covariances of the assignment's cells. `title` only names the task run.

    If a cell's headline is not the first-choice estimator, the task ends in the state "FellBack", which says why.
    """
    fitted = assignment.fitted.open()
    domains = fitted.fits.analysis.domains[assignment.start : assignment.stop]
    if assignment.batch is None:
        assignment.batch = Batch(fitted.fits, domains)

    with one_thread():
        assignment.batch.attempt()
    failed_attempts = [
        f"{outcome} in {domain}, by {attempt.strategy}: {attempt.detail}"
        for outcome, domain, attempt in assignment.batch.unsettled
    ]
    if failed_attempts:
        raise NoRootYet(f"No Kim-Haziza root yet for {first_few(failed_attempts)}")
    cells = assignment.batch.finish()

    # A headline that pools domains does not come from the ladder of estimators, so it has no fallbacks to report here.
    pools_domains = fitted.study.anchors or fitted.study.multilevel is not None
    fallbacks = [] if pools_domains else _describe_fallbacks(cells, fitted, domains)
    if fallbacks:
        return Completed(name="FellBack", message=first_few(fallbacks, _MOST_NAMED_FALLBACKS), data=Parcel(cells))
    return Parcel(cells)


def _describe_fallbacks(cells: Components, fitted: Fitted, domains: Sequence[Domain]) -> list[str]:
    """Return a phrase for each of the cells whose headline fell back or is unavailable.

    A disagreement between the samples in another domain can also cause a fallback. That is not known here, so the
    `combine` task reports it.
    """
    analysis = replace(fitted.fits.analysis, domains=tuple(domains))
    headline = headlines(estimates_of(cells, "wald"), fitted.study.ladder, analysis)

    phrases = []
    for row in np.flatnonzero(headline["status"] != "ok"):
        cell = f"{headline['outcome'][row]} in {headline['domain'][row]}"
        estimator = headline["estimator"][row] or "nothing"
        phrases.append(f"{cell} uses {estimator} ({text_of(headline['reason'][row])})")
    return phrases


@task(name="bootstrap", task_run_name="bootstrap replicates {start} to {stop}", **PRIVATE)
@guarded
def resample(fitted: Parcel[Fitted], start: int, stop: int) -> Parcel[Floats | None]:
    """Return the estimates in the bootstrap replicates from `start` up to `stop`."""
    return Parcel(pipeline.resample(fitted.open(), slice(start, stop)))
