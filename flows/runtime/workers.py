"""Where the heavy tasks run: in this process, in local processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from prefect import Task
from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.system import children_deaf_to_interrupts
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import result_of

log = logging.getLogger("surveyblend")
_SECONDS_BETWEEN_PROGRESS_LINES = 5

Arguments = Mapping[str, Any]  # of one call of a task, by name


class Workers:
    """Runs many calls of one task: through a Prefect task runner, or without one in this process, one by one."""

    def __init__(self, runner: TaskRunner[Any] | None) -> None:
        self._runner = runner

    def map(self, task: Task[..., Any], calls: Sequence[Arguments], activity: str) -> Iterator[Any]:
        """Yield the content of the `Parcel` that each call returns, in the order of `calls`.

        Progress is logged under the name `activity`, such as "Estimating".
        """
        progress = _ProgressLog(activity, total=len(calls))
        for parcel in self._parcels(task, calls):
            yield parcel.open()
            progress.advance()

    def _parcels(self, task: Task[..., Any], calls: Sequence[Arguments]) -> Iterator[Parcel[Any]]:
        if self._runner is None:
            for arguments in calls:
                yield result_of(task(**arguments, return_state=True))
            return

        # Submitting starts the local workers, which spend seconds on imports before `_follow_parent` runs.
        with children_deaf_to_interrupts():
            futures = [self._runner.submit(task, dict(arguments)) for arguments in calls]
        for future in futures:
            yield future.result()


class _ProgressLog:
    """Logs every step for a terminal's progress bar, and one step every few seconds at the level that a log shows."""

    def __init__(self, activity: str, total: int) -> None:
        self._activity = activity
        self._total = total
        self._done = 0
        self._time_of_last_line = time.monotonic()

    def advance(self) -> None:
        self._done += 1
        level = logging.DEBUG
        now = time.monotonic()
        if now - self._time_of_last_line > _SECONDS_BETWEEN_PROGRESS_LINES and self._done < self._total:
            level = logging.INFO
            self._time_of_last_line = now

        percent = 100 * self._done // self._total
        for_the_bar = {"progress": (self._activity, self._done, self._total)}
        log.log(level, "%s: %d%% done", self._activity, percent, extra=for_the_bar)


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Return the (start, stop) of each task's share, when `count` pieces of work go to tasks `size` at a time."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def require_workers_or_scheduler(processes: int, scheduler: str | None) -> None:
    """Refuse a request for both local processes and a Dask cluster."""
    if scheduler and processes > 1:
        raise InputError("Choose --workers or --scheduler: a Dask cluster has its own workers.")


@contextmanager
def start_workers(processes: int, scheduler: str | None, shared: Parcel[Any] | None = None) -> Iterator[Workers]:
    """Yield the workers of the Dask cluster at the address `scheduler`, or else that many local processes.

    `shared` is data that every task needs. It goes to each worker of a cluster once, and not with every task.
    """
    if scheduler:
        from surveyblend.flows.runtime.cluster import cluster_runner

        with cluster_runner(scheduler, shared) as runner:
            yield Workers(runner)
    elif processes > 1:
        try:
            with ProcessPoolTaskRunner(max_workers=processes, initializer=_follow_parent) as pool:
                yield Workers(pool)
        except BrokenProcessPool:
            raise SurveyblendError(
                "A worker process was killed, perhaps for lack of memory. Try fewer --workers."
            ) from None
    else:
        yield Workers(None)


def _follow_parent() -> None:
    """Make this local worker leave Ctrl-C to its parent, and exit with its parent, even after kill -9."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after_parent, daemon=True).start()


def _exit_after_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)
