"""Ends a command whose Prefect server is gone, since Prefect would keep asking that server for minutes.

No stage of a run needs the server, so the watchdog leaves a flow alone while it works. Before the work and after it,
the command is waiting only for the server. If that stays silent, the watchdog prints how the work ended, and exits.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from prefect.settings import PREFECT_API_REQUEST_TIMEOUT, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from surveyblend.errors import printable

# The environment variable by which `serve` tells the process of each scheduled run that its server is embedded.
SERVED_BY_EMBEDDED = "SURVEYBLEND_EMBEDDED_SERVER"

_SECONDS_BETWEEN_CHECKS = 2
_SECONDS_FOR_AN_ANSWER = 4
_SECONDS_FOR_A_CHECK_TO_END = 10
_SILENT_CHECKS_TO_GIVE_UP = 3
_SERVER_LOST = "The Prefect server stopped answering"


class Watchdog:
    """Holds how a flow's work stands. Inside its `with` block, a thread checks on the server when no work is on."""

    current: ClassVar[Watchdog | None] = None  # the one that is watching this process, if any

    def __init__(self, working: bool = False) -> None:
        self.archived_folder: str | None = None  # the run's, once the run is safe
        self._failure = ""  # the message, if the work failed
        self._working = working
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    @classmethod
    def for_flow_run(cls) -> Watchdog:
        """Return the watchdog that a flow should tell about its work. If none is needed, it watches nothing."""
        if cls.current:
            return cls.current
        watchdog = cls()
        if os.environ.get(SERVED_BY_EMBEDDED):
            watchdog._start_watching()  # for the life of this process, which `serve` started for one run
        return watchdog

    def __enter__(self) -> Watchdog:
        self._start_watching()
        return self

    def __exit__(self, *_: object) -> None:
        Watchdog.current = None
        self._stopped.set()
        # A check that is still under way when Python exits can abort the process, from inside a compiled library.
        self._thread.join(_SECONDS_FOR_A_CHECK_TO_END)

    def work_started(self) -> None:
        """Leave the flow alone until its work has ended."""
        self._working = True

    def work_ended(self, *, archived_folder: str | None = None, failure: str = "") -> None:
        """Note how the work ended, and check on the server again."""
        self.archived_folder = archived_folder
        self._failure = failure
        self._working = False

    @contextmanager
    def giving_up_if_server_is_lost(self) -> Iterator[None]:
        """If the block raises an error and the server does not answer, give up in place of raising that error."""
        try:
            yield
        except Exception:
            if not server_answers():
                self.give_up()
            raise

    def give_up(self) -> None:
        """Print how the work ended, and end the process at once: with status 0 if the run was archived, else 1."""
        if self.archived_folder is None:
            message = self._failure or f"{_SERVER_LOST}, and nothing was archived."
            print(printable(f"error: {message}"), file=sys.stderr)
            exit_status = 1
        else:
            message = f"{_SERVER_LOST}, so its record is incomplete. The run is safe in the archive."
            print(f"warning: {message}", file=sys.stderr)
            print(printable(self.archived_folder))
            exit_status = 0

        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(exit_status)  # `sys.exit` would end only this thread, or wait for Prefect

    def _start_watching(self) -> None:
        Watchdog.current = self
        self._thread.start()

    def _watch(self) -> None:
        silent_checks = 0
        while not self._stopped.wait(_SECONDS_BETWEEN_CHECKS):
            if self._working or server_answers():
                silent_checks = 0
            else:
                silent_checks += 1
            if silent_checks == _SILENT_CHECKS_TO_GIVE_UP and not self._stopped.is_set():
                self.give_up()


def server_answers() -> bool:
    """Return whether the Prefect server passes one quick health check."""
    from prefect.client.orchestration import get_client

    one_quick_try: dict[Any, int] = {PREFECT_CLIENT_MAX_RETRIES: 0, PREFECT_API_REQUEST_TIMEOUT: _SECONDS_FOR_AN_ANSWER}
    try:
        with temporary_settings(one_quick_try), get_client(sync_client=True) as client:
            error = client.api_healthcheck()
    except Exception:
        return False
    return error is None
