"""Carries data between tasks out of Prefect's sight."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

Content = TypeVar("Content")


class Parcel(Generic[Content]):
    """Prefect walks through dataclasses and lists that it is handed, and may print them. It leaves this closed.

    Once its content is on every Dask worker under the name `delivered`, only that name travels with a task.
    """

    def __init__(self, content: Content) -> None:
        self._content = content
        self.delivered: str | None = None

    def open(self) -> Content:
        if self.delivered is None or hasattr(self, "_content"):
            return self._content
        from distributed import get_worker

        content: Content = get_worker().plugins[self.delivered].content  # type: ignore[attr-defined]
        return content

    def __getstate__(self) -> dict[str, Any]:
        return {"delivered": self.delivered} if self.delivered else self.__dict__
