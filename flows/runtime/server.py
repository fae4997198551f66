"""Gives flows a Prefect server: the user's if one is set, or else an embedded one for as long as it is needed."""

from __future__ import annotations

import inspect
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO
from uuid import UUID

from prefect.context import refresh_global_settings_context
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from surveyblend import system
from surveyblend.errors import SurveyblendError
from surveyblend.flows.runtime.connection_check import require_reachable
from surveyblend.tasks import LAST_TASK

log = logging.getLogger("surveyblend")
_SERVER_DEFAULTS = {
    # With Prefect's defaults, a short-lived server stops before it has recorded most task runs.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # It has no login, and by default answers any web page that is open on this machine.
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "",
}


def own_server_url() -> str | None:
    return get_current_settings().api.url


@contextmanager
def prefect_server(
    meanwhile: Callable[[], object] = lambda: None,
    ui_at: tuple[str, int] | None = None,
    if_lost: Callable[[], object] = lambda: None,
) -> Iterator[str]:
    """Yields the API's address. `meanwhile` runs while the server starts, which takes several seconds.

    `if_lost` is called, on another thread, if the embedded server ends before its time.
    """
    if url := own_server_url():
        require_reachable(url)
        yield url
        return
    log.info("Starting a local Prefect server")
    host, port = ui_at or ("127.0.0.1", 0)
    # The UI calls the API wherever the browser found the UI.
    environment = _SERVER_DEFAULTS | {"PREFECT_SERVER_UI_API_URL": "/api"} | dict(os.environ)
    if ui_at and "PREFECT_SERVER_REGISTER_BLOCKS_ON_START" not in os.environ:  # so that the UI can make them
        environment["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "true"
    command = [
        sys.executable,
        "-P",
        "-m",
        "surveyblend.flows.runtime.server_process",
        host,
        str(port),
        "ui" if ui_at else "api",
    ]
    with (
        tempfile.TemporaryFile() as errors,
        # In a session of its own, so that after Ctrl-C it is still there to record the flow's end.
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            **system.apart_from_terminal(),
        ) as process,
    ):
        try:
            meanwhile()
            reach = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
            url = f"http://{reach}:{_port(process, errors)}/api"
            threading.Thread(target=_watch, args=(process, if_lost), daemon=True).start()
            with _pointed_at(url, reach):
                try:
                    yield url
                finally:
                    drain()
        finally:
            assert process.stdin is not None
            process.stdin.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def _watch(process: subprocess.Popen[bytes], if_lost: Callable[[], object]) -> None:
    assert process.stdin is not None
    while process.poll() is None:
        time.sleep(0.5)
    if not process.stdin.closed:
        if_lost()


def _port(process: subprocess.Popen[bytes], errors: IO[bytes]) -> int:
    assert process.stdout is not None
    for line in process.stdout:
        if line.startswith(b"ready "):
            return int(line.split()[1])
    errors.seek(0)
    last = errors.read().decode(errors="replace").strip().splitlines()[-3:]
    raise SurveyblendError(f"The local Prefect server did not start: {' '.join(last)}")


@contextmanager
def _pointed_at(url: str, host: str) -> Iterator[None]:
    """This process and those that it starts, with no proxy in between."""
    bypass = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), host]))
    try:
        with system.environment({"PREFECT_API_URL": url, "NO_PROXY": bypass, "no_proxy": bypass}):
            refresh_global_settings_context()  # or Prefect's own threads would each start another server
            with temporary_settings({PREFECT_API_URL: url}):
                yield
    finally:
        refresh_global_settings_context()


def drain() -> None:
    """Send what is still queued while the server is there to take it."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for queue in (EventsWorker, APILogWorker):
        with suppress(TimeoutError):
            if inspect.iscoroutine(pending := queue.drain_all(timeout=10)):  # inside an event loop, which goes on
                pending.close()


def wait_until_recorded(flow_run_id: UUID) -> None:
    """Task runs reach the database a moment after they end, and an embedded server stops right after the flow."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
    from prefect.client.schemas.sorting import TaskRunSort

    drain()
    own, deadline = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id])), time.monotonic() + 10
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            # They are recorded in order, and a state after its row, so the last task's state settles it.
            newest = client.read_task_runs(flow_run_filter=own, sort=TaskRunSort.EXPECTED_START_TIME_DESC, limit=1)
            if any(each.name == LAST_TASK and each.state and each.state.is_final() for each in newest):
                return
            time.sleep(0.1)
