"""The flow that estimates some domains of an archived run again.

The archived run is the parent. The new run carries the parent's other cells over unchanged.
"""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from surveyblend.flows.reporting.run_reporter import reporting
from surveyblend.flows.stages import FLOW_OPTIONS, produce_run
from surveyblend.tasks import prepare
from surveyblend.tasks.parcel import Parcel


def _flow_run_name() -> str:
    return f"rerun of {PurePath(flow_run.parameters['run']).name}"


@flow(name="surveyblend-rerun", flow_run_name=_flow_run_name, **FLOW_OPTIONS)
def rerun_domains(
    run: str,
    archive: str,
    domains: list[str] | None = None,
    fallbacks: bool = False,
    study: str | None = None,
    waves: list[str] | None = None,
) -> State[Any]:
    """Write a new, complete run beside `run`, in which only the chosen domains are new. The result is its folder."""
    with reporting(subject="rerun", block_names=[]) as reporter:
        rerun = prepare.read_parent(run, archive, domains or [], fallbacks, study, waves or []).open()

        # Whom to notify is known only once the parent's study has been read.
        monitoring = rerun.file.study.monitoring
        if monitoring:
            reporter.notify_through(monitoring.notify)
        reporter.start(rerun.file.study, rerun.sources)

        child = produce_run(
            Parcel(prepare.StudyInputs(rerun.file, rerun.sources)),
            study_location=rerun.parent.manifest.get("study_location", ""),
            archive=rerun.parent.archive,
            reporter=reporter,
            rerun=rerun,
        )
    return Completed(message=f"Archived as run {child.id}, from {rerun.parent.id}.", data=str(child.folder))
