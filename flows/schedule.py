"""One deployment for each study file, which makes up for the runs that fell due while nobody served it."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

from filelock import FileLock, Timeout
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
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from surveyblend.errors import InputError
from surveyblend.flows.run import run_study
from surveyblend.tasks.artifacts import distinct_slug, slug

log = logging.getLogger("surveyblend")
_SCHEDULER_SECONDS = 20


async def keep_schedule(study: Path, archive: str, schedule: CronSchedule) -> None:
    async with get_client() as client:
        name, earlier = await _deployment_of(client, study)
        with _served_once(name, study):
            due = await _next_due(client, earlier, schedule) if earlier else None
            # Registering deletes the future runs, and the scheduler takes seconds to make them again.
            if due and 0 < (seconds := (due - datetime.now(UTC)).total_seconds()) < _SCHEDULER_SECONDS:
                await asyncio.sleep(seconds + 1)
            runner = Runner(name=name, limit=1)
            deployment = await runner.aadd_flow(
                run_study,
                name=name,
                schedules=[schedule],
                parameters={"study": str(study), "archive": archive, "skip_unchanged": True},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            if not all(each.active for each in (await client.read_deployment(deployment)).schedules):
                log.warning("The schedule is switched off in Prefect's UI, so nothing runs until you switch it on.")
            elif due and due <= datetime.now(UTC):
                log.info("The run that was due on %s was missed, so it starts now.", f"{due:%Y-%m-%d at %H:%M %Z}")
                for overdue in await _runs(client, deployment, StateType.SCHEDULED):  # as a kill leaves them
                    if overdue.auto_scheduled:
                        await client.delete_flow_run(overdue.id)
                await client.create_flow_run_from_deployment(deployment)
            await runner.start()


@contextmanager
def _served_once(name: str, study: Path) -> Iterator[None]:
    """A second `serve` would change the first's settings, and pause it on stopping."""
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(home / f"surveyblend-{name}.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{study} is being served already. Stop that command first.") from None
    with lock:
        yield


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


async def _next_due(client: PrefectClient, deployment: DeploymentResponse, schedule: CronSchedule) -> datetime | None:
    """The first time due since the last run that came to an end. One that was cancelled or crashed did not."""
    from prefect.server.schemas.schedules import CronSchedule as Calendar

    last = next(iter(await _runs(client, deployment.id, StateType.COMPLETED, StateType.FAILED)), None)
    known = (last.start_time, last.expected_start_time) if last else (deployment.created,)
    since = max(filter(None, known)) + timedelta(seconds=1)
    due = await Calendar(cron=schedule.cron, timezone=schedule.timezone).get_dates(n=1, start=since)
    return due[0] if due else None


async def _runs(client: PrefectClient, deployment: UUID, *states: StateType) -> list[FlowRun]:
    """Those that are due by now, latest first."""
    own = FlowRunFilter(
        deployment_id=FlowRunFilterDeploymentId(any_=[deployment]),
        state=FlowRunFilterState(type=FlowRunFilterStateType(any_=list(states))),
        expected_start_time=FlowRunFilterExpectedStartTime.model_validate({"before_": datetime.now(UTC)}),
    )
    return await client.read_flow_runs(flow_run_filter=own, sort=FlowRunSort.EXPECTED_START_TIME_DESC, limit=100)
