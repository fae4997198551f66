"""Sees that the Prefect server has the whole record of a flow run before the command ends.

Prefect sends its logs and its tasks' states in the background, from queues. The server then takes a moment more to
write them to its database. An embedded server stops with the command, so both steps must be waited for.
"""

from __future__ import annotations

import inspect
import time
from contextlib import suppress
from typing import TYPE_CHECKING
from uuid import UUID

from surveyblend.tasks import LAST_TASK_OF_RUN, LAST_TASK_OF_SIMULATION

if TYPE_CHECKING:
    from prefect.client.schemas.objects import TaskRun

_MOST_SECONDS = 10  # for each wait; an incomplete record is no reason to keep the user waiting
_SECONDS_BETWEEN_CHECKS = 0.1


def drain_queues() -> None:
    """Send the events and logs that are still queued, while the server is there to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for queue in (EventsWorker, APILogWorker):
        with suppress(TimeoutError):
            draining = queue.drain_all(timeout=_MOST_SECONDS)
            # Inside an event loop, the wait comes back as a coroutine. The loop goes on, so it need not be awaited.
            if inspect.iscoroutine(draining):
                draining.close()


def wait_until_recorded(flow_run_id: UUID | None) -> None:
    """Wait until the server's database has every task run of a completed flow run. Call `drain_queues` first."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
    from prefect.client.schemas.sorting import TaskRunSort

    if flow_run_id is None:
        return
    this_flow_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id]))
    deadline = time.monotonic() + _MOST_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            newest_task_runs = client.read_task_runs(
                flow_run_filter=this_flow_run, sort=TaskRunSort.EXPECTED_START_TIME_DESC, limit=1
            )
            if newest_task_runs and _ends_the_record(newest_task_runs[0]):
                return
            time.sleep(_SECONDS_BETWEEN_CHECKS)


def _ends_the_record(task_run: TaskRun) -> bool:
    """Return whether this is the flow's last task, in its final state.

    Task runs are recorded in order, and a state after its task run's row, so nothing is still to come after that.
    """
    is_last_task = task_run.name in (LAST_TASK_OF_RUN, LAST_TASK_OF_SIMULATION)
    return is_last_task and task_run.state is not None and task_run.state.is_final()
