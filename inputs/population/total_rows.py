"""Finds the rows of a table of counts that only add up other rows: its totals and subtotals.

The numbers decide. A level is a total if its count equals the sum of some other levels, its *parts*, in every group of
rows that agree in the other columns. But a real level may hold half of the people, so one more sign is needed:

- its name, which is blank or a word such as "Total"; or
- that the parts' shares vary from group to group, while their sum still matches.

A level that equals the sum of all the others with neither sign, or a subtotal with too few groups to be sure of, is
only *suspected*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.population.count_table import CountTable, Key
from surveyblend.inputs.population.level_sums import ColumnSearch
from surveyblend.inputs.population.total_signs import allowed_miss, is_named_total, may_name_total, rounding_error


class Level(NamedTuple):
    """One level of one key, and its rows."""

    column: str
    text: str
    rows: Bools


class Totals(NamedTuple):
    """What a table holds besides the counts of its own cells."""

    rows: Bools  # those that surely only add up others
    columns: list[str]  # the keys in which those rows are marked
    suspected: list[Level]  # levels that add up, or are named like a total, but not both


def find_totals(table: CountTable) -> Totals:
    """Return the table's rows of totals and subtotals, and the levels that may be totals."""
    keys = {name: key for name, key in table.keys.items() if len(key.levels) > 1}
    rows_by_column = _marked_totals(table, keys)
    is_marked_total = np.any([np.zeros(len(table.counts), dtype=bool), *rows_by_column.values()], axis=0)

    suspected = []
    for name, key in keys.items():
        search = ColumnSearch(table, key, counts=np.where(is_marked_total, 0, table.counts))
        for groups in _groupings(table, name):
            search.find_sums(groups)
        rows_by_column[name] |= search.is_total
        suspected += [Level(name, key.levels[code], key.codes == code) for code in sorted(search.suspected)]

    is_total = np.any([is_marked_total, *rows_by_column.values()], axis=0)
    return Totals(
        rows=is_total,
        columns=[name for name, rows in rows_by_column.items() if rows.any()],
        suspected=[level for level in suspected if (level.rows & ~is_total).any()],
    )


def totals_outside_samples(table: CountTable, is_in_samples: Callable[[str, str], bool]) -> Bools:
    """Return the rows of totals in a table whose keys are all variables of the study.

    A level that adds up is then a total if the samples lack it. `is_in_samples` takes a key's name and a level.
    """
    totals = find_totals(table)
    adds_up = totals.rows.copy()
    for level in totals.suspected:
        if not is_named_total(level.text):  # otherwise it is suspected for its name, and does not add up
            adds_up |= level.rows

    is_outside = np.zeros(len(adds_up), dtype=bool)
    for name, key in table.keys.items():
        for code in np.unique(key.codes[adds_up]):
            if not is_in_samples(name, key.levels[code]):
                is_outside |= key.codes == code
    return adds_up & is_outside


def _marked_totals(table: CountTable, keys: dict[str, Key]) -> dict[str, Bools]:
    """Return, by key, the rows that are named like totals there, and that equal the sum of the unmarked rows.

    Rows are judged together if they are marked in the same keys. So a grand total needs no subtotals beneath it.
    """
    rows_by_column = {name: np.zeros(len(table.counts), dtype=bool) for name in keys}
    if not keys:
        return rows_by_column
    marks = np.array([np.array([may_name_total(name) for name in key.names])[key.codes] for key in keys.values()])
    is_unmarked = ~marks.any(axis=0)

    for pattern in np.unique(marks[:, ~is_unmarked], axis=1).T:
        marked_names = [name for name, is_marked in zip(keys, pattern, strict=True) if is_marked]
        groups = table.groups_apart_from(marked_names)
        part_counts = np.bincount(groups, is_unmarked)
        rows = (marks == pattern[:, None]).all(axis=0) & (part_counts[groups] > 0)
        if not rows.any():
            continue

        present = np.unique(groups[rows])
        sums = np.bincount(groups, table.counts * rows)[present]
        parts = np.bincount(groups, table.counts * is_unmarked)[present]
        level_names = [keys[name].names[code] for name in marked_names for code in np.unique(keys[name].codes[rows])]
        rounding = table.rounding_unit * rounding_error(part_counts[present]).sum()
        is_named = any(map(is_named_total, level_names))
        has_enough_parts = is_named or part_counts[present].max() > 1
        if has_enough_parts and np.abs(sums - parts).sum() <= allowed_miss(sums.sum(), rounding, is_named):
            for name in marked_names:
                rows_by_column[name] |= rows
    return rows_by_column


def _groupings(table: CountTable, name: str) -> Iterator[Ints]:
    """Yield the groups by the other keys; and by fewer, since a country is the total of its regions and counties."""
    yield table.groups_apart_from([name])

    key = table.keys[name]
    varying = {other_name: other for other_name, other in table.keys.items() if len(other.levels) > 1}
    nested = [other_name for other_name, other in varying.items() if key.determines(other) or other.determines(key)]
    if len(nested) > 1:
        yield table.groups_apart_from(nested)
