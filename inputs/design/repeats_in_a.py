"""Warns of people who are in Sample A more than once, where the study does not allow for that.

A *copy* is the whole sample over again, as a file of multiple imputations stacks several. Copies show in a column that
numbers them, in an id, or in the rows' contents alone. Other repeats show in an id, or in equal rows. This file words
the warnings. The tests are in `copy_statistics`, and `ids_in_a` says when a design *covers* a repeat.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.estimators.reasons import Code, because
from surveyblend.inputs.design.combined_columns import crossed_codes
from surveyblend.inputs.design.copy_statistics import (
    RowContents,
    copies_of_everyone,
    equal_rows_recur,
    repeats_are_alike,
    varies_within,
)
from surveyblend.inputs.design.dependence_warnings import Doubt
from surveyblend.inputs.design.ids_in_a import Repeats, advice_on_repeats, are_covered, declared_people, find_repeats
from surveyblend.inputs.design.overlooked_columns import LIKELY_COPIES
from surveyblend.inputs.design.repeated_people import LIKELY_IDS
from surveyblend.inputs.readers.table import match_patterns
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.column_lists import combined_name
from surveyblend.inputs.values.categories import Categories, Values, as_categories, on_rows

_REPEATS = because(Code.REPEATED_PEOPLE_IN_A, "people seem to appear more than once in Sample A")

_FEWEST_ROWS_IN_A_COPY = 20
_FEWEST_IDS_WITHOUT_THE_NAME = 100  # a column with fewer values, each equally often, more likely holds strata
_LEAST_REPEATED_PART = 0.03  # of the rows; fewer repeats do not matter
_FEWEST_LEVELS_OF_AREAS = 20  # a variable with so many levels may be areas, whose sample sizes the design fixed


class _IdColumn(NamedTuple):
    """A column that may tell people apart."""

    name: str
    codes: Ints
    is_called_id: bool  # by its name, or by `probability.id`


def repeat_doubt(samples: Samples) -> Doubt | None:
    """Return the doubt that best explains any repeats in Sample A; None if there seem to be none."""
    if not samples.plan.study.has_a:
        return None
    return next(_RepeatSearch(samples).doubts(), None)


class _RepeatSearch:
    """Holds the columns of Sample A's kept rows, and looks for repeats in them."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self._file = samples.a.table.file
        self._rows = np.flatnonzero(samples.a.kept)
        self._waves = samples.waves(samples.a)
        self._unused = {name: _codes(column.values) for name, column in samples.unused_in_a.items()}

        self._units = self._find_units()
        self._first_row_of_own_unit = np.unique(self._units, return_index=True)[1][self._units]
        # These span the whole file.
        self._answers: list[Values] = [answers.a for answers in samples.answers if answers.a is not None]
        self._covariates = self._varying_within_units([column.values for column in samples.a.variables.values()])

    def doubts(self) -> Iterator[Doubt]:
        """Yield a doubt for each sign of repeats, starting with those that can name a column."""
        for name in match_patterns(LIKELY_COPIES, list(self._unused)):
            copy_count = self._copies_numbered_by(name)
            if copy_count > 1:
                yield self._copies_doubt(copy_count, f'"{name}" numbers {copy_count} sets of rows of one size', name)

        for id_column in self._id_columns():
            yield from self._id_doubts(id_column)

        # Repeats of the study's own id were judged above. An id without any may only number the stacked rows.
        people = declared_people(self._samples.design)
        if people is None or not len(find_repeats(people, self._samples.a.kept, self._waves).rows):
            yield from self._content_doubts()

    def _find_units(self) -> Ints:
        """Return a code for each kept row's unit: its wave, stratum, clusters and areas together."""
        groupings = [self._waves, *(groups.codes for groups in self._samples.design.codes.values())]
        for column in self._samples.a.variables.values():
            if isinstance(column.values, Categories) and len(column.values.levels) >= _FEWEST_LEVELS_OF_AREAS:
                groupings.append(column.values.codes)
        return crossed_codes([codes[self._rows] for codes in groupings])

    def _varying_within_units(self, columns: list[Values]) -> list[Values]:
        return [values for values in columns if varies_within(on_rows(values, self._rows), self._first_row_of_own_unit)]

    def _copies_numbered_by(self, name: str) -> int:
        """Return how many of the column's values are in use, if it splits the file into equal parts; or else 1."""
        codes = self._unused[name]
        if not 2 <= _count_equal_groups(codes) <= len(codes) / _FEWEST_ROWS_IN_A_COPY:
            return 1
        return min(len(np.unique(codes[rows])) for rows in self._samples.kept_rows_by_wave)

    def _id_columns(self) -> Iterator[_IdColumn]:
        design = self._samples.design
        people = declared_people(design)
        if people is not None:
            yield _IdColumn(combined_name(design.settings.id or ""), people, is_called_id=True)
            return

        columns = self._unused | {name: design.codes[name].codes for name in design.settings.clusters}
        id_names = match_patterns(LIKELY_IDS, list(columns))
        for name in id_names:
            yield _IdColumn(name, columns[name], is_called_id=True)
        for name, codes in self._unused.items():
            if name not in id_names and _count_equal_groups(codes) >= _FEWEST_IDS_WITHOUT_THE_NAME:
                yield _IdColumn(name, codes, is_called_id=False)

    def _id_doubts(self, id_column: _IdColumn) -> Iterator[Doubt]:
        design = self._samples.design
        if np.bincount(id_column.codes + 1)[1:].max(initial=0) < 2:
            return
        repeats = find_repeats(id_column.codes, self._samples.a.kept, self._waves)
        if len(repeats.rows) < _LEAST_REPEATED_PART * len(self._rows):
            return

        uncovered_part = np.count_nonzero(~are_covered(repeats, design)) / len(self._rows)
        is_covered = uncovered_part < _LEAST_REPEATED_PART
        answer_alike = repeats_are_alike(repeats, self._answers)
        if is_covered:  # a person may well have a row for each day or visit, so only equal answers suggest copies
            are_same_people = id_column.is_called_id and answer_alike
        else:
            are_same_people = answer_alike or repeats_are_alike(repeats, self._covariates)
        if not are_same_people:
            return

        copy_count = _rows_of_everyone(repeats, len(self._rows))
        if copy_count > 1:
            sign = f'each value of "{id_column.name}" has {copy_count} rows, which are alike'
            yield self._copies_doubt(copy_count, sign, id_column.name)
        elif not is_covered:
            message = (
                f"{self._samples.a.table.place(id_column.name)} looks like an id, and {uncovered_part:.0%} of its rows "
                f"repeat somebody, so intervals are too narrow. {advice_on_repeats(design, id_column.name)} "
                f'With probability.id = "{id_column.name}", repeats are refused.'
            )
            yield Doubt(Finding("warning", message, code="undeclared_id_in_a", subject=id_column.name), _REPEATS)

    def _content_doubts(self) -> Iterator[Doubt]:
        weights = self._samples.design.weights
        contents = RowContents(
            waves=self._waves[self._rows],
            units=self._units,
            weights=weights[self._rows],
            covariates=[on_rows(values, self._rows) for values in self._covariates],
            answers=[on_rows(values, self._rows) for values in self._varying_within_units(self._answers)],
        )
        copy_count = copies_of_everyone(contents)
        if copy_count > 1:
            yield self._copies_doubt(copy_count, f"like rows come in sets of {copy_count}")

        weights_vary = bool(self._varying_within_units([weights]))
        if self._samples.design.ids is None and equal_rows_recur(contents, weights_vary_within_units=weights_vary):
            message = (
                f"{self._file}: rows repeat far more evenly than chance allows, as if people appear more than once. "
                "Intervals are then too narrow. Name the column that tells people apart in probability.id. If the "
                "file stacks imputed copies, their variance is not supported: estimate from one copy at a time."
            )
            yield Doubt(Finding("warning", message, code="repeated_rows_in_a"), _REPEATS)

    def _copies_doubt(self, copy_count: int, sign: str, subject: str = "") -> Doubt:
        message = (
            f"{self._file} seems to stack {copy_count} copies of one sample, as multiple imputation does: {sign}. "
            "The variance of stacked imputations is not supported, so intervals are too narrow. "
            f"Estimate from each copy alone, {self._how_to_choose_a_copy(copy_count)}, and combine the results by "
            "Rubin's rules. Each copy's weights must total the population: if they were divided among the copies, "
            "give population_size and probability.rescale_weights = true. If the rows are not imputations but repeat "
            "people, name them in probability.id, and remove the repeats or cover them with probability.clusters."
        )
        return Doubt(Finding("warning", message, code="stacked_copies", subject=subject), _REPEATS)

    def _how_to_choose_a_copy(self, copy_count: int) -> str:
        # Rows that `keep` leaves out stay in the design. That is harmless in a cluster, but distorts a stage of rows.
        settings = self._samples.design.settings
        rows_are_sampled = len(settings.fpc) > len(settings.clusters) or bool(settings.strata and not settings.clusters)
        can_keep = not rows_are_sampled and not settings.sampling

        for name, codes in self._unused.items():
            if can_keep and self._copies_numbered_by(name) == copy_count and self._has_equal_weight_totals(codes):
                column = as_categories(self._samples.unused_in_a[name].values)
                return f'as with probability.keep = "{_condition_for_last_level(name, column)}"'
        return "in a file of its own"

    def _has_equal_weight_totals(self, codes: Ints) -> bool:
        totals = np.bincount(codes, self._samples.design.weights)
        return bool(np.allclose(totals, totals[0], rtol=0.01))


