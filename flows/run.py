"""The main flow: a study file and its data in, an archived run out."""

from __future__ import annotations

import logging
import sys
from pathlib import Path, PurePath
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.states import Completed, State

from surveyblend.errors import printable
from surveyblend.flows.stages import produce
from surveyblend.flows.workers import require_one_kind
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.integrity import damage
from surveyblend.outputs.identity import fingerprint
from surveyblend.tasks import prepare

log = logging.getLogger("surveyblend")


def _name() -> str:
    study = PurePath(flow_run.parameters["study"])
    return f"run of {study.parent.name}/{study.name} at {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


def _tell_the_operator(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """A scheduled run has no terminal of its own, so it leaves one line where its server or worker prints."""
    if flow_run.deployment_id:
        message = (state.message or "").removeprefix("Flow run encountered an exception: ")
        if message.startswith("Refused"):
            message += " `surveyblend check` on the study shows the values."
        print(printable(f"{state.timestamp:%Y-%m-%d %H:%M} UTC {state.name}: {message}"), file=sys.stderr, flush=True)


@flow(
    name="surveyblend-run",
    flow_run_name=_name,
    persist_result=False,
    log_prints=False,
    on_completion=[_tell_the_operator],
    on_failure=[_tell_the_operator],
    on_crashed=[_tell_the_operator],
)
def run_study(
    study: str, archive: str, skip_unchanged: bool = False, workers: int = 1, scheduler: str | None = None
) -> State[Any]:
    """Validate, harmonise, fit, estimate, combine and archive a study. The result is the run's folder."""
    require_one_kind(workers, scheduler)
    delivery, destination = prepare.read(study), Archive(Path(archive))
    file, sources = delivery.open()
    if skip_unchanged and (same := _same_as_last(destination, file.study.name, fingerprint(file.study, sources))):
        message = f"Inputs, study and code are unchanged since run {same.id}, so nothing new is archived."
        log.info(message)
        return Completed(name="Unchanged", message=message, data=str(same.folder))
    run = produce(delivery, destination, workers, scheduler, None)
    return Completed(message=f"Archived as run {run.id}.", data=str(run.folder))


def _same_as_last(archive: Archive, study: str, identity: str) -> Run | None:
    """The study's last full run, if it is this run over again and is intact."""
    for run in archive.readable_runs():
        if run.manifest["study"]["name"] == study and run.manifest["parent"] is None:
            return run if run.manifest["fingerprint"] == identity and not damage(run) else None
    return None
