"""Carries data between tasks out of Prefect's sight."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

Content = TypeVar("Content")


class Parcel(Generic[Content]):
    """Holds one value that Prefect must not look into.

    Prefect walks through the dataclasses and lists that it is handed, and may print them. It leaves a plain object
    like this one closed.

    On a Dask cluster, data that every task needs is sent to each worker once, as a worker plugin. `delivered` is then
    set to the plugin's name, and only that name travels with a task.
    """

    def __init__(self, content: Content) -> None:
        self._content = content
        self.delivered: str | None = None

    def open(self) -> Content:
        """Return the content: the parcel's own, or the Dask worker's copy if the parcel travelled without it."""
        if self.delivered is None or hasattr(self, "_content"):
            return self._content
        from distributed import get_worker

        plugin = get_worker().plugins[self.delivered]
        content: Content = plugin.content  # type: ignore[attr-defined]
        return content

    def __getstate__(self) -> dict[str, Any]:
        """Return what is pickled, which leaves the content out once the workers have it."""
        if self.delivered:
            return {"delivered": self.delivered}
        return self.__dict__
