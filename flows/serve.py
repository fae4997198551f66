"""Runs a study on a schedule, with the Prefect UI."""

from __future__ import annotations

import logging
from importlib import import_module
from pathlib import Path

from surveyblend.errors import InputError
from surveyblend.flows.server import own_server_url, prefect_server

log = logging.getLogger("surveyblend")


def serve(
    study: Path,
    archive: Path,
    cron: str,
    timezone: str,
    host: str | None,
    port: int | None,
) -> None:
    """Prints the UI's address, and runs until it is stopped."""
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

        print((own and get_current_settings().ui_url) or url.removesuffix("/api"), flush=True)
        log.info(
            'Serving %s on the schedule "%s" (%s), with the UI at that address. Stop with Ctrl-C.',
            study,
            cron,
            timezone,
        )
        run_study.serve(
            name=slug(f"{study.parent.name}-{study.stem}"),
            schedules=[schedule],
            parameters={"study": str(study), "archive": str(archive), "skip_unchanged": True},
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
