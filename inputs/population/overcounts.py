"""Finds the ways in which a file of cells may count its people more than once, short of certainty.

A table that is finer than the study is simply summed: its two sexes add up to everybody. A table with two years looks
much the same, and so do some totals and repeated rows. Each such reading is an `Overcount`, which table_checks.py
weighs against `population_size` and Sample A's weights. count_table.py defines keys and groups.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.population.count_table import BLANK, CountTable, Key
from surveyblend.inputs.population.total_rows import Level
from surveyblend.inputs.population.total_signs import is_named_total
from surveyblend.inputs.study.advice import written_level, written_name, written_text
from surveyblend.inputs.validation_rules import in_rows
from surveyblend.inputs.values.categories import fold

_NAME_OF_TIME = re.compile(
    r"(^|[\W_])(year|yr|period|date|time|vintage|wave|quarter|jahr|année|annee|año|anno|rok)($|[\W_])"
)
_NAME_OF_LIFE_EVENT = re.compile("birth|born|yob|cohort|arriv")
_LEVEL_WITH_YEAR = re.compile(r"(?<!\d)(19[5-9]\d|20\d\d)(?!\d)")

_MOST_GROWTH = 1.5  # from the smallest count of a population to the largest, over the years that one file holds
_SHARE_IN_COMMON_GROUPS = 0.9  # each count of one population has nearly all the same cells
_FEWEST_DISTINCT_COUNTS = 3  # fewer may be equal by chance, or by design
_MOST_UNEQUAL_COPIES = 0.05  # the share of the repeated cells whose counts may differ, if the rest are copies


class Evidence(IntEnum):
    """How strongly the table itself suggests an overcount."""

    NONE = auto()  # it matters only if another total agrees with it
    SOME = auto()  # it matters unless another total agrees with the table as it is
    CERTAIN = auto()  # likewise, and the study is then refused


@dataclass(frozen=True)
class Overcount:
    """One way in which the table may count people more than once."""

    column: str
    cause: str  # a sentence or two for the user, with the change that mends it
    evidence: Evidence
    true_share: float  # of the table's count, if this is so


class Copies(NamedTuple):
    """The rows that repeat an earlier row's cell and count."""

    rows: Bools
    are_certain: bool


def find_copies(table: CountTable) -> Copies:
    """Return the repeated rows, unless the table gives a cell several rows on purpose.

    It does if repeats have other counts, as when a finer table has lost a column; or if cells repeat any number of
    times, or with few distinct counts, as in a file with a row for each person.
    """
    no_copies = Copies(np.zeros(len(table.counts), dtype=bool), are_certain=False)
    cells = table.groups_apart_from([])
    rows = pd.DataFrame({"cell": cells, "count": table.counts})
    is_copy = rows.duplicated().to_numpy() & (table.counts > 0)
    is_repeat = rows.duplicated("cell").to_numpy() & (table.counts > 0)
    if not is_copy.any() or is_copy.sum() < (1 - _MOST_UNEQUAL_COPIES) * is_repeat.sum():
        return no_copies

    copies_of_cell = np.bincount(cells, is_copy)[np.unique(cells[table.counts > 0])]
    distinct_counts = len(np.unique(table.counts[is_copy]))
    if copies_of_cell.min() == copies_of_cell.max():
        return Copies(is_copy, are_certain=distinct_counts >= _FEWEST_DISTINCT_COUNTS)
    is_one_row_a_person = len(np.unique(copies_of_cell)) > 3 or 2 * distinct_counts < np.count_nonzero(copies_of_cell)
    return no_copies if is_one_row_a_person else Copies(is_copy, are_certain=False)


def overcount_by_copies(table: CountTable, copies: Bools, file_rows: Ints) -> Overcount:
    """Return the reading that these rows are repeated by mistake. `file_rows` are the table's rows in its file."""
    cause = f"An earlier row's cell and count come again {in_rows(file_rows[copies])}. If by mistake, delete them."
    return Overcount("count", cause, Evidence.SOME, true_share=_share_outside(table, copies))


