"""The way from inputs to an archived run, which a run and a rerun share."""

from __future__ import annotations

import logging
import math

import numpy as np
from prefect.runtime import flow_run

from surveyblend.causes import by_cause
from surveyblend.errors import Finding, InputError, counted
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.flows.workers import spans, start_workers
from surveyblend.outputs.archive import Archive, Run, new_run_id
from surveyblend.outputs.manifest import descent, describe_run
from surveyblend.pipeline import Fitted
from surveyblend.reruns.plan import Rerun, require_same_rows
from surveyblend.tasks import artifacts, finish, prepare
from surveyblend.tasks.estimate import Assignment, estimate, resample
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import result_of

log = logging.getLogger("surveyblend")
# Beyond this many, domains share tasks: each task costs milliseconds here, and much more on a cluster.
_MOST_TASKS = 100
_MOST_BOOTSTRAP_TASKS = 20


def produce(
    delivery: Parcel[prepare.Delivery],
    archive: Archive,
    workers: int,
    scheduler: str | None,
    rerun: Rerun | None,
) -> Run:
    run_id, (file, sources) = new_run_id(), delivery.open()
    study = file.study
    archive.require_writable()
    try:
        log.info("Validating both samples")
        validated = prepare.validate(delivery)
        log.info("Harmonising")
        harmonised = prepare.harmonise(validated)
    except InputError as error:
        artifacts.show_validation(study.name, (), error.problems)
        raise
    verdicts = validated.open().verdicts
    if rerun:
        require_same_rows(rerun.parent, harmonised.open())
    log.info("Fitting the models")
    fitted = prepare.fit(harmonised, rerun.domains if rerun else None)
    _warn(fitted.open().findings)
    cells, replicates = _estimate(fitted, workers, scheduler)
    log.info("Combining and archiving")
    estimated = finish.Estimated(run_id, harmonised.open(), fitted.open(), cells, replicates, rerun)
    concluded = result_of(finish.combine(Parcel(estimated), return_state=True)).open()
    _warn(concluded.findings)
    tables, findings = concluded.tables, fitted.open().findings + concluded.findings
    artifacts.show_validation(study.name, verdicts, findings)
    counts = harmonised.open().row_counts
    description = describe_run(run_id, str(flow_run.id), study, file.text or "", sources, counts, verdicts, findings)
    description["labels"] = harmonised.open().labels
    description |= descent(rerun.parent, rerun.domains) if rerun else {}
    run = finish.archive(str(archive.folder), Parcel((description, tables, sources))).open()
    artifacts.show_headline(study.name, run_id, tables)
    return run


def _warn(findings: tuple[Finding, ...]) -> None:
    for finding in by_cause(each for each in findings if each.severity == "warning"):
        log.warning("%s", finding.message)


def _estimate(fitted: Parcel[Fitted], processes: int, scheduler: str | None) -> tuple[Components, Floats | None]:
    analysis, bootstrap = fitted.open().fits.analysis, fitted.open().bootstrap
    labels = [domain.label for domain in analysis.domains]
    log.info("Estimating %s in %s", counted(len(analysis.outcomes), "outcome"), counted(len(labels), "domain"))
    calls = [
        {"title": _title(labels[start:stop]), "assignment": Assignment(fitted, start, stop)}
        for start, stop in spans(len(labels), math.ceil(len(labels) / _MOST_TASKS))
    ]
    with start_workers(processes, scheduler, fitted) as workers:
        cells = Components.joined(list(workers.map(estimate, calls, "Estimating")))
        if bootstrap is None:
            return cells, None
        log.info("Bootstrapping: %s", counted(len(bootstrap), "replicate"))
        shares = spans(len(bootstrap), math.ceil(len(bootstrap) / _MOST_BOOTSTRAP_TASKS))
        draws = [{"fitted": fitted, "start": start, "stop": stop} for start, stop in shares]
        return cells, np.concatenate(list(workers.map(resample, draws, "Bootstrapping")))


def _title(labels: list[str]) -> str:
    return labels[0][:150] + (f" and {len(labels) - 1} more" if len(labels) > 1 else "")
