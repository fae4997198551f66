"""Gives flows a Prefect server: the user's own if one is set, or else an embedded one for as long as it is needed.

The embedded server is a child process that runs server_process.py. It prints "ready PORT" once it listens, and exits
when its standard input closes. That also happens if this process is killed, which Prefect's own temporary server would
outlive.
"""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

from prefect.context import refresh_global_settings_context
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from surveyblend import system
from surveyblend.errors import SurveyblendError
from surveyblend.flows.runtime.connection_check import require_reachable

log = logging.getLogger("surveyblend")

LOOPBACK = "127.0.0.1"
_ANY_FREE_PORT = 0
_SECONDS_TO_STOP = 10
_SECONDS_BETWEEN_CHECKS = 0.5
_ERROR_LINES_QUOTED = 3
# The user's environment overrides these.
_SERVER_DEFAULTS = {
    # With Prefect's defaults, a short-lived server stops before it has recorded most task runs.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    # The server has no login, and by default answers any web page that is open on this machine.
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "",
    # The UI calls the API wherever the browser found the UI.
    "PREFECT_SERVER_UI_API_URL": "/api",
}


class Address(NamedTuple):
    """Where a server listens."""

    host: str
    port: int


def own_server_url() -> str | None:
    """Return the address of the API of the user's own Prefect server, or None if the user has set none."""
    return get_current_settings().api.url


@contextmanager
def prefect_server(
    meanwhile: Callable[[], object] = lambda: None,
    ui_at: Address | None = None,
    if_lost: Callable[[], object] = lambda: None,
) -> Iterator[str]:
    """Yield the address of the API that flows in the block will use.

    The arguments apply only to an embedded server. `meanwhile` runs while the server starts, which takes several
    seconds. With `ui_at`, the server listens there and has a UI. `if_lost` is called, on another thread, if the server
    ends before the block does. Call `recording.drain_queues` before the block ends, or the last events are lost.
    """
    own_url = own_server_url()
    if own_url:
        require_reachable(own_url)
        yield own_url
        return

    log.info("Starting a local Prefect server")
    address = ui_at or Address(LOOPBACK, _ANY_FREE_PORT)
    with (
        tempfile.TemporaryFile() as error_output,
        _server_process(address, with_ui=ui_at is not None, error_output=error_output) as process,
    ):
        meanwhile()
        port = _wait_for_port(process, error_output)
        threading.Thread(target=_watch_for_loss, args=(process, if_lost), daemon=True).start()

        host = _host_in_url(address.host)
        url = f"http://{host}:{port}/api"
        with _prefect_pointed_at(url, host):
            yield url


@contextmanager
def _server_process(address: Address, with_ui: bool, error_output: IO[bytes]) -> Iterator[subprocess.Popen[bytes]]:
    """Start the embedded server without waiting for it, and stop it after the block."""
    # Blocks are Prefect's saved settings, such as where to send notifications. The UI needs their types to make them.
    register_blocks = {"PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "true" if with_ui else "false"}
    # With -P, a file in the working directory cannot take the place of a module.
    command = [sys.executable, "-P", "-m", "surveyblend.flows.runtime.server_process"]
    arguments = [address.host, str(address.port), "ui" if with_ui else "api"]

    with subprocess.Popen(
        command + arguments,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=error_output,
        env=_SERVER_DEFAULTS | register_blocks | dict(os.environ),
        **system.apart_from_terminal(),  # so that after Ctrl-C the server is still there to record the flow's end
    ) as process:
        try:
            yield process
        finally:
            assert process.stdin is not None
            process.stdin.close()  # which tells the server to exit
            try:
                process.wait(_SECONDS_TO_STOP)
            except subprocess.TimeoutExpired:
                process.kill()


def _wait_for_port(process: subprocess.Popen[bytes], error_output: IO[bytes]) -> int:
    """Return the server's port once the server is ready. If it exits first, raise an error with its last words."""
    assert process.stdout is not None
    for line in process.stdout:
        if line.startswith(b"ready "):
            return int(line.split()[1])

    error_output.seek(0)
    error_lines = error_output.read().decode(errors="replace").strip().splitlines()
    raise SurveyblendError(f"The local Prefect server did not start: {' '.join(error_lines[-_ERROR_LINES_QUOTED:])}")


def _watch_for_loss(process: subprocess.Popen[bytes], if_lost: Callable[[], object]) -> None:
    """Wait for the server to exit, and call `if_lost` unless we had told it to."""
    assert process.stdin is not None
    while process.poll() is None:
        time.sleep(_SECONDS_BETWEEN_CHECKS)
    was_told_to_exit = process.stdin.closed
    if not was_told_to_exit:
        if_lost()


def _host_in_url(listening_host: str) -> str:
    """Return the host by which this machine reaches a server that listens on `listening_host`."""
    # These two mean every interface, of which loopback is one.
    if listening_host == "0.0.0.0":
        return LOOPBACK
    if listening_host == "::":
        return "[::1]"
    is_ipv6 = ":" in listening_host
    return f"[{listening_host}]" if is_ipv6 else listening_host


@contextmanager
def _prefect_pointed_at(url: str, host: str) -> Iterator[None]:
    """Make this process, and those that it starts, use the server at `url`, with no proxy in between."""
    unproxied_before = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    unproxied = f"{unproxied_before},{host}" if unproxied_before else host
    try:
        with system.environment({"PREFECT_API_URL": url, "NO_PROXY": unproxied, "no_proxy": unproxied}):
            # Prefect's own threads see only the global settings, and would each start another server.
            refresh_global_settings_context()
            with temporary_settings({PREFECT_API_URL: url}):
                yield
    finally:
        refresh_global_settings_context()
