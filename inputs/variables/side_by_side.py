"""The table that `surveyblend check` prints: each variable and outcome in both samples, for a person to compare.

Sample A's figures are weighted, and Sample B's are not. They cover the rows that `keep` leaves, before any are dropped
for missing values. The full table has a line for each level, or for a number's mean and standard deviation. The short
one has a line for each variable or question, which shows where the samples differ most.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import Categories, Values, is_missing, on_rows

_FULL_HEADINGS = ["variable", "level", "rows in A", "A, weighted", "rows in B", "B"]
_SHORT_HEADINGS = ["variable or outcome", "furthest apart", "A", "B", "missing, A", "missing, B"]
_MOST_LEVELS = 40
_LONGEST_LEVEL = 24  # characters, in the short table

# The lines that are no level.
_MEAN = "(mean)"
_SD = "(sd)"
_MISSING = "(missing)"


class TextTable(NamedTuple):
    """A table that is ready to print."""

    headings: list[str]
    rows: list[list[str]]


class _Cell(NamedTuple):
    """One sample's number of rows, and its share, mean or standard deviation, as printed. Either may be empty."""

    rows: str = ""
    figure: str = ""


class _Line(NamedTuple):
    """One level, or one statistic, in both samples."""

    level: str = ""
    a: _Cell = _Cell()
    b: _Cell = _Cell()


@dataclass(frozen=True)
class _Block:
    """The lines of one variable, one outcome, or one category of a question."""

    full_name: str  # in the full table
    short_name: str  # in the short table, where a question's categories share it
    lines: list[_Line]
    category: str | None = None
    is_prevalence: bool = False


def side_by_side(samples: Samples, most_lines: int | None) -> TextTable:
    """Return the full table, or the short one if the full one would have more than `most_lines` lines."""
    blocks = list(_blocks(samples))
    if most_lines is None or sum(len(block.lines) for block in blocks) <= most_lines:
        return TextTable(_FULL_HEADINGS, [row for block in blocks for row in _full_rows(block)])

    blocks_by_name: dict[str, list[_Block]] = {}
    for block in blocks:
        blocks_by_name.setdefault(block.short_name, []).append(block)
    return TextTable(_SHORT_HEADINGS, [_short_row(group) for group in blocks_by_name.values()])


def _full_rows(block: _Block) -> Iterator[list[str]]:
    for position, line in enumerate(block.lines):
        name = block.full_name if position == 0 else ""
        yield [name, line.level, line.a.rows, line.a.figure, line.b.rows, line.b.figure]


def _short_row(blocks: list[_Block]) -> list[str]:
    """Return the one row for a variable, an outcome, or all the categories of a question."""
    lines = []
    for block in blocks:
        for line in block.lines:
            is_share_of_category = block.category is not None and line.level == _MEAN
            lines.append(line._replace(level=block.category or "") if is_share_of_category else line)

    comparable = [line for line in lines if line.level not in (_MISSING, _SD) and line.b.figure]
    furthest = max(comparable, key=_gap, default=_Line())
    missing = next((line for line in lines if line.level == _MISSING), _Line())

    level = furthest.level
    figures = [furthest.a.figure, furthest.b.figure]
    if blocks[0].is_prevalence:
        level = level.replace(_MEAN, "cases")
        figures = [f"{_as_number(figure):.1%}" if figure else "" for figure in figures]
    if len(level) > _LONGEST_LEVEL:
        level = level[: _LONGEST_LEVEL - 1] + "…"
    return [blocks[0].short_name, level, *figures, missing.a.figure, missing.b.figure]


def _gap(line: _Line) -> float:
    return abs(_as_number(line.a.figure) - _as_number(line.b.figure))


def _as_number(figure: str) -> float:
    """Return a figure as it was rounded for the full table, so that the two tables agree; 0 if it is empty."""
    return float(figure.rstrip("%").replace(",", "") or 0)


def _blocks(samples: Samples) -> Iterator[_Block]:
    for name, column in samples.a.variables.items():
        is_also_an_outcome = name in samples.plan.study.outcomes
        yield _Block(
            full_name=name,
            short_name=f"{name} (variable)" if is_also_an_outcome else name,
            lines=_lines(samples, column.values, samples.b.variables[name].values),
        )
    for answers in samples.answers:
        yield _Block(
            full_name=f"{answers.name} (outcome)",
            short_name=answers.entry,
            lines=_lines(samples, answers.a, answers.b),
            category=answers.category,
            is_prevalence=answers.family == "binomial",
        )


def _lines(samples: Samples, a: Values | None, b: Values) -> list[_Line]:
    """Return the lines for one column, less those that have no rows in either sample."""
    study = samples.plan.study
    cells_b = _cells(b, samples.b.kept, np.ones(len(b)))
    cells_a = {}
    if a is not None and not study.margins_only:
        weights = samples.design.weights_if_read
        if weights is None:  # validation reports the absent column
            weights = np.full(samples.a.table.row_count, np.nan)
        cells_a = _cells(a, samples.a.kept, weights)

    lines = []
    for level, cell_b in cells_b.items():
        has_rows_in_a = level in cells_a and cells_a[level].rows != "0"
        if has_rows_in_a or cell_b.rows != "0":
            lines.append(_Line(level, cells_a.get(level, _Cell()), cell_b))

    # The last line is always shown, since it counts the missing values if there are any.
    hidden = len(lines) - _MOST_LEVELS - 1
    if hidden <= 0:
        return lines
    return [*lines[:_MOST_LEVELS], lines[-1], _Line(f"({hidden:,} more levels)")]


@np.errstate(all="ignore")
def _cells(values: Values, kept: Bools, weights: Floats) -> dict[str, _Cell]:
    """Return one sample's cell for each level, or for the mean and standard deviation; and for the missing values."""
    values = on_rows(values, np.flatnonzero(kept))
    weights = weights[kept]
    missing = is_missing(values)
    total = weights.sum()

    cells = {}
    if isinstance(values, Categories):
        for level, count, share in zip(values.levels, values.counts(), values.counts(weights) / total, strict=True):
            cells[level] = _Cell(f"{count:,.0f}", _printed(share, ".1%"))
    else:
        y = values[~missing]
        w = weights[~missing]
        mean = (w * y).sum() / w.sum()
        sd = np.sqrt((w * (y - mean) ** 2).sum() / w.sum())
        cells[_MEAN] = _Cell(f"{len(y):,}", _printed(mean, ",.4g"))
        cells[_SD] = _Cell(figure=_printed(sd, ",.4g"))
    cells[_MISSING] = _Cell(f"{missing.sum():,}", _printed(weights[missing].sum() / total, ".1%"))
    return cells


def _printed(value: float, format_spec: str) -> str:
    return format(value, format_spec) if np.isfinite(value) else ""
