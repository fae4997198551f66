"""The way from a study's inputs to an archived run, which the run and the rerun flows share.

The stages are: validate, harmonise, fit, estimate, combine, monitor and archive. Each is a task in `tasks`, and data
goes between them in a `Parcel`, which Prefect does not look into. A rerun estimates only some domains of an archived
run, its parent, and is not monitored. A finding is a warning or a note about the study or its data.

Nothing is asked of the Prefect server until the run is archived, so losing the server loses no work.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from prefect.runtime import flow_run

from surveyblend.errors import Finding, InputError
from surveyblend.flows.estimation import estimate_on_workers, fit_multilevel_on_workers
from surveyblend.flows.reporting.run_reporter import RunReporter, report_interruption
from surveyblend.grouped_findings import by_cause
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.validation_rules import Verdict
from surveyblend.outputs.archive import Archive, Run, new_run_id
from surveyblend.outputs.manifest import descent, describe_run
from surveyblend.outputs.monitoring.comparison import manifest_entry
from surveyblend.pipeline import ResultTables, Tables
from surveyblend.reruns.plan import Rerun, require_same_rows
from surveyblend.tasks import artifacts, finish, prepare
from surveyblend.tasks.monitor import NewRun, monitor
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import result_of

log = logging.getLogger("surveyblend")

# The options of both flows. Prefect stores none of their results or prints, which could hold data.
FLOW_OPTIONS: dict[str, Any] = {
    "persist_result": False,
    "log_prints": False,
    "on_crashed": [report_interruption],
    "on_cancellation": [report_interruption],
}


@dataclass(frozen=True)
class _History:
    """What a run holds because of earlier runs: a rerun's descent, or a full run's comparison with the last."""

    manifest_keys: dict[str, Any]
    alerts: tuple[str, ...]  # a rerun has its parent's
    tables: Tables
    verdicts: tuple[Verdict, ...] = ()
    # People are notified of these two, so they hold only what this run found itself.
    new_alerts: tuple[str, ...] = ()
    new_fallbacks: tuple[str, ...] = ()


def produce_run(
    inputs: Parcel[prepare.StudyInputs],
    *,
    study_location: str,
    archive: Archive,
    reporter: RunReporter,
    workers: int = 1,
    scheduler: str | None = None,
    rerun: Rerun | None = None,
) -> Run:
    """Run every stage, report the end, and return the archived run. `study_location` is the study file's path."""
    run_id = new_run_id()
    study = inputs.open().study_file.study
    artifact_key = artifacts.distinct_slug(study.name, study_location)
    archive.require_writable(*(["inputs"] if study.archive.keep_inputs else []))

    with _reporting_a_refusal(reporter, artifact_key):
        log.info("Validating both samples")
        validated = prepare.validate(inputs)
        log.info("Harmonising")
        harmonised = prepare.harmonise(validated)
    if rerun:
        require_same_rows(rerun.parent, harmonised.open())

    results = _compute_results(run_id, harmonised, rerun, reporter, workers, scheduler)
    if rerun:
        history = _inherit_from_parent(rerun)
    else:
        new_run = NewRun(validated.open().samples, harmonised.open().analysis.design, results.tables["headline"])
        history = _compare_with_last_run(run_id, new_run, archive, study_location)
    alerts = tuple(Finding("warning", alert, code="monitoring_alert") for alert in history.alerts)
    _log_warnings(alerts)

    tables = results.tables | history.tables
    verdicts = validated.open().verdicts + history.verdicts
    findings = alerts + results.findings
    description = _describe(run_id, inputs.open(), harmonised.open(), verdicts, findings) | history.manifest_keys
    contents = finish.RunContents(description, tables, inputs.open().sources)
    run = finish.archive(str(archive.folder), Parcel(contents)).open()

    log.info("Archived as run %s", run_id)
    message = f"Archived as run {run_id}."
    reporter.finish("Completed", message, run, alerts=history.new_alerts, new_fallbacks=history.new_fallbacks)
    with _tolerating_a_lost_server():
        artifacts.show_validation(artifact_key, verdicts, findings)
        artifacts.show_headline(artifact_key, run_id, tables)
    return run


def _compute_results(
    run_id: str,
    harmonised: Parcel[Harmonised],
    rerun: Rerun | None,
    reporter: RunReporter,
    workers: int,
    scheduler: str | None,
) -> ResultTables:
    """Fit, estimate and combine. Return the tables and every finding so far, whose warnings are logged on the way."""
    log.info("Fitting the models")
    fitted = prepare.fit(harmonised, rerun.domains if rerun else None)
    early_findings = (*reporter.findings, *fitted.open().findings)
    _log_warnings(early_findings)

    cells, replicates = estimate_on_workers(fitted, workers, scheduler)
    multilevel = fit_multilevel_on_workers(harmonised, workers, scheduler)

    log.info("Combining and archiving")
    estimated = finish.Estimated(run_id, harmonised.open(), fitted.open(), cells, replicates, rerun, multilevel)
    combined: ResultTables = result_of(finish.combine(Parcel(estimated), return_state=True)).open()
    _log_warnings(combined.findings)
    return ResultTables(combined.tables, early_findings + combined.findings)


def _inherit_from_parent(rerun: Rerun) -> _History:
    manifest_keys = descent(rerun.parent, rerun.domains)
    parents_alerts = manifest_keys.get("monitoring", {}).get("alerts", ())
    return _History(manifest_keys, alerts=tuple(parents_alerts), tables={})


def _compare_with_last_run(run_id: str, new_run: NewRun, archive: Archive, study_location: str) -> _History:
    monitored = monitor(str(archive.folder), study_location, Parcel(new_run)).open()
    comparison = monitored.comparison
    monitoring_entry = manifest_entry(run_id, new_run.samples.plan.study, comparison)
    return _History(
        manifest_keys={"study_location": study_location, "monitoring": monitoring_entry},
        alerts=comparison.alerts,
        tables={"profile": monitored.profile},
        verdicts=comparison.verdicts,
        new_alerts=comparison.alerts,
        new_fallbacks=comparison.new_fallbacks,
    )


def _describe(
    run_id: str,
    inputs: prepare.StudyInputs,
    harmonised: Harmonised,
    verdicts: tuple[Verdict, ...],
    findings: tuple[Finding, ...],
) -> dict[str, Any]:
    """Return the keys of the manifest that every run has."""
    study = inputs.study_file.study
    study_text = inputs.study_file.text or ""
    description = describe_run(
        run_id, str(flow_run.id), study, study_text, inputs.sources, harmonised.row_counts, verdicts, findings
    )
    return description | {"labels": harmonised.labels}


@contextmanager
def _reporting_a_refusal(reporter: RunReporter, artifact_key: str) -> Iterator[None]:
    """If the block refuses the data, tell people first, and then list the problems in Prefect's UI."""
    try:
        yield
    except InputError as error:
        reporter.fail(error)
        with _tolerating_a_lost_server():
            artifacts.show_validation(artifact_key, (), error.problems)
        raise


@contextmanager
def _tolerating_a_lost_server() -> Iterator[None]:
    """Turn a failure to publish artifacts into a warning, since the run does not depend on them."""
    try:
        yield
    except Exception as error:
        log.warning("The Prefect server did not take the run's artifacts (%s).", type(error).__name__)


def _log_warnings(findings: Iterable[Finding]) -> None:
    warnings = [finding for finding in findings if finding.severity == "warning"]
    for warning in by_cause(warnings):
        log.warning("%s", warning.message)
