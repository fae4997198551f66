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
_SECONDS_BETWEEN_REPORTS = 5


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Where each task's share of the work starts and stops."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


class Workers:
    def __init__(self, runner: TaskRunner[Any] | None) -> None:
        self._runner = runner

    def map(self, task: Task[..., Any], calls: Sequence[Mapping[str, Any]], activity: str) -> Iterator[Any]:
        """The content of each call's parcel, in the order of `calls`."""
        if self._runner is None:
            parcels = (result_of(task(**call, return_state=True)) for call in calls)
        else:
            with children_deaf_to_interrupts():  # a worker spends seconds on imports before `_follow_parent` runs
                futures = [self._runner.submit(task, dict(call)) for call in calls]
            parcels = (future.result() for future in futures)
        reported = time.monotonic()
        for done, parcel in enumerate(parcels, 1):
            yield parcel.open()
            due = time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS and done < len(calls)
            level, progress = logging.INFO if due else logging.DEBUG, {"progress": (activity, done, len(calls))}
            log.log(level, "%s: %d%% done", activity, 100 * done // len(calls), extra=progress)
            reported = time.monotonic() if due else reported


def _follow_parent() -> None:
    """A local worker leaves Ctrl-C to its parent, and exits with it, even after kill -9."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def require_one_kind(processes: int, scheduler: str | None) -> None:
    if scheduler and processes > 1:
        raise InputError("Choose --workers or --scheduler: a Dask cluster has its own workers.")


@contextmanager
def start_workers(processes: int, scheduler: str | None, shared: Parcel[Any] | None = None) -> Iterator[Workers]:
    """`shared` is data that every task needs."""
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
