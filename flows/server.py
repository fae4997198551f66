"""Gives flows a Prefect server: the user's if one is set, or else an embedded one for as long as it is needed."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO
from urllib.parse import urlsplit
from uuid import UUID

from prefect.context import refresh_global_settings_context
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from surveyblend.errors import SurveyblendError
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
    meanwhile: Callable[[], object] = lambda: None, ui_at: tuple[str, int] | None = None
) -> Iterator[str]:
    """Yields the API's address. `meanwhile` runs while the server starts, which takes several seconds."""
    if url := own_server_url():
        _require_reachable(url)
        yield url
        return
    log.info("Starting a local Prefect server")
    host, port = ui_at or ("127.0.0.1", 0)
    # The UI calls the API wherever the browser found the UI.
    environment = _SERVER_DEFAULTS | {"PREFECT_SERVER_UI_API_URL": "/api"} | dict(os.environ)
    command = [
        sys.executable,
        "-P",
        "-m",
        "surveyblend.flows.server_process",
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
            start_new_session=True,
        ) as process,
    ):
        try:
            meanwhile()
            reach = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
            url = f"http://{reach}:{_port(process, errors)}/api"
            with _pointed_at(url, reach):
                try:
                    yield url
                finally:
                    _drain()
        finally:
            assert process.stdin is not None
            process.stdin.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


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
    changes = {"PREFECT_API_URL": url, "NO_PROXY": bypass, "no_proxy": bypass}
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    refresh_global_settings_context()  # or Prefect's own threads would each start another server
    try:
        with temporary_settings({PREFECT_API_URL: url}):
            yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})
        refresh_global_settings_context()


def _require_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client

    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}), get_client(sync_client=True) as client:
            failure = client.api_healthcheck()
    except Exception as error:  # a malformed address fails before any request
        failure = error
    if failure:
        address = urlsplit(url).netloc.rpartition("@")[2] or url
        raise SurveyblendError(
            f"The Prefect server at {address} cannot be reached ({type(failure).__name__}). "
            "Start it, or unset PREFECT_API_URL to use a local one."
        )


def _drain() -> None:
    """Send what is still queued while the server is there to take it."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for queue in (EventsWorker, APILogWorker):
        with suppress(TimeoutError):
            queue.drain_all(timeout=10)


def wait_until_recorded(flow_run_id: UUID) -> None:
    """Task runs reach the database a moment after they end, and an embedded server stops right after the flow."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
    from prefect.client.schemas.sorting import TaskRunSort

    _drain()
    own, deadline = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id])), time.monotonic() + 10
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            # They are recorded in order, and a state after its row, so the last task's state settles it.
            newest = client.read_task_runs(flow_run_filter=own, sort=TaskRunSort.EXPECTED_START_TIME_DESC, limit=1)
            if any(LAST_TASK in each.tags and each.state and each.state.is_final() for each in newest):
                return
            time.sleep(0.1)
