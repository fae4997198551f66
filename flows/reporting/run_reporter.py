"""Tells the world how a flow run goes: its operator, the notification blocks, OpenLineage and the watchdog."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import State

from surveyblend.errors import SurveyblendError, counted, first_few, printable
from surveyblend.flows.reporting import open_lineage
from surveyblend.flows.reporting.notifications import Notifier, blocks_named_in
from surveyblend.flows.runtime.watchdog import SERVED_BY_EMBEDDED, Watchdog
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.archive import Run
from surveyblend.outputs.monitoring.comparison import Comparison
from surveyblend.tasks.guard import Refused


def _tell_the_operator(state: str, message: str) -> None:
    """A scheduled run has no terminal of its own, so it leaves one line where its server or worker prints."""
    print(printable(f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC {state}: {message}"), file=sys.stderr, flush=True)


class RunReporter:
    def __init__(self, subject: str, notifier: Notifier) -> None:
        self.notifier, self._subject, self._id = notifier, subject, str(flow_run.id)
        context = FlowRunContext.get()
        self._scheduled = bool(context and context.flow_run and context.flow_run.deployment_id)
        self._inputs: dict[str, str] | None = None
        self._watchdog = Watchdog.current or Watchdog()
        self._watchdog.working = True

    def start(self, study: Study, sources: Mapping[str, Source]) -> None:
        self._subject, self._inputs = study.name, {each.location: each.sha256 for each in sources.values()}
        open_lineage.emit("START", self._id, self._subject, self._inputs)

    def finish(self, state: str, message: str, run: Run, comparison: Comparison | None = None) -> None:
        """Before anything more is asked of the server."""
        if self._scheduled:
            _tell_the_operator(state, " ".join([message, *(comparison.alerts if comparison else ())]))
        if comparison and comparison.alerts:
            held = ["It cannot be published until that is acknowledged."] * run.manifest["monitoring"]["hold"]
            lines = [f"Run {run.id} differs from the last.", *comparison.alerts, *held]
            self.notifier.send(f"{self._subject} has {counted(len(comparison.alerts), 'alert')}", "\n".join(lines))
        if comparison and (cells := comparison.new_fallbacks):
            body = f"In run {run.id}, these fell back or became unavailable: {first_few(cells, 20)}."
            self.notifier.send(f"{self._subject} has {counted(len(cells), 'new fallback')}", body)
        open_lineage.emit(
            "COMPLETE", self._id, self._subject, self._inputs or {}, run if state == "Completed" else None
        )
        self._watchdog.result, self._watchdog.working = str(run.folder), False

    def fail(self, error: BaseException) -> None:
        """Only the first end is told."""
        if not self._watchdog.working:
            return
        if isinstance(error, Exception):
            message = str(error) if isinstance(error, SurveyblendError | OSError) else type(error).__name__
            if self._scheduled:
                advice = " `surveyblend check` on the study shows the values." * isinstance(error, Refused)
                _tell_the_operator("Failed", message + advice)
            self.notifier.send(f"{self._subject} failed", message)
            if self._inputs is None:
                open_lineage.emit("START", self._id, self._subject, {})
            open_lineage.emit("FAIL", self._id, self._subject, self._inputs or {})
            self._watchdog.failure = message
        elif self._inputs is not None:
            open_lineage.emit("ABORT", self._id, self._subject, self._inputs)
        self._watchdog.working = False


@contextmanager
def attended(study: str | None, subject: str) -> Iterator[RunReporter]:
    """`subject` names the work until its study has been read."""
    if os.environ.get(SERVED_BY_EMBEDDED) and not Watchdog.current:
        Watchdog().__enter__()  # for the life of this process, which `serve` started for one run
    attendant = RunReporter(subject, Notifier(blocks_named_in(study) if study else []))
    try:
        yield attendant
    except BaseException as error:
        attendant.fail(error)
        raise


def report_interruption(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """A hook, since a process that is killed or cancelled cannot speak for itself."""
    if flow_run.deployment_id:
        name = "Crashed" if state.is_crashed() else "Cancelled"
        message = state.message or "The run was stopped."
        _tell_the_operator(name, message)
        if study := flow_run.parameters.get("study"):
            Notifier(blocks_named_in(study)).send(f"{study}: {name.lower()}", message)
