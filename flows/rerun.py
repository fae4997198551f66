"""The flow that estimates some domains of an archived run again."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from surveyblend.flows.reporting.notifications import Notifier
from surveyblend.flows.reporting.run_reporter import attended, report_interruption
from surveyblend.flows.stages import produce
from surveyblend.tasks import prepare
from surveyblend.tasks.parcel import Parcel


def _name() -> str:
    return f"rerun of {PurePath(flow_run.parameters['run']).name}"


@flow(
    name="surveyblend-rerun",
    flow_run_name=_name,
    persist_result=False,
    log_prints=False,
    on_crashed=[report_interruption],
    on_cancellation=[report_interruption],
)
def rerun_domains(
    run: str,
    archive: str,
    domains: list[str] | None = None,
    fallbacks: bool = False,
    study: str | None = None,
    waves: list[str] | None = None,
) -> State[Any]:
    """Write a new, complete run beside `run`, in which only the chosen domains are new. The result is its folder."""
    with attended(None, "rerun") as attendant:
        rerun = prepare.read_parent(run, archive, domains or [], fallbacks, study, waves or []).open()
        settings, parent = rerun.file.study.monitoring, rerun.parent
        attendant.notifier = Notifier(settings.notify if settings else [])
        attendant.start(rerun.file.study, rerun.sources)
        location = parent.manifest.get("study_location", "")
        child = produce(Parcel((rerun.file, rerun.sources)), location, parent.archive, attendant, rerun=rerun)
    return Completed(message=f"Archived as run {child.id}, from {rerun.parent.id}.", data=str(child.folder))
