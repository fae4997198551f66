"""Ends a command whose work is over but whose Prefect server is gone: Prefect would keep asking it for minutes."""

from __future__ import annotations

import os
import sys
import threading
from contextlib import suppress
from typing import Any, ClassVar

from prefect.settings import PREFECT_API_REQUEST_TIMEOUT, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from surveyblend.errors import printable

SERVED_BY_EMBEDDED = "SURVEYBLEND_EMBEDDED_SERVER"
_SECONDS_BETWEEN_CHECKS, _SECONDS_FOR_AN_ANSWER, _SILENT_CHECKS = 2, 4, 3


class Watchdog:
    """It leaves a flow alone while that works, since no stage needs the server."""

    current: ClassVar[Watchdog | None] = None

    def __init__(self, working: bool = False) -> None:
        self.working = working
        self.result: str | None = None
        self.failure = ""
        self._stopped = threading.Event()

    def __enter__(self) -> Watchdog:
        Watchdog.current = self
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        Watchdog.current = None
        self._stopped.set()

    def _watch(self) -> None:
        silent = 0
        while not self._stopped.wait(_SECONDS_BETWEEN_CHECKS):
            silent = 0 if self.working or server_answers() else silent + 1
            if silent == _SILENT_CHECKS and not self._stopped.is_set():
                self.give_up()

    def give_up(self) -> None:
        lost = "The Prefect server stopped answering"
        if self.result is None:
            print(printable(f"error: {self.failure or f'{lost}, and nothing was archived.'}"), file=sys.stderr)
        else:
            print(f"warning: {lost}, so its record is incomplete. The run is safe in the archive.", file=sys.stderr)
            print(printable(self.result))
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0 if self.result else 1)


def server_answers() -> bool:
    from prefect.client.orchestration import get_client

    quick: dict[Any, int] = {PREFECT_CLIENT_MAX_RETRIES: 0, PREFECT_API_REQUEST_TIMEOUT: _SECONDS_FOR_AN_ANSWER}
    with suppress(Exception), temporary_settings(quick), get_client(sync_client=True) as client:
        return client.api_healthcheck() is None
    return False
