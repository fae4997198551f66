"""The task that fits the multilevel model to one question. It may run on another process or machine."""

from __future__ import annotations

import logging
from typing import Any

from prefect import task
from prefect.states import Completed, State

from surveyblend import pipeline
from surveyblend.estimators.multilevel.questions import QuestionResult
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.tasks.guard import PRIVATE, guarded
from surveyblend.tasks.parcel import Parcel

log = logging.getLogger("surveyblend")


@task(name="multilevel", task_run_name="fit the multilevel model to {question}", **PRIVATE)
@guarded
def fit_multilevel(harmonised: Parcel[Harmonised], question: str) -> Parcel[QuestionResult] | State[Any]:
    """Return the question's figures in every domain. If the fit fails, the task ends in the state "FellBack"."""

    def show_progress(done: int, total: int) -> None:
        activity = f"Multilevel model of {question}"
        log.debug("%s: step %d of %d", activity, done, total, extra={"progress": (activity, done, total)})

    result = pipeline.fit_multilevel(harmonised.open(), question, show_progress)
    if result.failure is not None:
        message = f"The headlines fall back to another estimator: {result.failure}."
        return Completed(name="FellBack", message=message, data=Parcel(result))
    return Parcel(result)
