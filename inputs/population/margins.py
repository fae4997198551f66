"""Defines `Margin`, a table of population counts, and the steps that its readers share.

Margins come from a file of margins, from a file of cells, or from a further survey. Whatever the source, their levels
are spelled as in the samples, so that the two can be matched.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Texts
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Origin
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, as_categories, level_key, on_rows
from surveyblend.inputs.variables.reading import derived
from surveyblend.inputs.variables.recoding import Reading, Recoder
from surveyblend.inputs.variables.table_labels import in_codes_of_samples

Cell = tuple[str, ...]  # a level of each of a margin's variables
TOTAL: Cell = ()  # the only cell of a margin that holds a numeric variable's total


class SurveyScores(NamedTuple):
    """What gives the sampling error of a margin that was estimated from a further survey."""

    survey: int  # its position among the study's further surveys, from 0
    scores: Floats  # a line for each count: the linearised value of that count on each of the survey's rows


@dataclass(frozen=True)
class Margin:
    """The number of people in each combination of some variables' levels; or one numeric variable's total."""

    variables: tuple[str, ...]
    counts: dict[Cell, float]
    file: str
    survey_scores: SurveyScores | None = None  # None if the counts are exact

    @property
    def is_total(self) -> bool:
        """Return whether this holds a numeric variable's total, and not counts of people."""
        return TOTAL in self.counts

    @property
    def name(self) -> str:
        """Return its variables as a file of margins writes them, such as `sex:region`."""
        return ":".join(self.variables)

    def scaled_to(self, population_size: float) -> Margin:
        """Return exact counts in the same proportions that add up to `population_size`. A total stays as it is."""
        if self.is_total:
            return self
        factor = population_size / (sum(self.counts.values()) or 1)
        counts = {cell: count * factor for cell, count in self.counts.items()}
        return Margin(variables=self.variables, counts=counts, file=self.file)


def require_counts(size: float, file: str) -> None:
    """Refuse a table whose counts add up to about 1 or 100, since those are proportions or percentages."""
    if abs(size - 1) < 0.02 or abs(size - 100) < 2:
        raise InputError(
            f"{file}: the counts total {size:.4g}, so they are shares. Multiply them up to numbers of people."
        )


def tally(columns: Mapping[str, Column], counts: Floats, kept: Bools, file: str) -> Margin:
    """Return the margin that adds up the `counts` of the `kept` rows, by their levels in `columns`."""
    rows = np.flatnonzero(kept)
    cell_of_row = zip(*(_level_of_rows(column, rows) for column in columns.values()), strict=True)

    count_by_cell: dict[Cell, float] = {}
    for cell, count in zip(cell_of_row, counts[rows].tolist(), strict=True):
        count_by_cell[cell] = count_by_cell.get(cell, 0) + count
    return Margin(variables=tuple(columns), counts=count_by_cell, file=file)


def _level_of_rows(column: Column, rows: Ints) -> Texts:
    categories = as_categories(on_rows(column.values, rows))
    levels = np.array([*categories.levels, ""], dtype=object)  # the missing code, −1, takes the empty text
    return np.asarray(levels[categories.codes])


def spelled_as_in_samples(column: Column, sample_column: Column) -> Categories:
    """Return a table's column with each level spelled as the samples spell it.

    A level is matched by its value label first, and then by its stored code. One that the samples lack keeps its own
    label, or its code if it has no label.
    """
    spelling_by_key = {level_key(level): level for level in as_categories(sample_column.values).levels}
    # Where the samples' levels are value labels, the codes behind those labels match too.
    spelling_by_code = {
        code: spelling_by_key[label]
        for code, label in sample_column.label_key_of_code.items()
        if label in spelling_by_key
    }
    spelling_by_key = spelling_by_code | spelling_by_key

    categories = as_categories(column.values)
    spellings = []
    for code in categories.levels:
        label = column.labels.get(level_key(code), code)
        spelling_of_code = spelling_by_key.get(level_key(code), label)
        spellings.append(spelling_by_key.get(level_key(label), spelling_of_code))
    return categories.renamed(spellings)


def has_level(sample_column: Column, level: str) -> bool:
    """Return whether the samples have a level that a table's text stands for, by its spelling or as its code."""
    keys = {level_key(sample_level) for sample_level in as_categories(sample_column.values).levels}
    return level_key(level) in keys or level_key(level) in sample_column.label_key_of_code


def read_variable(plan: Plan, name: str, recoder: Recoder, *, required: bool = False) -> Reading | None:
    """Return one of the study's variables from a file of cells or a further survey; None if the file lacks it.

    Its absence is also reported as an error if it is `required`, or if the study says how this file codes it.
    """
    variable = plan.variables[name]
    has_own_column = bool(variable.population or recoder.table.find(name))

    if variable.source and not has_own_column:
        source = read_variable(plan, plan.spellings[variable.source], recoder, required=required)
        if source is None:
            return None
        if variable.bands:
            source = recoder.numeric(source)
        return derived(name, variable, source, recoder)

    if not has_own_column and not required:
        return None
    question = recoder.question(name, variable.population or Origin(), f"variables.{name}.population")
    reading = recoder.read(name, question.origin, question.key)
    return reading and in_codes_of_samples(question, reading, recoder, spelled_as_in_samples)
