"""One deployment for each study file, which makes up for the runs that fell due while nobody served it."""

from __future__ import annotations

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterDeploymentId,
    FlowRunFilterExpectedStartTime,
    FlowRunFilterState,
    FlowRunFilterStateType,
)
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from surveyblend.flows.run import run_study
from surveyblend.tasks.artifacts import distinct_slug, slug

log = logging.getLogger("surveyblend")


async def keep_schedule(study: Path, archive: str, schedule: CronSchedule) -> None:
    async with get_client() as client:
        name, earlier = await _deployment_of(client, study)
        missed = await _missed(client, earlier, schedule) if earlier else None
        runner = Runner(name=name, limit=1)
        deployment = await runner.aadd_flow(
            run_study,
            name=name,
            schedules=[schedule],
            parameters={"study": str(study), "archive": archive, "skip_unchanged": True},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        if missed:
            log.info("The run that was due on %s was missed, so it starts now.", f"{missed:%Y-%m-%d at %H:%M %Z}")
            if not await _latest(client, deployment, StateType.SCHEDULED):
                await client.create_flow_run_from_deployment(deployment)
    await runner.start()


async def _deployment_of(client: PrefectClient, study: Path) -> tuple[str, DeploymentResponse | None]:
    """Up to 0.2.0 a name had no hash. A study that has such a deployment keeps it, and so never has two."""
    short = f"{study.parent.name}-{study.stem}"
    own = distinct_slug(short, str(study.resolve()))
    for name in (own, slug(short)):
        try:
            found = await client.read_deployment_by_name(f"{run_study.name}/{name}")
        except ObjectNotFound:
            continue
        if name == own or Path(found.parameters.get("study", "")).resolve() == study.resolve():
            return name, found
    return own, None


async def _missed(client: PrefectClient, deployment: DeploymentResponse, schedule: CronSchedule) -> datetime | None:
    """The first time due since the last run that came to an end. One that was cancelled or crashed did not."""
    from prefect.server.schemas.schedules import CronSchedule as Calendar

    last = await _latest(client, deployment.id, StateType.COMPLETED, StateType.FAILED)
    known = (last.start_time, last.expected_start_time) if last else (deployment.created,)
    since, now = max(filter(None, known)) + timedelta(seconds=1), datetime.now(UTC)
    due = await Calendar(cron=schedule.cron, timezone=schedule.timezone).get_dates(n=1, start=since)
    return due[0] if due and due[0] <= now else None


async def _latest(client: PrefectClient, deployment: UUID, *states: StateType) -> FlowRun | None:
    """Of the runs that are due by now."""
    own = FlowRunFilter(
        deployment_id=FlowRunFilterDeploymentId(any_=[deployment]),
        state=FlowRunFilterState(type=FlowRunFilterStateType(any_=list(states))),
        expected_start_time=FlowRunFilterExpectedStartTime.model_validate({"before_": datetime.now(UTC)}),
    )
    found = await client.read_flow_runs(flow_run_filter=own, sort=FlowRunSort.EXPECTED_START_TIME_DESC, limit=1)
    return found[0] if found else None
