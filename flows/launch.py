"""Runs one flow from the command line, from starting a Prefect server to stopping it.

The server is the user's own if PREFECT_API_URL names one. Otherwise it is an embedded one, which lives only as long
as the command.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from surveyblend.errors import InputError
from surveyblend.flows.runtime.recording import drain_queues, wait_until_recorded
from surveyblend.flows.runtime.server import own_server_url, prefect_server
from surveyblend.flows.runtime.watchdog import Watchdog, server_answers

if TYPE_CHECKING:
    from prefect.states import State

_LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")
_GREAT_EXPECTATIONS = "surveyblend.expectations.suites"


@dataclass(frozen=True)
class LazyFlow:
    """A flow, given by name so that its slow imports can happen while the server starts."""

    module: str
    function: str
    later_imports: tuple[str, ...] = ()  # slow modules that the flow's tasks import when they run
    # Whether the flow tells the watchdog when its work starts and ends. If not, it counts as working throughout.
    reports_its_work: bool = True

    def load(self) -> Callable[..., State[Any]]:
        """Return the flow itself."""
        flow: Callable[..., State[Any]] = getattr(import_module(self.module), self.function)
        return flow

    def import_ahead(self) -> None:
        """Import the flow's module, and the modules that its tasks will need."""
        for module in (self.module, *self.later_imports):
            import_module(module)


RUN = LazyFlow("surveyblend.flows.run", "run_study", later_imports=(_GREAT_EXPECTATIONS,))
RERUN = LazyFlow("surveyblend.flows.rerun", "rerun_domains", later_imports=(_GREAT_EXPECTATIONS,))
SIMULATE = LazyFlow("surveyblend.flows.simulate", "simulate", reports_its_work=False)


def launch(flow: LazyFlow, /, **parameters: Any) -> str:
    """Run a flow with these parameters, and return its result, which is a folder. Raise its error if it fails."""
    is_embedded = not own_server_url()
    scheduler = parameters.get("scheduler")
    if is_embedded and scheduler and not _is_on_this_machine(scheduler):
        raise InputError("Workers on other machines report to a Prefect server. Set PREFECT_API_URL to one they reach.")

    with prefect_server(meanwhile=flow.import_ahead):
        from surveyblend.tasks.states import result_of

        with Watchdog(working=not flow.reports_its_work) as watchdog:
            state = _run_to_end(flow, parameters, watchdog)

            if is_embedded and state.name == "Completed":
                with watchdog.giving_up_if_server_is_lost():
                    wait_until_recorded(state.state_details.flow_run_id)
            # A flow that archived its run, and then failed only because its server is gone, has done its work.
            if not state.is_completed() and watchdog.archived_folder and not server_answers():
                watchdog.give_up()
        return str(result_of(state))


def _run_to_end(flow: LazyFlow, parameters: Mapping[str, Any], watchdog: Watchdog) -> State[Any]:
    """Return the flow's final state. However the flow ends, the server gets what Prefect has queued for it."""
    try:
        with watchdog.giving_up_if_server_is_lost():
            return flow.load()(**parameters, return_state=True)
    finally:
        drain_queues()


def _is_on_this_machine(scheduler: str) -> bool:
    """Return whether a Dask scheduler's address, with or without a scheme such as tcp://, is on loopback."""
    host_and_port = scheduler.rpartition("//")[2]
    return urlsplit(f"//{host_and_port}").hostname in _LOOPBACK_HOSTS
