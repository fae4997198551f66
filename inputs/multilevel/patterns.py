"""Finds the distinct combinations of some variables' values, over both samples and the census cells together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, natural_order, on_rows


@dataclass(frozen=True)
class Patterns:
    """The combinations that occur. They are sorted by their values, so they do not depend on the order of the rows."""

    count: int
    variables: dict[str, Column]  # each pattern's values
    of_rows: list[Ints]  # for each file, the pattern of each of its rows


def find_patterns(names: Iterable[str], files: Sequence[Mapping[str, Column]], lengths: Sequence[int]) -> Patterns:
    """Return the patterns of the named variables. `files` holds each file's variables, and `lengths` its rows."""
    stacked = {name: _stacked([variables[name] for variables in files]) for name in sorted(names)}
    codes = [_codes(column) for column in stacked.values()]
    pattern_of_row = crossed(codes, sum(lengths))

    count = int(pattern_of_row.max()) + 1
    example_row = np.zeros(count, dtype=np.intp)
    example_row[pattern_of_row] = np.arange(len(pattern_of_row))
    variables = {name: replace(column, values=on_rows(column.values, example_row)) for name, column in stacked.items()}
    return Patterns(count, variables, np.split(pattern_of_row, np.cumsum(lengths)[:-1]))


def crossed(code_columns: Sequence[Ints], length: int) -> Ints:
    """Return a number for each row's combination of codes. The numbers run from 0 without gaps, in the codes' order."""
    combination = np.zeros(length, dtype=np.intp)
    for codes in code_columns:
        keys = combination * (int(codes.max()) + 1) + codes
        combination = np.unique(keys, return_inverse=True)[1]
    return combination


def _codes(column: Column) -> Ints:
    if isinstance(column.values, Categories):
        return column.values.codes
    return np.unique(column.values, return_inverse=True)[1]


def _stacked(columns: Sequence[Column]) -> Column:
    """Return the files' columns end to end. The first is a sample's, whose levels are those of both samples."""
    first = columns[0]
    if not isinstance(first.values, Categories):
        return replace(first, values=np.concatenate([column.numbers() for column in columns]))

    parts = [column.values for column in columns if isinstance(column.values, Categories)]
    levels = list(dict.fromkeys(level for part in parts for level in part.levels))
    if len(levels) > len(first.values.levels) and not first.has_declared_order:
        levels.sort(key=natural_order)  # a level that only the cells have must take its place in an ordered variable
    codes = np.concatenate([part.renamed(part.levels, levels).codes for part in parts])
    return replace(first, values=Categories(codes, tuple(levels)))
