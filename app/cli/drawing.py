"""Tables and progress bars for a terminal. Users' text is never read as markup."""

from __future__ import annotations

import atexit
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

_STYLES = {"review": "yellow", "fallback": "yellow", "suppress": "red", "unavailable": "red"}
_FLAGS = ("status", "reliability")
_NARROWEST = 12  # of a column of words; a table that needs less is left wider than the terminal


def draw_table(columns: Sequence[Sequence[str]], right: Sequence[bool]) -> None:
    """Each column starts with its heading. Words wrap, and no number is ever cut."""
    table, needed = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)), 0
    for column, numeric in zip(columns, right, strict=True):
        widest = max(map(len, [*column[1:], *column[0].split(), ""]))
        whole = numeric or widest <= _NARROWEST or "interval" in column[0]
        table.add_column(
            Text(column[0]), justify="right" if numeric else "left", overflow="fold", width=widest if whole else None
        )
        needed += 2 + (widest if whole else _NARROWEST)
    flags = [column[0] in _FLAGS for column in columns]
    for row in list(zip(*columns, strict=True))[1:]:
        table.add_row(*(Text(cell, _STYLES.get(cell, "") * flag) for cell, flag in zip(row, flags, strict=True)))
    Console(width=max(Console().width, needed)).print(table)


class Bar:
    """One activity at a time. It leaves nothing on the screen."""

    def __init__(self) -> None:
        parts = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        self._progress = Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False)
        self._task = self._progress.add_task("")
        atexit.register(self._progress.stop)  # which gives the cursor back after a failure

    def show(self, activity: str, done: int, total: int) -> None:
        self._progress.update(self._task, description=activity, completed=done, total=total)
        if done < total:
            self._progress.start()
        else:
            self._progress.stop()
            self._progress.reset(self._task)
