"""Results go to standard output; progress, warnings and errors to standard error."""

from __future__ import annotations

import io
import logging
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.errors import Finding, printable
from surveyblend.grouped_findings import by_cause

if TYPE_CHECKING:
    import pandas as pd

    from surveyblend.cli.drawing import Bar


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class TableName(StrEnum):
    headline = "headline"
    estimates = "estimates"
    differences = "differences"
    totals = "totals"
    bias = "bias"
    changes = "changes"


StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder, id or digest, or latest.")]
ArchiveOption = Annotated[
    str, typer.Option(metavar="DIR", envvar="SURVEYBLEND_ARCHIVE", help="The archive: a folder, or s3://BUCKET/KEY.")
]
TableOption = Annotated[TableName, typer.Option(help="Which table to print.")]
FormatOption = Annotated[Format, typer.Option("--format", help="CSV and JSON carry full precision.")]
WordsOrJsonOption = Annotated[Format, typer.Option("--format", metavar="<table|json>", help="Words, or JSON.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON; the same as --format json.")]
WorkersOption = Annotated[int, typer.Option(min=1, max=256, help="Local processes to work in.")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on.")]
ARCHIVE = "archive"
_MOST_DRAWN_ROWS = 2000  # rich takes a millisecond for each
_NUMERIC = re.compile(r"[-+<]? ?[\d.,]+(e[-+]?\d+)?%?|")


class _Progress(logging.Handler):
    """A record may carry `progress`: an activity, and how many of how many steps are done."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Bar | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if (progress := getattr(record, "progress", None)) and sys.stderr.isatty():
            from surveyblend.cli.drawing import Bar

            self._bar = self._bar or Bar()
            self._bar.show(*progress)
        elif record.levelno >= logging.INFO:
            say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def set_up() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    # Prefect's own log still goes to its server. Here it would print a traceback for every retry.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    log = logging.getLogger("surveyblend")
    log.handlers, log.propagate = [_Progress()], False
    log.setLevel(logging.DEBUG)


def say(message: str) -> None:
    """On a terminal, lines break between words, and a path stays whole."""
    text = printable(message)
    if sys.stderr.isatty():
        wrapper = textwrap.TextWrapper(_width(), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        text = "\n".join(map(wrapper.fill, text.split("\n")))
    print(text, file=sys.stderr, flush=True)


def _width() -> int:
    try:
        return max(os.get_terminal_size(sys.stderr.fileno()).columns or 80, 20)
    except (OSError, ValueError):
        return 80


def tell(findings: Iterable[Finding], merge: bool = True) -> None:
    for finding in by_cause(findings, merge):
        say(f"{finding.severity}: {finding}")


def print_rows(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Columns of numbers align right. In a pipe nothing is wrapped or cut, so that the output can be searched."""
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in (headings, *rows)]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:]) or len(cells) == 1]
    right = [all(_NUMERIC.fullmatch(cell) for cell in column[1:]) for column in columns]
    if sys.stdout.isatty() and len(cells) <= _MOST_DRAWN_ROWS:
        from surveyblend.cli.drawing import draw_table

        draw_table(columns, right)
        return
    aligned = []
    for column, numeric in zip(columns, right, strict=True):
        width = max(map(len, column))
        aligned.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in column])
    for row in zip(*aligned, strict=True):
        print("  ".join(row).rstrip())


def print_table(table: pd.DataFrame, form: Format) -> None:
    from surveyblend.outputs.text import display, interval, records, to_csv, to_json

    if form != Format.table:
        sys.stdout.write(printable(to_csv(table)) if form == Format.csv else to_json(table))
        return
    if table.empty:
        say("The table has no rows. Differences need [[differences]] in the study, and totals need a known size.")
        say("Changes need [waves], and bias needs an anchored outcome.")
        return
    labels = [
        name
        for name in ("outcome", "grouping" * ("spread" in table), "domain", "minus", "estimator", "minus_estimator")
        if name in table
    ]
    flags = [name for name in ("status", "reliability", "caution", "reason") if name in table]
    rows = []
    for row in records(table):
        family, se = row.get("family", ""), row["se"]
        numbers = [display(row.get(name), family, se) for name in ("estimate", "se", "bootstrap_se")]
        limits = interval(row["ci_low"], row["ci_high"], family, se)
        p = ["" if row.get(name) is None else f"{row[name]:.2g}" for name in ("p_value", "p_adjusted")]
        spread = (
            display(row.get("spread"), family, se),
            interval(row.get("spread_low"), row.get("spread_high"), family, se),
        )
        rows.append([*(row[name] for name in labels), *numbers, limits, *spread, *p, *(row[name] for name in flags)])
    print_rows(
        [*labels, "estimate", "se", "bootstrap se", "interval", "spread", "its interval", "p", "adjusted p", *flags],
        rows,
    )
