"""The main flow: a study file and its data in, an archived run out."""

from __future__ import annotations

import logging
from pathlib import Path, PurePath
from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from surveyblend.flows.reporting.run_reporter import attended, report_interruption
from surveyblend.flows.runtime.workers import require_one_kind
from surveyblend.flows.stages import produce
from surveyblend.locations import locate
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.integrity import damage
from surveyblend.outputs.audit.releases import is_held, releases
from surveyblend.outputs.identity import fingerprint
from surveyblend.outputs.monitoring.comparison import Comparison
from surveyblend.tasks import prepare

log = logging.getLogger("surveyblend")


def _name() -> str:
    study = PurePath(flow_run.parameters["study"])
    return f"run of {study.parent.name}/{study.name} at {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


@flow(
    name="surveyblend-run",
    flow_run_name=_name,
    persist_result=False,
    log_prints=False,
    on_crashed=[report_interruption],
    on_cancellation=[report_interruption],
)
def run_study(
    study: str, archive: str, skip_unchanged: bool = False, workers: int = 1, scheduler: str | None = None
) -> State[Any]:
    """Validate, harmonise, fit, estimate, combine and archive a study. The result is the run's folder."""
    with attended(study, study) as attendant:
        require_one_kind(workers, scheduler)
        delivery, destination = prepare.read(study), Archive(locate(archive))
        file, sources = delivery.open()
        attendant.start(file.study, sources)
        if skip_unchanged and (same := _same_as_last(destination, file.study.name, fingerprint(file.study, sources))):
            message = f"Inputs, study and code are unchanged since run {same.id}, so nothing new is archived."
            log.info(message)
            # A held run is told of again, since nothing new has come to mend it.
            alerts = same.manifest["monitoring"]["alerts"] if is_held(same, releases(destination)) else ()
            attendant.finish("Unchanged", message, same, Comparison(None, (), tuple(alerts), ()))
            return Completed(name="Unchanged", message=message, data=str(same.folder))
        run = produce(delivery, str(Path(study).absolute()), destination, attendant, workers, scheduler)
    return Completed(message=f"Archived as run {run.id}.", data=str(run.folder))


def _same_as_last(archive: Archive, study: str, identity: str) -> Run | None:
    """The study's last full run, if it is this run over again and is intact."""
    for run in archive.readable_runs():
        if run.manifest["study"]["name"] == study and run.manifest["parent"] is None:
            return run if run.manifest["fingerprint"] == identity and not damage(run) else None
    return None
