"""Keeps one study on a schedule, and makes up for the runs that fell due while nobody served it.

In Prefect, a deployment is a flow with its parameters and schedule, kept on the server. A runner is the process that
starts the deployment's runs when they fall due. Each study file has one deployment, named for its path.
"""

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
_SECONDS_TO_RESCHEDULE = 20  # the time that Prefect's scheduler may need to make a deployment's future runs
_MOST_RUNS_READ = 100


async def keep_schedule(study: Path, archive: str, schedule: CronSchedule) -> None:
    """Register the study's deployment, make up for a missed run, and then start runs until this is stopped."""
    async with get_client() as client:
        earlier_deployment = await _existing_deployment(client, study)
        name = earlier_deployment.name if earlier_deployment else _deployment_name(study)

        with _only_server_of(study, name):
            due = await _next_due(client, earlier_deployment, schedule) if earlier_deployment else None
            if due:
                await _wait_out_if_imminent(due)

            runner = Runner(name=name, limit=1)  # one run at a time
            deployment_id = await runner.aadd_flow(
                run_study,
                name=name,
                schedules=[schedule],
                parameters={"study": str(study), "archive": archive, "skip_unchanged": True},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )

            deployment = await client.read_deployment(deployment_id)
            if not all(registered.active for registered in deployment.schedules):
                log.warning("The schedule is switched off in Prefect's UI, so nothing runs until you switch it on.")
            elif due and due <= datetime.now(UTC):
                log.info("The run that was due on %s was missed, so it starts now.", f"{due:%Y-%m-%d at %H:%M %Z}")
                await _replace_missed_runs_by_one(client, deployment_id)
            await runner.start()


def _short_name(study: Path) -> str:
    return f"{study.parent.name}-{study.stem}"


def _deployment_name(study: Path) -> str:
    """Return the name for a new deployment: the study's folder and file, and a hash of its whole path."""
    return distinct_slug(_short_name(study), str(study.resolve()))


async def _existing_deployment(client: PrefectClient, study: Path) -> DeploymentResponse | None:
    """Return the deployment that the server has for this study file, or None if it has none."""
    deployment = await _deployment_named(client, _deployment_name(study))
    if deployment:
        return deployment

    # Up to 0.2.0 a name had no hash. A study that has such a deployment keeps it, and so never has two.
    # Another study may have the same short name, so the path must match too.
    deployment = await _deployment_named(client, slug(_short_name(study)))
    if deployment and Path(deployment.parameters.get("study", "")).resolve() == study.resolve():
        return deployment
    return None


async def _deployment_named(client: PrefectClient, name: str) -> DeploymentResponse | None:
    try:
        return await client.read_deployment_by_name(f"{run_study.name}/{name}")
    except ObjectNotFound:
        return None


@contextmanager
def _only_server_of(study: Path, deployment_name: str) -> Iterator[None]:
    """Hold a lock on the deployment, or refuse if another command holds it.

    A second `serve` would change the settings of the first, and would pause the schedule on stopping.
    """
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(home / f"surveyblend-{deployment_name}.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{study} is being served already. Stop that command first.") from None
    with lock:
        yield


async def _next_due(client: PrefectClient, deployment: DeploymentResponse, schedule: CronSchedule) -> datetime | None:
    """Return the schedule's first time after the last run that came to an end. A time in the past was missed.

    A run that was cancelled or crashed did not come to an end. If no run did, the deployment's creation stands in.
    """
    # Only the server's class can list a schedule's times.
    from prefect.server.schemas.schedules import CronSchedule as ServerSchedule

    ended_runs = await _runs_due_by_now(client, deployment.id, StateType.COMPLETED, StateType.FAILED)
    if ended_runs:
        last_run = ended_runs[0]
        times = [last_run.start_time, last_run.expected_start_time]
    else:
        times = [deployment.created]
    latest_time = max(time for time in times if time)

    calendar = ServerSchedule(cron=schedule.cron, timezone=schedule.timezone)
    due_times = await calendar.get_dates(n=1, start=latest_time + timedelta(seconds=1))
    return due_times[0] if due_times else None


async def _wait_out_if_imminent(due: datetime) -> None:
    """Sleep until just after a run that is due within seconds, so that the run counts as missed and is made up for.

    Registering a deployment deletes its future runs, and the scheduler would not make this one again in time.
    """
    seconds_left = (due - datetime.now(UTC)).total_seconds()
    if 0 < seconds_left < _SECONDS_TO_RESCHEDULE:
        await asyncio.sleep(seconds_left + 1)


async def _replace_missed_runs_by_one(client: PrefectClient, deployment_id: UUID) -> None:
    """Delete the overdue runs that the scheduler made, which a killed `serve` leaves behind, and ask for one run."""
    for overdue_run in await _runs_due_by_now(client, deployment_id, StateType.SCHEDULED):
        if overdue_run.auto_scheduled:
            await client.delete_flow_run(overdue_run.id)
    await client.create_flow_run_from_deployment(deployment_id)


async def _runs_due_by_now(client: PrefectClient, deployment_id: UUID, *states: StateType) -> list[FlowRun]:
    """Return the deployment's runs that are in one of these states and were due by now, the latest first."""
    wanted = FlowRunFilter(
        deployment_id=FlowRunFilterDeploymentId(any_=[deployment_id]),
        state=FlowRunFilterState(type=FlowRunFilterStateType(any_=list(states))),
        expected_start_time=FlowRunFilterExpectedStartTime.model_validate({"before_": datetime.now(UTC)}),
    )
    return await client.read_flow_runs(
        flow_run_filter=wanted, sort=FlowRunSort.EXPECTED_START_TIME_DESC, limit=_MOST_RUNS_READ
    )
