"""Runs a flow from the command line, or serves it on a schedule."""

from __future__ import annotations

import logging
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from surveyblend.errors import InputError
from surveyblend.flows.server import own_server_url, prefect_server, wait_until_recorded

log = logging.getLogger("surveyblend")
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def launch(module: str, flow: str, /, **parameters: Any) -> str:
    """By name, so that the slow imports happen while the server starts."""
    embedded, scheduler = not own_server_url(), parameters.get("scheduler")
    if embedded and scheduler and urlsplit("//" + scheduler.rpartition("//")[2]).hostname not in _LOOPBACK:
        raise InputError("Workers on other machines report to a Prefect server. Set PREFECT_API_URL to one they reach.")

    def load() -> Any:
        return getattr(import_module(f"surveyblend.flows.{module}"), flow)

    with prefect_server(meanwhile=load):
        from surveyblend.tasks.guard import result_of

        state = load()(**parameters, return_state=True)
        if embedded and state.name == "Completed":
            wait_until_recorded(state.state_details.flow_run_id)
        return str(result_of(state))


def serve(
    study: Path,
    archive: Path,
    cron: str,
    timezone: str,
    host: str | None,
    port: int | None,
    announce: Callable[[str], None],
) -> None:
    """Runs until it is stopped."""
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.settings import get_current_settings
    from prefect.types.entrypoint import EntrypointType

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
    with prefect_server(meanwhile=lambda: import_module("surveyblend.flows.run"), ui_at=ui_at) as url:
        from surveyblend.flows.run import run_study
        from surveyblend.tasks.artifacts import slug

        announce((own and get_current_settings().ui_url) or url.removesuffix("/api"))
        log.info('Serving %s on the schedule "%s" (%s). Stop with Ctrl-C.', study, cron, timezone)
        run_study.serve(
            name=slug(f"{study.parent.name}-{study.stem}"),
            schedules=[schedule],
            parameters={"study": str(study), "archive": str(archive), "skip_unchanged": True},
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
