"""Counts of the population by level, spelled as in the samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Origin
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, as_categories, level_key, on_rows
from surveyblend.inputs.variables.reading import derived
from surveyblend.inputs.variables.recoding import Reading, Recoder

Cell = tuple[str, ...]


@dataclass(frozen=True)
class Margin:
    """Counts by some variables' levels, spelled as in the samples; or, with one empty cell, a variable's total."""

    variables: tuple[str, ...]
    counts: dict[Cell, float]
    file: str
    errors: tuple[int, Floats] | None = None  # a survey's number, and each count's scores on its rows

    @property
    def is_total(self) -> bool:
        return () in self.counts


def require_counts(size: float, file: str) -> None:
    if abs(size - 1) < 0.02 or abs(size - 100) < 2:
        raise InputError(
            f"{file}: the counts total {size:.4g}, so they are shares. Multiply them up to numbers of people."
        )


def tallied(columns: Mapping[str, Column], counts: Floats, kept: Bools, file: str) -> Margin:
    tally: dict[Cell, float] = {}
    for cell, count in zip(_cells(columns, np.flatnonzero(kept)), counts[kept].tolist(), strict=True):
        tally[cell] = tally.get(cell, 0) + count
    return Margin(tuple(columns), tally, file)


def _cells(columns: Mapping[str, Column], rows: np.ndarray) -> Iterator[Cell]:
    own = [as_categories(on_rows(column.values, rows)) for column in columns.values()]
    return zip(*(np.array([*each.levels, ""], dtype=object)[each.codes] for each in own), strict=True)


def scaled(margin: Margin, size: float) -> Margin:
    factor = size / sum(margin.counts.values())
    return Margin(margin.variables, {cell: count * factor for cell, count in margin.counts.items()}, margin.file)


def spelled(column: Column, theirs: Column) -> Categories:
    """A level that the samples lack keeps its own spelling."""
    own = as_categories(column.values)
    known = {level_key(level): level for level in as_categories(theirs.values).levels}
    known = {code: known[key] for code, key in theirs.aliases.items() if key in known} | known
    labelled = [column.labels.get(level_key(level), level) for level in own.levels]
    pairs = zip(own.levels, labelled, strict=True)
    return own.renamed([known.get(level_key(label), known.get(level_key(code), label)) for code, label in pairs])


def read_variable(plan: Plan, name: str, recoder: Recoder, required: bool = False) -> Reading | None:
    variable = plan.variables[name]
    if variable.source and not variable.population and not recoder.table.find(name):
        source = read_variable(plan, plan.spellings[variable.source], recoder, required)
        return source and derived(name, variable, recoder.numeric(source) if variable.bands else source, recoder)
    if not (required or variable.population or recoder.table.find(name)):
        return None
    return recoder.read(name, variable.population or Origin(), f"variables.{name}.population")
