"""Reads a file of population margins, which has the columns `variable`, `level` and `count`.

variable,level,count
sex,Female,255000                  one level of a margin
sex:region,Female:North,86700      a joint margin joins its variables, and their levels, with colons
age,,23950000                      a row with no level is a numeric variable's total
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.population.count_table import CountTable, Key
from surveyblend.inputs.population.margins import TOTAL, Margin, has_level, spelled_as_in_samples, tally
from surveyblend.inputs.population.total_rows import totals_outside_samples
from surveyblend.inputs.population.total_signs import is_named_total
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import Rule
from surveyblend.inputs.values.categories import Categories, as_categories
from surveyblend.inputs.variables.recoding import Reading, Recoder


class PublishedMargin(NamedTuple):
    """A margin as the file gives it, before it is scaled to agree with the others."""

    margin: Margin
    people: float  # the sum of its counts
    count_of_totals: float = 0  # the sum of its rows that only add up others, which are left out


@dataclass(frozen=True)
class MarginsFile:
    """An open file of margins, with what is needed to put it in the study's terms."""

    plan: Plan
    variables: Mapping[str, Column]  # the samples', whose spelling of each level the margins take
    recoder: Recoder  # the file, which collects its rules and findings

    def margins(self, variable_column: Reading, level_column: Reading, counts: Floats) -> Iterator[PublishedMargin]:
        """Yield each margin whose variables the study has, and then warn of the others.

        One table serves every wave, so a margin by the wave variable is not used either.
        """
        file = self.recoder.table.file
        margin_of_row = as_categories(variable_column.column.values)
        levels = as_categories(level_column.column.values)
        self.recoder.rules.append(
            Rule(
                "present",
                variable_column.place,
                margin_of_row,
                "a missing value",
                "Name the variable.",
                excused=counts == 0,
            )
        )
        # Two spellings of a name, such as `Sex` and `sex`, make one margin.
        margin_of_row = margin_of_row.renamed([self._in_study_spelling(name) for name in margin_of_row.levels])

        unused_margins = []
        for margin_code, margin_name in enumerate(margin_of_row.levels):
            names = self._study_variables(margin_name)
            if names is None or self.plan.wave_variable in names:
                unused_margins.append(margin_name)
                continue

            rows = np.flatnonzero(margin_of_row.codes == margin_code)
            level_codes = levels.codes[rows]
            is_total = len(names) == 1 and len(rows) == 1 and level_codes[0] < 0
            if is_total:
                margin = Margin(variables=names, counts={TOTAL: float(counts[rows[0]])}, file=file)
                yield PublishedMargin(margin, people=np.nan)
            else:
                level_texts = [levels.levels[code] if code >= 0 else "" for code in level_codes]
                yield self._margin_of_counts(names, level_texts, counts[rows])

        if unused_margins:
            message = (
                f"{file}: the study has no variable for {first_few(unused_margins)}, whose margins are not used. "
                "To use one, declare it under [variables]."
            )
            self.recoder.findings.append(Finding("warning", message, code="unused_margins"))

    def _study_variable(self, written: str) -> str | None:
        return match_name(written.strip(), self.variables, "study")

    def _in_study_spelling(self, margin_name: str) -> str:
        return ":".join(self._study_variable(part) or part for part in margin_name.split(":"))

    def _study_variables(self, margin_name: str) -> tuple[str, ...] | None:
        """Return the study's variables that a margin's name lists; None if the study lacks any of them."""
        matches = [self._study_variable(part) for part in margin_name.split(":")]
        return tuple(filter(None, matches)) if all(matches) else None

    def _margin_of_counts(self, names: tuple[str, ...], level_texts: Sequence[str], counts: Floats) -> PublishedMargin:
        """Return the margin of the variables `names`, from the `level` and `count` of its rows in the file."""
        file = self.recoder.table.file
        is_joint = len(names) > 1  # otherwise a colon is part of the level
        cells = [text.split(":") if is_joint else [text] for text in level_texts]

        if len(set(level_texts)) < len(level_texts):
            advice = "If the file has several years or areas, choose one with population.keep."
            raise InputError(f"{file}: each level of {':'.join(names)} needs one row, but some have more. {advice}")

        is_total = self._rows_of_totals(names, cells, counts)
        count_of_totals = float(counts[is_total].sum())
        cells = list(compress(cells, ~is_total))
        counts = counts[~is_total]
        if not all(len(cell) == len(names) and all(cell) for cell in cells):
            raise InputError(f"{file}: each level of {':'.join(names)} needs one row, with one part a variable.")

        columns = {}
        for position, name in enumerate(names):
            columns[name] = self._column(name, [cell[position] for cell in cells])
        return PublishedMargin(tally(columns, counts, counts > 0, file), float(counts.sum()), count_of_totals)

    def _rows_of_totals(self, names: tuple[str, ...], cells: list[list[str]], counts: Floats) -> Bools:
        """Return which of a margin's rows only add up others. A joint margin's grand total may have just one part."""
        whole_cells = [cell if len(cell) == len(names) else [cell[0]] * len(names) for cell in cells]
        keys = {
            name: Key.from_texts(levels) for name, levels in zip(names, zip(*whole_cells, strict=True), strict=True)
        }

        def is_in_samples(name: str, level: str) -> bool:
            origin = self.plan.variables[name].population
            if origin and origin.recode:  # any level may then be one of theirs
                return bool(level) and not is_named_total(level)
            return has_level(self.variables[name], level)

        return totals_outside_samples(CountTable(keys, counts), is_in_samples)

    def _column(self, name: str, level_of_row: Sequence[str]) -> Column:
        """Return one variable's levels in a margin's rows, after any recode, and spelled as in the samples."""
        file = self.recoder.table.file
        as_written = Categories(np.arange(len(level_of_row)), tuple(level_of_row))
        reading = Reading(Column(as_written.renamed([level.strip() for level in level_of_row])), file)

        origin = self.plan.variables[name].population
        if origin and origin.recode:
            # These rows are only some of the file's, so the recode's rule must not join the rules for the whole file.
            scratch_recoder = Recoder(self.recoder.table, {})
            reading = scratch_recoder.recoded(reading, origin.recode, f"variables.{name}.population")
            if reading.refused is not None and reading.refused.any():
                unlisted = first_few(np.array(level_of_row)[reading.refused])
                raise InputError(f"{file}: variables.{name}.population.recode does not list {unlisted}.")
        return Column(spelled_as_in_samples(reading.column, self.variables[name]))
