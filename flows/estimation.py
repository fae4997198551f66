"""The estimation stage: divides the domains, bootstrap replicates and multilevel fits among tasks, and runs those."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np

from surveyblend.errors import counted
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.multilevel.questions import QuestionResult
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.flows.runtime.workers import Workers, spans, start_workers
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.pipeline import Fitted, multilevel_questions
from surveyblend.tasks.estimate import Assignment, estimate, resample
from surveyblend.tasks.multilevel import fit_multilevel
from surveyblend.tasks.parcel import Parcel

log = logging.getLogger("surveyblend")
# Beyond this many, domains share tasks: each task costs milliseconds here, and much more on a cluster.
_MOST_DOMAIN_TASKS = 100
_MOST_BOOTSTRAP_TASKS = 20
_LONGEST_LABEL_IN_TITLE = 150


class Estimation(NamedTuple):
    """The values, variances and covariances of each outcome in each domain, and the bootstrap's replicates if any."""

    cells: Components
    replicates: Floats | None


def estimate_on_workers(fitted: Parcel[Fitted], processes: int, scheduler: str | None) -> Estimation:
    """Return the estimates, computed in `processes` local processes, or on the Dask cluster at `scheduler`."""
    analysis = fitted.open().fits.analysis
    labels = [domain.label for domain in analysis.domains]
    bootstrap = fitted.open().bootstrap

    log.info("Estimating %s in %s", counted(len(analysis.outcomes), "outcome"), counted(len(labels), "domain"))
    with start_workers(processes, scheduler, shared=fitted) as workers:
        cells = _estimate_domains(workers, fitted, labels)
        if bootstrap is None:
            return Estimation(cells, None)

        log.info("Bootstrapping: %s", counted(len(bootstrap), "replicate"))
        return Estimation(cells, _run_bootstrap(workers, fitted, len(bootstrap)))


def fit_multilevel_on_workers(
    harmonised: Parcel[Harmonised], processes: int, scheduler: str | None
) -> list[QuestionResult]:
    """Return the multilevel model's result for each question, from a task each; none unless the study asks for it."""
    questions = multilevel_questions(harmonised.open())
    if not questions:
        return []

    log.info("Fitting the multilevel model to %s", counted(len(questions), "outcome"))
    calls = [{"harmonised": harmonised, "question": question} for question in questions]
    with start_workers(min(processes, len(calls)), scheduler, shared=harmonised) as workers:
        return list(workers.map(fit_multilevel, calls, activity="Multilevel models"))


def _estimate_domains(workers: Workers, fitted: Parcel[Fitted], labels: list[str]) -> Components:
    domains_per_task = math.ceil(len(labels) / _MOST_DOMAIN_TASKS)
    calls = [
        {"title": _task_title(labels[start:stop]), "assignment": Assignment(fitted, start, stop)}
        for start, stop in spans(len(labels), domains_per_task)
    ]
    cells_by_task = list(workers.map(estimate, calls, activity="Estimating"))
    return Components.joined(cells_by_task)


def _run_bootstrap(workers: Workers, fitted: Parcel[Fitted], replicate_count: int) -> Floats:
    replicates_per_task = math.ceil(replicate_count / _MOST_BOOTSTRAP_TASKS)
    calls = [
        {"fitted": fitted, "start": start, "stop": stop} for start, stop in spans(replicate_count, replicates_per_task)
    ]
    replicates_by_task = list(workers.map(resample, calls, activity="Bootstrapping"))
    return np.concatenate(replicates_by_task)


def _task_title(labels: list[str]) -> str:
    """Return a task's name in Prefect's UI, such as "region=North and 3 more"."""
    first_label = labels[0][:_LONGEST_LABEL_IN_TITLE]
    if len(labels) == 1:
        return first_label
    return f"{first_label} and {len(labels) - 1} more"
