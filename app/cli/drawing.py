"""Draws tables and progress bars on a terminal, with the library rich.

Users' text is always wrapped in `Text`, so that rich never reads a label such as "[red]" as markup.
"""

from __future__ import annotations

import atexit
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from surveyblend.cli.tables import Column

_COLOURED_COLUMNS = ("status", "reliability")
_COLOUR_OF_FLAG = {"review": "yellow", "fallback": "yellow", "suppress": "red", "unavailable": "red"}
_NARROWEST_WRAPPED_COLUMN = 12  # a table that would need narrower ones is left wider than the terminal
_GAP_BETWEEN_COLUMNS = 2


def draw_table(columns: Sequence[Column]) -> None:
    """Print a table that fits the terminal if it can. Words wrap, and no number is ever cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    least_width = 0
    for column in columns:
        width = _fixed_width(column)
        table.add_column(
            Text(column.heading), justify="right" if column.is_numeric else "left", overflow="fold", width=width
        )
        least_width += _GAP_BETWEEN_COLUMNS + (_NARROWEST_WRAPPED_COLUMN if width is None else width)

    styled_columns = [_styled_cells(column) for column in columns]
    for row in zip(*styled_columns, strict=True):
        table.add_row(*row)
    Console(width=max(Console().width, least_width)).print(table)


def _fixed_width(column: Column) -> int | None:
    """Return the width that keeps every cell of a column whole, or None for a column of words that may wrap."""
    texts = [*column.cells, *column.heading.split()]  # a heading may always break between its words
    widest = max((len(text) for text in texts), default=0)
    holds_numbers = column.is_numeric or "interval" in column.heading
    if holds_numbers or widest <= _NARROWEST_WRAPPED_COLUMN:
        return widest
    return None


def _styled_cells(column: Column) -> list[Text]:
    if column.heading in _COLOURED_COLUMNS:
        return [Text(cell, style=_COLOUR_OF_FLAG.get(cell, "")) for cell in column.cells]
    return [Text(cell) for cell in column.cells]


class ProgressBar:
    """A bar on standard error, for one activity at a time. It leaves nothing on the screen."""

    def __init__(self) -> None:
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("")
        atexit.register(self._progress.stop)  # which gives the cursor back after a failure

    def show(self, activity: str, done: int, total: int) -> None:
        """Move the bar to `done` steps of `total`. After the last step, clear it for the next activity."""
        self._progress.update(self._task, description=activity, completed=done, total=total)
        if done < total:
            self._progress.start()
        else:
            self._progress.stop()
            self._progress.reset(self._task)