def overcount_by_total(table: CountTable, level: Level) -> Overcount:
    """Return the reading that a suspected level is the total of the others."""
    if is_named_total(level.text):
        sign = "is named like a total, but is not the sum of the others"
        condition = f"{written_name(level.column)} == {written_level(level.text)}"
        advice = f"To use it alone, set {_keep_setting(condition)}; for the others, write != there."
    else:
        sign = "equals the sum of other levels"
        condition = f"{written_name(level.column)} != {written_level(level.text)}"
        advice = f"If it is their total, set {_keep_setting(condition)}."
    cause = f'In the column "{level.column}", the level "{level.text}" {sign}. {advice}'
    return Overcount(level.column, cause, Evidence.SOME, true_share=_share_outside(table, level.rows))


def overcounts_by_layers(table: CountTable, unused: list[str], wave_column: str | None) -> Iterator[Overcount]:
    """Yield a reading for each unused key whose levels may each count everybody, as years do.

    `wave_column` is the key that holds the study's waves, if the table is to serve for all of them.
    """
    for name in unused:
        key = table.keys[name]
        layers = _layers(table, key.codes, table.groups_apart_from([name]))
        if layers is None:
            continue

        if name == wave_column:
            evidence = Evidence.CERTAIN
        else:
            evidence = Evidence.SOME if _tells_time(name, key) or _are_equal(layers) else Evidence.NONE
        levels = sorted(key.levels[code] for code in np.unique(key.codes[table.counts > 0]))
        setting = _keep_setting(f"{written_name(name)} == {written_level(levels[-1])}")
        cause = (
            f'The table is summed over the column "{name}" ({first_few(levels)}), whose levels have much the same '
            f"counts. If each counts everyone, choose one, as with {setting}."
        )
        yield Overcount(name, cause, evidence, true_share=1 / len(layers))


def overcounts_by_repeated_cells(table: CountTable) -> Iterator[Overcount]:
    """Yield a reading if every cell comes as often, with much the same count, as when years have lost their column."""
    cells = table.groups_apart_from([])
    occurrences = pd.Series(cells).groupby(cells).cumcount().to_numpy()
    layers = _layers(table, occurrences, cells)
    if layers is not None:
        cause = (
            f"Each cell has {len(layers)} rows with much the same count, and no column tells them apart. "
            "If they count the same people, keep one row for each."
        )
        yield Overcount("count", cause, Evidence.SOME, true_share=1 / len(layers))


def _layers(table: CountTable, codes: Ints, groups: Ints) -> Floats | None:
    """Return the counts as an array of levels by groups, if each of several levels could be the whole population."""
    level_totals = np.bincount(codes, table.counts)
    present = np.flatnonzero(level_totals)
    if len(present) < 2 or level_totals.max() > _MOST_GROWTH * level_totals[present].min():
        return None

    is_in_every_level = np.bincount(groups, table.counts > 0) >= len(present)
    rows = is_in_every_level[groups]
    if table.counts[rows].sum() < _SHARE_IN_COMMON_GROUPS * table.counts.sum():
        return None
    common_groups, position = np.unique(groups[rows], return_inverse=True)
    layers = np.zeros((len(level_totals), len(common_groups)))
    np.add.at(layers, (codes[rows], position), table.counts[rows])
    return layers[present]


def _tells_time(name: str, key: Key) -> bool:
    if _NAME_OF_LIFE_EVENT.search(fold(name)):
        return False
    levels = [level for level in key.names if level != BLANK]
    return bool(_NAME_OF_TIME.search(fold(name))) or all(_LEVEL_WITH_YEAR.search(level) for level in levels)


def _are_equal(layers: Floats) -> bool:
    return bool((layers == layers[0]).all()) and len(np.unique(layers)) >= _FEWEST_DISTINCT_COUNTS


def _share_outside(table: CountTable, rows: Bools) -> float:
    return float(table.counts[~rows].sum() / table.counts.sum())


def _keep_setting(condition: str) -> str:
    return f"population.keep = {written_text(condition)}"
