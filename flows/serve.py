"""The work of `surveyblend serve`: runs a study on a schedule, with the Prefect UI.

The Prefect server is the user's own if PREFECT_API_URL names one. Otherwise it is an embedded one, which lives only as
long as the command. schedule.py keeps the schedule itself.
"""

from __future__ import annotations

import asyncio
import logging
import os
import sys
from importlib import import_module
from pathlib import Path

from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings

from surveyblend import system
from surveyblend.errors import InputError, SurveyblendError
from surveyblend.flows.runtime.recording import drain_queues
from surveyblend.flows.runtime.server import LOOPBACK, Address, own_server_url, prefect_server
from surveyblend.flows.runtime.watchdog import SERVED_BY_EMBEDDED, server_answers

log = logging.getLogger("surveyblend")
_SERVER_LOST = "The Prefect server stopped, so nothing is scheduled. Start `serve` again: it makes up for a missed run."


def serve(study: Path, archive: str, cron: str, timezone: str, host: str | None, port: int | None) -> None:
    """Print the UI's address, and run the study on its schedule until the command is stopped.

    `host` and `port` say where an embedded server listens.
    """
    schedule = _parse_schedule(cron, timezone)
    is_embedded = not own_server_url()
    if not is_embedded and (host or port is not None):
        raise InputError("PREFECT_API_URL names a server of your own, so --host and --port do not apply.")
    if port is None:
        port = get_current_settings().server.api.port

    with prefect_server(
        meanwhile=lambda: import_module("surveyblend.flows.run"),
        ui_at=Address(host or LOOPBACK, port),
        if_lost=_exit_for_lost_server,
    ) as api_url:
        configured_ui_url = None if is_embedded else get_current_settings().ui_url
        print(configured_ui_url or api_url.removesuffix("/api"), flush=True)
        log.info(
            'Serving %s on the schedule "%s" (%s), with the UI at that address. Stop with Ctrl-C.',
            study,
            cron,
            timezone,
        )
        _keep_schedule_until_stopped(study, archive, schedule, is_embedded)


def _parse_schedule(cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f'"{cron}" in {timezone} is no schedule. Give five fields, such as "0 6 * * 1" for Mondays at 06:00, '
            "and a time zone such as Europe/Warsaw."
        ) from None


def _keep_schedule_until_stopped(study: Path, archive: str, schedule: CronSchedule, is_embedded: bool) -> None:
    # This imports the flow, which is slow, so it waits until that has been done while the server started.
    from surveyblend.flows.schedule import keep_schedule

    # Each run is a process of its own, and inherits this environment.
    environment_of_runs = {SERVED_BY_EMBEDDED: "1"} if is_embedded else {}
    try:
        with system.environment(environment_of_runs):
            asyncio.run(keep_schedule(study, archive, schedule))
    except KeyboardInterrupt:
        pass  # Ctrl-C is the ordinary way to stop
    except Exception:
        if server_answers():
            raise
        raise SurveyblendError(_SERVER_LOST) from None
    finally:
        if is_embedded:
            drain_queues()


def _exit_for_lost_server() -> None:
    """End the command at once, so that a service manager can start it again. A run under way is still archived."""
    print(f"error: {_SERVER_LOST}", file=sys.stderr, flush=True)
    os._exit(1)
