"""Keeps linear algebra on one thread.

The matrix products here are small, so more threads slow them down. The number of threads would also change the
last digits of the results.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside a `with` block, or inside a function decorated with `@one_thread()`."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> ThreadpoolController:
    """Return the process's one controller. Making it scans the loaded libraries, which is slow."""
    return ThreadpoolController()
