"""Reads a file of known domain sizes. It has a row for each domain, with the columns of `by`, and `size`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.population.count_table import CountTable, Key
from surveyblend.inputs.population.margins import has_level
from surveyblend.inputs.population.total_rows import totals_outside_samples
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Wanted
from surveyblend.inputs.study.keys import Sample
from surveyblend.inputs.validation_rules import in_rows
from surveyblend.inputs.values.categories import as_categories, is_missing, level_key

Levels = tuple[str, ...]  # a domain's level of each variable in `by`
LevelKeys = tuple[str, ...]  # the same, without differences of spelling such as letter case or leading zeros
Aliases = Mapping[str, str]  # for a variable whose levels are value labels: each stored code's key, to its label's

_SIZE_COLUMN_NAMES = ("size", "N", "population", "population_size")


class ListedSize(NamedTuple):
    """One row of the file."""

    levels: Levels  # as written there
    size: float


class SizesFile(NamedTuple):
    """The rows of the file."""

    domains: dict[LevelKeys, ListedSize]  # by the keys of their levels
    totals: list[ListedSize]  # the rows that only add up others, which are no domains


def read_sizes(
    source: Source, variables: Mapping[str, Column], size_names: Sequence[str] = _SIZE_COLUMN_NAMES
) -> SizesFile:
    """Return the file's rows. `variables` are the samples' columns, by their names in `by`.

    The file may give a level by its code or by its label. Its column of sizes is the first of `size_names` that it has.
    """
    by = list(variables)
    aliases = [column.label_key_of_code for column in variables.values()]
    table = read_table(source, Sample(), Wanted((*by, *size_names)))
    by_columns = [column for column in map(table.find, by) if column]
    size_candidates = (table.find(name) for name in size_names if name not in by)
    size_column = next(filter(None, size_candidates), None)
    if len(by_columns) < len(by) or size_column is None:
        raise InputError(f"{source.name} needs the columns {', '.join(by)}, and {size_names[0]} (or N).")

    sizes = size_column.numbers()
    is_total = _rows_of_totals(sizes, by_columns, variables)
    _require_usable_rows(source.name, size_column, by_columns, is_total)
    factors = [as_categories(column.values) for column in by_columns]

    listed_sizes: dict[LevelKeys, ListedSize] = {}
    totals = []
    for row, size in enumerate(sizes.tolist()):
        levels = tuple(factor.levels[factor.codes[row]] if factor.codes[row] >= 0 else "(blank)" for factor in factors)
        if is_total[row]:
            totals.append(ListedSize(levels=levels, size=size))
            continue
        keys = tuple(map(_key_in_samples, levels, aliases))
        if keys in listed_sizes:
            raise InputError(f"{source.name}: row {row + 1} repeats a domain. Keep one row for each.")
        listed_sizes[keys] = ListedSize(levels=levels, size=size)
    return SizesFile(domains=listed_sizes, totals=totals)


def _rows_of_totals(sizes: Floats, by_columns: Sequence[Column], variables: Mapping[str, Column]) -> Bools:
    rows = np.arange(len(sizes))
    keys = {name: Key.from_column(column, rows) for name, column in zip(variables, by_columns, strict=True)}
    usable_sizes = np.where(np.isfinite(sizes) & (sizes >= 0), sizes, 0)
    return totals_outside_samples(CountTable(keys, usable_sizes), lambda name, level: has_level(variables[name], level))


def _require_usable_rows(file: str, size_column: Column, by_columns: Sequence[Column], is_total: Bools) -> None:
    sizes = size_column.numbers()
    has_usable_size = np.isfinite(sizes) & (sizes >= 0)
    lacks_a_level = np.any([is_missing(column.values) for column in by_columns], axis=0)
    unusable_rows = np.flatnonzero(~has_usable_size | (lacks_a_level & ~is_total))
    if len(unusable_rows):
        raise InputError(f"{file}: an empty level or unusable size {in_rows(unusable_rows)}.")
    if size_column.decimal == "?":
        raise InputError(f"{file}: sizes such as 1,234 are ambiguous. Write them without separators.")


def _key_in_samples(level: str, aliases: Aliases) -> str:
    """Return the key of the samples' level that the file means. A label may be a number, so labels come first."""
    key = level_key(level)
    is_a_label = key in aliases.values()
    return key if is_a_label else aliases.get(key, key)
