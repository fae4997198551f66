"""Opens a file of population cells so that it counts each person once.

Rows are *set aside* if `population.keep` leaves them out, if they are totals of other rows, or if the whole table is
repeated. Such a row stays in its place, so that messages still number the rows as the file does, but it has no levels
and a count of 0. What is only suspected is returned, for table_checks.py to weigh.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from surveyblend.errors import InputError, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.population.count_table import CountTable, Key, choose_keys
from surveyblend.inputs.population.overcounts import (
    Overcount,
    find_copies,
    overcount_by_copies,
    overcount_by_total,
    overcounts_by_layers,
    overcounts_by_repeated_cells,
)
from surveyblend.inputs.population.total_rows import find_totals
from surveyblend.inputs.population.total_signs import is_named_total
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Table, Wanted, match_name
from surveyblend.inputs.study.keys import Origin
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import in_rows
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.keep import meets_file_condition
from surveyblend.inputs.variables.recoding import Recoder

_NEAR_KNOWN_TOTAL = 0.2  # relative; far less than a repeated table is off by


def read_population_file(plan: Plan, sources: Mapping[str, Source], wanted: Wanted) -> Table:
    """Return the population's file with all its columns, since one that the study does not use may hold totals."""
    settings = plan.study.population
    assert settings is not None
    if settings.keep:
        wanted = replace(wanted, names=(*wanted.names, *plan.expressions[settings.keep].names))

    source = sources["population"]
    catalog = sources.get("population.catalog")
    try:
        return read_table(source, settings, replace(wanted, everything=True), catalog)
    except InputError:  # a fault in a column that the study does not name must not refuse the file
        return read_table(source, settings, wanted, catalog)


def rows_in_population_keep(plan: Plan, recoder: Recoder) -> Bools:
    """Return which of the file's rows meet `population.keep`. Without that key, all do."""
    condition = plan.study.population.keep if plan.study.population else None
    if not condition:
        return np.ones(recoder.table.row_count, dtype=bool)
    is_kept = meets_file_condition(recoder, condition)
    if not is_kept.any():
        recoder.report("error", f"{recoder.table.file}: no row meets population.keep.")
    return is_kept


def count_cells_once(plan: Plan, recoder: Recoder, known_totals: Sequence[float | None]) -> tuple[Overcount, ...]:
    """Set aside the rows of the recoder's table that must not count, and return the overcounts that may remain.

    `known_totals` are what the study and Sample A's weights take the population's size to be, where they tell.
    """
    is_kept = rows_in_population_keep(plan, recoder)
    count_column = recoder.table.find("count")
    counts = np.full(len(is_kept), np.nan) if count_column is None else count_column.numbers()
    if not (np.isfinite(counts) & (counts >= 0))[is_kept].all() or not counts[is_kept].any():
        recoder.table = set_aside(recoder.table, ~is_kept)
        return ()  # an error reports such counts

    file = _CellsFile(plan, recoder.table, counts)
    rows = np.flatnonzero(is_kept & ~file.rows_that_keep_names())
    count_as_given = float(counts[is_kept].sum())
    causes = []
    overcounts = []

    table = file.on_rows(rows)
    copies = find_copies(table)
    is_confirmed = any(abs(total / count_as_given - 1) < _NEAR_KNOWN_TOTAL for total in known_totals if total)
    if copies.are_certain and not is_confirmed:
        causes.append(f"An earlier row is repeated {in_rows(rows[copies.rows])}.")
        is_kept[rows[copies.rows]] = False
        rows = rows[~copies.rows]
        table = file.on_rows(rows)
    elif copies.rows.any():
        overcounts.append(overcount_by_copies(table, copies.rows, rows))

    totals = find_totals(table)
    # In a column that the study uses, the samples tell a real level from a total.
    overcounts += [overcount_by_total(table, level) for level in totals.suspected if level.column not in file.used]
    if totals.rows.any():
        columns = first_few(f'"{name}"' for name in totals.columns)
        causes.append(f"The count is a total of other rows, over {columns}, {in_rows(rows[totals.rows])}.")
        is_kept[rows[totals.rows]] = False
        table = file.on_rows(rows[~totals.rows])

    overcounts += overcounts_by_layers(table, [name for name in table.keys if name not in file.used], file.wave_column)
    overcounts += overcounts_by_repeated_cells(table)

    recoder.cross_checks.append(
        rows_counted_again_check(recoder.table.file, "count", causes, count_as_given, float(counts[is_kept].sum()))
    )
    recoder.table = set_aside(recoder.table, ~is_kept)
    return tuple(overcounts)


