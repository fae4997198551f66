"""The main flow: a study file and its data in, an archived run out.

A run's fingerprint is a hash of its study, inputs and code. With `skip_unchanged`, a run whose fingerprint is that of
the study's last full run archives nothing, and ends in the state "Unchanged". A rerun is not a full run: it estimates
some of its parent's domains again. A run is "held" if its alerts must be acknowledged before it can be published.

Data passes between tasks in a parcel, a wrapper that keeps it out of Prefect's database.
"""

from __future__ import annotations

import logging
from pathlib import Path, PurePath
from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from surveyblend.flows.reporting.notifications import blocks_named_in
from surveyblend.flows.reporting.run_reporter import RunReporter, reporting
from surveyblend.flows.runtime.workers import require_workers_or_scheduler
from surveyblend.flows.stages import FLOW_OPTIONS, produce_run
from surveyblend.locations import locate
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.integrity import verify_run
from surveyblend.outputs.audit.releases import is_held, releases
from surveyblend.outputs.identity import fingerprint
from surveyblend.tasks import prepare

log = logging.getLogger("surveyblend")


def _flow_run_name() -> str:
    study = PurePath(flow_run.parameters["study"])
    return f"run of {study.parent.name}/{study.name} at {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


@flow(name="surveyblend-run", flow_run_name=_flow_run_name, **FLOW_OPTIONS)
def run_study(
    study: str, archive: str, skip_unchanged: bool = False, workers: int = 1, scheduler: str | None = None
) -> State[Any]:
    """Validate, harmonise, fit, estimate, combine and archive a study. The result is the run's folder."""
    with reporting(subject=study, block_names=blocks_named_in(study)) as reporter:
        require_workers_or_scheduler(workers, scheduler)
        parcel = prepare.read(study)
        inputs = parcel.open()
        destination = Archive(locate(archive))
        reporter.start(inputs.study_file.study, inputs.sources)

        identical_run = _last_run_if_identical(destination, inputs) if skip_unchanged else None
        if identical_run:
            return _end_as_unchanged(identical_run, reporter)

        run = produce_run(
            parcel,
            study_location=str(Path(study).absolute()),
            archive=destination,
            reporter=reporter,
            workers=workers,
            scheduler=scheduler,
        )
    return Completed(message=f"Archived as run {run.id}.", data=str(run.folder))


def _last_run_if_identical(archive: Archive, inputs: prepare.StudyInputs) -> Run | None:
    """Return the study's last full run, if that has the fingerprint of these inputs and is intact."""
    study = inputs.study_file.study
    for run in archive.readable_runs():  # newest first
        is_full_run = run.manifest["parent"] is None  # a rerun has a parent
        if run.manifest["study"]["name"] == study.name and is_full_run:
            is_identical = run.manifest["fingerprint"] == fingerprint(study, inputs.sources)
            return run if is_identical and not verify_run(run).damage else None
    return None


def _end_as_unchanged(last_run: Run, reporter: RunReporter) -> State[Any]:
    """Report that there is nothing new, and return the flow's final state, whose result is the last run's folder."""
    message = f"Inputs, study and code are unchanged since run {last_run.id}, so nothing new is archived."
    log.info(message)

    # The alerts that hold a run back from publication are sent again, since nothing new has come to mend them.
    is_still_held = is_held(last_run, releases(last_run.archive))
    alerts = last_run.manifest["monitoring"]["alerts"] if is_still_held else ()
    reporter.finish("Unchanged", message, last_run, alerts=alerts)
    return Completed(name="Unchanged", message=message, data=str(last_run.folder))
