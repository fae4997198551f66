"""Runs a flow from the command line."""

from __future__ import annotations

from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from surveyblend.errors import InputError
from surveyblend.flows.runtime.server import drain, own_server_url, prefect_server, wait_until_recorded
from surveyblend.flows.runtime.watchdog import Watchdog, server_answers

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def launch(module: str, flow: str, /, *needed_later: str, **parameters: Any) -> str:
    """By name, so that the slow imports happen while the server starts: the flow's, and those `needed_later`."""
    embedded, scheduler = not own_server_url(), parameters.get("scheduler")
    if embedded and scheduler and urlsplit("//" + scheduler.rpartition("//")[2]).hostname not in _LOOPBACK:
        raise InputError("Workers on other machines report to a Prefect server. Set PREFECT_API_URL to one they reach.")

    home = f"surveyblend.flows.{module}"
    with prefect_server(meanwhile=lambda: [import_module(name) for name in (home, *needed_later)]):
        from surveyblend.tasks.states import result_of

        with Watchdog(working=module == "simulate") as watchdog:
            try:
                state = getattr(import_module(home), flow)(**parameters, return_state=True)
                if embedded and state.name == "Completed":
                    wait_until_recorded(state.state_details.flow_run_id)
            except Exception:
                if not server_answers():
                    watchdog.give_up()
                raise
            finally:
                drain()
            if not state.is_completed() and watchdog.result and not server_answers():
                watchdog.give_up()
        return str(result_of(state))