def _codes(values: Values) -> Ints:
    """Return a code for each row's value, which is −1 where missing. Unlike `as_categories`, this spells no levels."""
    return values.codes if isinstance(values, Categories) else np.asarray(pd.factorize(values)[0])


def _count_equal_groups(codes: Ints) -> int:
    """Return the number of distinct codes, if none is missing and all are equally common; or else 0."""
    if (codes < 0).any():
        return 0
    counts = np.bincount(codes)
    return 0 if np.ptp(counts) else len(counts)


def _rows_of_everyone(repeats: Repeats, row_count: int) -> int:
    """Return how many rows each person has, if that is the same for all; or else 1."""
    further_rows = np.unique(repeats.first_rows, return_counts=True)[1]
    everyone_repeats = len(further_rows) + len(repeats.rows) == row_count
    return int(further_rows[0]) + 1 if everyone_repeats and not np.ptp(further_rows) else 1


def _condition_for_last_level(name: str, column: Categories) -> str:
    """Return a condition that chooses one copy. It is the last, since copy 0 is often the data before imputation."""
    quoted_name = name if name.isidentifier() else f"`{name}`"
    level = column.levels[-1]
    # A text is data, which no stored message may quote.
    return f"{quoted_name} == {level if level.isdigit() else '…'}"
