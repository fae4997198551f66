"""Runs a study on a schedule, with the Prefect UI."""

from __future__ import annotations

import asyncio
import logging
import os
import sys
from importlib import import_module
from pathlib import Path

from surveyblend import system
from surveyblend.errors import InputError, SurveyblendError
from surveyblend.flows.runtime.server import own_server_url, prefect_server
from surveyblend.flows.runtime.watchdog import SERVED_BY_EMBEDDED, server_answers

log = logging.getLogger("surveyblend")
_LOST = "The Prefect server stopped, so nothing is scheduled. Start `serve` again: it makes up for a missed run."


def serve(
    study: Path,
    archive: str,
    cron: str,
    timezone: str,
    host: str | None,
    port: int | None,
) -> None:
    """Prints the UI's address, and runs until it is stopped."""
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.settings import get_current_settings

    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f'"{cron}" in {timezone} is no schedule. Give five fields, such as "0 6 * * 1" for Mondays at 06:00, '
            "and a time zone such as Europe/Warsaw."
        ) from None
    own = own_server_url()
    if own and (host or port is not None):
        raise InputError("PREFECT_API_URL names a server of your own, so --host and --port do not apply.")
    ui_at = host or "127.0.0.1", get_current_settings().server.api.port if port is None else port
    with prefect_server(meanwhile=lambda: import_module("surveyblend.flows.run"), ui_at=ui_at, if_lost=_end) as url:
        from surveyblend.flows.schedule import keep_schedule

        print((own and get_current_settings().ui_url) or url.removesuffix("/api"), flush=True)
        log.info(
            'Serving %s on the schedule "%s" (%s), with the UI at that address. Stop with Ctrl-C.',
            study,
            cron,
            timezone,
        )
        try:
            with system.environment({} if own else {SERVED_BY_EMBEDDED: "1"}):
                asyncio.run(keep_schedule(study, archive, schedule))
        except KeyboardInterrupt:
            pass
        except Exception:
            if server_answers():
                raise
            raise SurveyblendError(_LOST) from None


def _end() -> None:
    """At once, so that a service manager can start it again. A run under way still archives its work."""
    print(f"error: {_LOST}", file=sys.stderr, flush=True)
    os._exit(1)