def rows_counted_again_check(
    file: str, column: str, causes: Sequence[str], count_as_given: float, count_once: float
) -> CrossCheck:
    """Return the check that no row of a table had to be left out. `causes` has a sentence for each kind that was."""
    message = (
        f"{file} counts people more than once. {' '.join(causes)} Those rows are left out, so it counts "
        f"{count_once:,.0f} and not {count_as_given:,.0f}. Deleting them ends this warning."
    )
    return CrossCheck(
        sample="population",
        place=file,
        column=column,
        problem="rows that repeat or add up other rows",
        severity="warning",
        code="rows_counted_again",
        figures=np.array([count_as_given - count_once]),
        expected=Between(highest=0),
        message=lambda _: message,
    )


def set_aside(table: Table, rows: Bools) -> Table:
    """Return the table with these rows blank in every column but `count`, where they are 0."""
    if not rows.any():
        return table
    count_name = match_name("count", table.header, table.file)
    columns = {name: column.without(rows) for name, column in table.columns.items()}
    if count_name in columns:
        columns[count_name] = _with_zero(columns[count_name], rows)
    return replace(table, columns=columns)


def _with_zero(column: Column, rows: Bools) -> Column:
    values = column.values
    if not isinstance(values, Categories):
        return replace(column, values=np.where(rows, 0.0, values))
    levels = (*values.levels, "0")
    zeroed = Categories(np.where(rows, len(values.levels), values.codes), levels)
    return replace(column, values=zeroed.renamed(levels))  # merges it with any "0" that was there


class _CellsFile:
    """A file of cells, with the parts that its columns play in the study."""

    def __init__(self, plan: Plan, table: Table, counts: Floats) -> None:
        self._plan = plan
        self._table = table
        self._counts = counts

        # Beside Sample A, one table serves every wave, so its waves are summed like any unused column.
        self.wave_column = None
        if plan.wave_variable and plan.study.has_a:
            origin = plan.variables[plan.wave_variable].population or Origin()
            self.wave_column = self._in_header(origin.column or plan.wave_variable)
        self.used = {self._in_header(name) for name in plan.wanted_in_tables().names} - {self.wave_column}

    def _in_header(self, name: str) -> str | None:
        return match_name(name, self._table.header, self._table.file)

    def rows_that_keep_names(self) -> Bools:
        """Return the rows of totals that the study's own `keep` names. It has chosen for or against them already."""
        rows = np.zeros(self._table.row_count, dtype=bool)
        if not self._plan.study.keep:
            return rows
        nodes = ast.walk(self._plan.expressions[self._plan.study.keep].tree)
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
        named_totals = [text for text in texts if is_named_total(text)]
        for name, column in self._table.columns.items():
            if named_totals and name in self.used:
                rows |= column.matching(named_totals)
        return rows

    def on_rows(self, rows: Ints) -> CountTable:
        """Return the keys and counts of these rows."""
        count_name = self._in_header("count")
        columns = {
            name: Key.from_column(column, rows) for name, column in self._table.columns.items() if name != count_name
        }
        used = {name: key for name, key in columns.items() if name in self.used}
        unused = {name: key for name, key in columns.items() if name not in self.used}
        keys = choose_keys(used, unused, len(rows))
        return CountTable({name: _named_by_twin(key, unused) for name, key in keys.items()}, self._counts[rows])


def _named_by_twin(key: Key, columns: Mapping[str, Key]) -> Key:
    """Return the key with the names from a column that spells out its codes, if that column calls one a total."""
    for twin in columns.values():
        if np.array_equal(twin.codes, key.codes) and any(map(is_named_total, twin.names)):
            return replace(key, names=twin.names)
    return key
