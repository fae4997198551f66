"""Reading a task's state, and which failures are worth a retry."""

from __future__ import annotations

import errno
from typing import Any

from prefect.states import State

_LASTING = {  # faults that waiting will not mend
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EFBIG,
    errno.EROFS,
    errno.EACCES,
    errno.EPERM,
    errno.ENOTDIR,
    errno.EEXIST,
}


def result_of(state: State[Any], raise_on_failure: bool = True) -> Any:
    """Without `_sync`, Prefect returns a coroutine wherever an event loop runs, as in a notebook."""
    return state.result(raise_on_failure=raise_on_failure, _sync=True)  # type: ignore[call-overload]


def _may_pass(task: object, task_run: object, state: State[Any]) -> bool:
    error = result_of(state, raise_on_failure=False)
    return isinstance(error, OSError) and error.errno not in _LASTING


RETRY_IO: dict[str, Any] = {"retries": 3, "retry_delay_seconds": [1, 5, 30], "retry_condition_fn": _may_pass}
