"""The way from inputs to an archived run, which a run and a rerun share."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from prefect.runtime import flow_run

from surveyblend.errors import Finding, InputError, counted
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.flows.reporting.run_reporter import RunReporter
from surveyblend.flows.runtime.workers import spans, start_workers
from surveyblend.grouped_findings import by_cause
from surveyblend.outputs.archive import Archive, Run, new_run_id
from surveyblend.outputs.manifest import descent, describe_run
from surveyblend.outputs.monitoring.comparison import manifest_entry
from surveyblend.pipeline import Fitted
from surveyblend.reruns.plan import Rerun, require_same_rows
from surveyblend.tasks import artifacts, finish, prepare
from surveyblend.tasks.estimate import Assignment, estimate, resample
from surveyblend.tasks.monitor import monitor
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import result_of

log = logging.getLogger("surveyblend")
# Beyond this many, domains share tasks: each task costs milliseconds here, and much more on a cluster.
_MOST_TASKS = 100
_MOST_BOOTSTRAP_TASKS = 20


def produce(
    delivery: Parcel[prepare.Delivery],
    study_location: str,
    archive: Archive,
    attendant: RunReporter,
    workers: int = 1,
    scheduler: str | None = None,
    rerun: Rerun | None = None,
) -> Run:
    """Nothing is asked of the Prefect server until the run is archived, so losing that loses no work."""
    run_id, (file, sources) = new_run_id(), delivery.open()
    study, key = file.study, artifacts.distinct_slug(file.study.name, study_location)
    archive.require_writable(*["inputs"] * study.archive.keep_inputs)
    try:
        log.info("Validating both samples")
        validated = prepare.validate(delivery)
        log.info("Harmonising")
        harmonised = prepare.harmonise(validated)
    except InputError as error:
        attendant.fail(error)
        with _optional():
            artifacts.show_validation(key, (), error.problems)
        raise
    verdicts = validated.open().verdicts
    if rerun:
        require_same_rows(rerun.parent, harmonised.open())
    log.info("Fitting the models")
    fitted = prepare.fit(harmonised, rerun.domains if rerun else None)
    findings = (*attendant.notifier.findings, *fitted.open().findings)
    _warn(findings)
    cells, replicates = _estimate(fitted, workers, scheduler)
    log.info("Combining and archiving")
    estimated = finish.Estimated(run_id, harmonised.open(), fitted.open(), cells, replicates, rerun)
    concluded = result_of(finish.combine(Parcel(estimated), return_state=True)).open()
    tables, comparison = concluded.tables, None
    if rerun:
        further = descent(rerun.parent, rerun.domains)
    else:
        own = Parcel((validated.open().samples, harmonised.open().analysis.design, tables["headline"]))
        profile, comparison = monitor(str(archive.folder), study_location, own).open()
        further = {"study_location": study_location, "monitoring": manifest_entry(run_id, study, comparison)}
        tables = tables | {"profile": profile}
        verdicts += comparison.verdicts
    alerts = tuple(Finding("warning", each) for each in further.get("monitoring", {}).get("alerts", ()))
    _warn(concluded.findings + alerts)
    findings, counts = alerts + findings + concluded.findings, harmonised.open().row_counts
    description = describe_run(run_id, str(flow_run.id), study, file.text or "", sources, counts, verdicts, findings)
    description |= {"labels": harmonised.open().labels} | further
    run = finish.archive(str(archive.folder), Parcel(finish.Contents(description, tables, sources))).open()
    log.info("Archived as run %s", run_id)
    attendant.finish("Completed", f"Archived as run {run_id}.", run, comparison)
    with _optional():
        artifacts.show_validation(key, verdicts, findings)
        artifacts.show_headline(key, run_id, tables)
    return run


@contextmanager
def _optional() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("The Prefect server did not take the run's artifacts (%s).", type(error).__name__)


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
