"""Reads the result from a Prefect state, and decides which failures of reading or writing are worth a retry."""

from __future__ import annotations

import errno
from typing import Any

from prefect.states import State

# Waiting will not mend these.
_LASTING_FAULTS = {
    errno.ENOSPC,  # the disk is full
    errno.EDQUOT,  # the quota is used up
    errno.EFBIG,  # the file is too large
    errno.EROFS,  # the disk is read-only
    errno.EACCES,  # access is denied
    errno.EPERM,  # the operation is not permitted
    errno.ENOTDIR,  # a folder in the path is a file
    errno.EEXIST,  # the name is taken
}


def result_of(state: State[Any], raise_on_failure: bool = True) -> Any:
    """Return the value that a task or flow gave. If it failed, raise its exception, or return that if told to."""
    # Without `_sync`, Prefect returns a coroutine wherever an event loop runs, as in a notebook.
    return state.result(raise_on_failure=raise_on_failure, _sync=True)  # type: ignore[call-overload]


def _is_passing_fault(task: object, task_run: object, state: State[Any]) -> bool:
    """Return whether the task failed on a fault of storage that may be gone in a moment."""
    error = result_of(state, raise_on_failure=False)
    return isinstance(error, OSError) and error.errno not in _LASTING_FAULTS


# The options of a task that reads or writes files.
RETRY_IO: dict[str, Any] = {"retries": 3, "retry_delay_seconds": [1, 5, 30], "retry_condition_fn": _is_passing_fault}
