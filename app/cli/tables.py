"""Prints tables to standard output: drawn on a terminal, aligned in a pipe, or as CSV or JSON."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from surveyblend.cli.options import Format
from surveyblend.cli.terminal import say
from surveyblend.errors import printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWN_ROWS = 2000  # rich takes a millisecond for each
_NUMBER_OR_BLANK = re.compile(r"[-+<]? ?[\d.,]+(e[-+]?\d+)?%?|")

# A result table is shown with those of these columns that it has, before and after its figures.
_LABEL_COLUMNS = (
    "outcome",
    "grouping",
    "term",
    "part",
    "source",
    "domain",
    "minus",
    "over",
    "measure",
    "standardised",
    "estimator",
    "minus_estimator",
)
_FLAG_COLUMNS = ("status", "reliability", "caution", "reason")


class Column(NamedTuple):
    """One column of a table that is ready to print."""

    heading: str
    cells: list[str]
    is_numeric: bool  # such a column aligns right


def print_rows(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text under their headings, and leave out any column in which every cell is blank.

    In a pipe nothing is wrapped or cut, so that the output can be searched.
    """
    rows = list(rows)
    columns = []
    for heading, *raw_cells in zip(headings, *rows, strict=True):
        cells = [_on_one_line(cell) for cell in raw_cells]
        if any(cells) or not rows:
            is_numeric = all(_NUMBER_OR_BLANK.fullmatch(cell) for cell in cells)
            columns.append(Column(_on_one_line(heading), cells, is_numeric))

    if sys.stdout.isatty() and len(rows) < _MOST_DRAWN_ROWS:
        from surveyblend.cli.drawing import draw_table

        draw_table(columns)
    else:
        padded_columns = [_padded(column) for column in columns]
        for line in zip(*padded_columns, strict=True):
            print("  ".join(line).rstrip())


def _on_one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _padded(column: Column) -> list[str]:
    """Return the heading and the cells, all padded to one width."""
    texts = [column.heading, *column.cells]
    width = max(len(text) for text in texts)
    return [text.rjust(width) if column.is_numeric else text.ljust(width) for text in texts]


def print_table(table: pd.DataFrame, form: Format) -> None:
    """Print any table in full as CSV or JSON, or else a result table's main columns, rounded for people."""
    from surveyblend.outputs.text import to_csv, to_json

    if form == Format.csv:
        sys.stdout.write(printable(to_csv(table)))
    elif form == Format.json:
        sys.stdout.write(to_json(table))
    elif table.empty:
        say("The table has no rows. Differences need [[differences]] in the study, and totals need a known size.")
        say("Changes need [waves], terms need [multilevel], and bias needs that or an anchored outcome.")
        say("Standardised figures need standardise in [[domains]], and trends need [[trends]].")
    else:
        _print_for_people(table)


def _print_for_people(table: pd.DataFrame) -> None:
    from surveyblend.outputs.text import records

    # A plain difference of crude figures needs no words, and a column in which every cell is blank is left out.
    if "measure" in table and (table["measure"] == "difference").all():
        table = table.drop(columns="measure")
    if "standardised" in table:
        table = table.assign(standardised=table["standardised"].map({True: "yes", False: ""}))

    labels = [name for name in _LABEL_COLUMNS if name in table]
    # A domain's label says what its grouping is. Only the bias table, with its `spread`, has rows for whole groupings.
    if "grouping" in labels and "spread" not in table:
        labels.remove("grouping")
    flags = [name for name in _FLAG_COLUMNS if name in table]

    shown_rows = []
    for row in records(table):
        label_cells = {name: row[name] for name in labels}
        flag_cells = {name: row[name] for name in flags}
        shown_rows.append(label_cells | _rounded_figures(row) | flag_cells)
    print_rows(list(shown_rows[0]), [list(row.values()) for row in shown_rows])


def _rounded_figures(row: Mapping[str, Any]) -> dict[str, str]:
    """Return a row's figures by heading, to the digits that its standard error supports; blank if it lacks one."""
    from surveyblend.outputs.text import display, interval

    family = row.get("family", "")
    # A standard deviation in `terms` has only an interval, which is about four standard errors wide.
    se = row["se"] if "se" in row else (row["ci_high"] - row["ci_low"]) / 4
    return {
        "estimate": display(row.get("estimate"), family, se),
        "se": display(row.get("se"), family, se),
        "bootstrap se": display(row.get("bootstrap_se"), family, se),
        "interval": interval(row["ci_low"], row["ci_high"], family, se),
        "spread": display(row.get("spread"), family, se),
        "its interval": interval(row.get("spread_low"), row.get("spread_high"), family, se),
        "slope": display(row.get("slope"), family, row.get("slope_se")),
        "p": _rounded_p(row.get("p_value")),
        "adjusted p": _rounded_p(row.get("p_adjusted")),
    }


def _rounded_p(p_value: float | None) -> str:
    return "" if p_value is None else f"{p_value:.2g}"
