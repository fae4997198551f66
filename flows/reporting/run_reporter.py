"""Tells everyone concerned how a flow run goes.

| Who | Is told of |
|---|---|
| The operator, who reads the output of `serve` or of a Prefect worker | The end of a scheduled run |
| The study's notification blocks, such as a Slack channel | A failure, alerts, and cells that newly fell back |
| OpenLineage, if it has a destination | The start and the end |
| The watchdog, which ends a command whose Prefect server is gone | The start and the end |

An alert is a shift in the data or the results since the study's last run.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, Literal

from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import State

from surveyblend.errors import Finding, SurveyblendError, counted, first_few, printable
from surveyblend.flows.reporting import open_lineage
from surveyblend.flows.reporting.notifications import Notifier, blocks_named_in
from surveyblend.flows.runtime.watchdog import Watchdog
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.archive import Run
from surveyblend.tasks.guard import Refused

_MOST_NAMED_FALLBACKS = 20


class RunReporter:
    """Reports the start and the end of the current flow run. Make one with `reporting`."""

    def __init__(self, subject: str, notifier: Notifier, watchdog: Watchdog) -> None:
        self._subject = subject  # what messages call the work: the study's name, once that is known
        self._notifier = notifier
        self._watchdog = watchdog
        self._flow_run_id = str(flow_run.id)
        self._is_scheduled = _is_scheduled()
        self._input_hashes: dict[str, str] = {}  # by location
        self._has_reported_start = False
        self._has_reported_end = False

    @property
    def findings(self) -> Sequence[Finding]:
        """Return a warning for each notification block that could not be loaded."""
        return self._notifier.findings

    def notify_through(self, block_names: Sequence[str]) -> None:
        """Send any later notifications through these blocks, in place of the earlier ones."""
        self._notifier = Notifier(block_names)

    def start(self, study: Study, sources: Mapping[str, Source]) -> None:
        """Report that the study and its input files have been read."""
        self._subject = study.name
        self._input_hashes = {source.location: source.sha256 for source in sources.values()}
        self._has_reported_start = True
        self._emit_lineage("START")

    def finish(
        self,
        state: Literal["Completed", "Unchanged"],
        message: str,
        run: Run,
        *,
        alerts: Sequence[str] = (),
        new_fallbacks: Sequence[str] = (),
    ) -> None:
        """Report a success. `run` is the run just archived or, if the state is "Unchanged", the last one.

        Call this before anything more is asked of the Prefect server, which may be gone.
        """
        if self._is_scheduled:
            _tell_the_operator(state, " ".join([message, *alerts]))
        if alerts:
            self._notify_of_alerts(run, alerts)
        if new_fallbacks:
            self._notify_of_fallbacks(run, new_fallbacks)
        self._emit_lineage("COMPLETE", archived=run if state == "Completed" else None)

        self._has_reported_end = True
        self._watchdog.work_ended(archived_folder=str(run.folder))

    def fail(self, error: BaseException) -> None:
        """Report a failure, or an interruption such as Ctrl-C. Do nothing if an end has been reported already."""
        if self._has_reported_end:
            return

        message = ""
        if isinstance(error, Exception):
            message = _safe_message(error)
            self._report_failure(message, is_refusal=isinstance(error, Refused))
        elif self._has_reported_start:
            self._emit_lineage("ABORT")

        self._has_reported_end = True
        self._watchdog.work_ended(failure=message)

    def _report_failure(self, message: str, is_refusal: bool) -> None:
        if self._is_scheduled:
            # The message of a refusal leaves out the values that it would quote from the data.
            advice = " `surveyblend check` on the study shows the values." if is_refusal else ""
            _tell_the_operator("Failed", message + advice)
        self._notifier.send(f"{self._subject} failed", message)

        if not self._has_reported_start:  # in OpenLineage, every run has a start
            self._emit_lineage("START")
        self._emit_lineage("FAIL")

    def _notify_of_alerts(self, run: Run, alerts: Sequence[str]) -> None:
        lines = [f"Run {run.id} differs from the last.", *alerts]
        if run.manifest["monitoring"]["hold"]:
            lines.append("It cannot be published until that is acknowledged.")
        self._notifier.send(f"{self._subject} has {counted(len(alerts), 'alert')}", "\n".join(lines))

    def _notify_of_fallbacks(self, run: Run, cells: Sequence[str]) -> None:
        body = f"In run {run.id}, these fell back or became unavailable: {first_few(cells, _MOST_NAMED_FALLBACKS)}."
        self._notifier.send(f"{self._subject} has {counted(len(cells), 'new fallback')}", body)

    def _emit_lineage(self, event_type: open_lineage.EventType, archived: Run | None = None) -> None:
        open_lineage.emit(event_type, self._flow_run_id, self._subject, self._input_hashes, archived)


@contextmanager
def reporting(subject: str, block_names: Sequence[str]) -> Iterator[RunReporter]:
    """Yield the reporter for a flow's work, and have it report any exception that leaves the block.

    `subject` names the work until its study has been read. `block_names` are the notification blocks to tell.
    """
    watchdog = Watchdog.for_flow_run()
    notifier = Notifier(block_names)  # this asks the server, so it comes before the work, while the watchdog watches
    reporter = RunReporter(subject, notifier, watchdog)
    watchdog.work_started()
    try:
        yield reporter
    except BaseException as error:
        reporter.fail(error)
        raise


def report_interruption(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """Report that a scheduled run crashed or was cancelled.

    Prefect calls this as a hook, since a process that is killed cannot speak for itself.
    """
    if not flow_run.deployment_id:
        return
    state_name = "Crashed" if state.is_crashed() else "Cancelled"
    message = state.message or "The run was stopped."
    _tell_the_operator(state_name, message)

    study_path = flow_run.parameters.get("study")
    if study_path:
        Notifier(blocks_named_in(study_path)).send(f"{study_path}: {state_name.lower()}", message)


def _is_scheduled() -> bool:
    """Return whether the current flow run comes from a Prefect deployment, and not from a command or a program."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


def _safe_message(error: Exception) -> str:
    """Return the error's message, or only its type if the error is an unexpected one, which could quote the data."""
    if isinstance(error, SurveyblendError | OSError):
        return str(error)
    return type(error).__name__


def _tell_the_operator(state_name: str, message: str) -> None:
    """Print one dated line. A scheduled run has no terminal, so the line appears where its server or worker prints."""
    line = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC {state_name}: {message}"
    print(printable(line), file=sys.stderr, flush=True)
