"""Both samples in the study's terms, with the rules that they must meet.

Sample A is the probability sample, and Sample B the nonprobability one. In a study without Sample A, a population
table's cells take its place, with their counts as weights; if there are only margins, Sample B's rows do.

A file's rows are narrowed in three steps. Those *in the population* are not ruled out by the study's `keep` condition.
Those *kept* also have a weight above zero, and repeat nobody. Those *in use* also have every variable, as read or
filled in, and are known to meet `keep`. Arrays cover every row of the file, except in `InUse`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, is_every_row
from surveyblend.inputs.cross_checks import CrossCheck
from surveyblend.inputs.design.columns import DesignColumns
from surveyblend.inputs.design.repeated_people import People
from surveyblend.inputs.outcomes.filters import Among
from surveyblend.inputs.outcomes.reading import Answers
from surveyblend.inputs.population.overcounts import Overcount
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.study.keys import Side
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import Rule
from surveyblend.inputs.values.categories import Values, as_categories, is_missing, on_rows
from surveyblend.inputs.variables.areas import AreaTable
from surveyblend.inputs.variables.imputation import impute


class NobodyLeft(InputError):
    """A sample has no row to use. Beside other errors, this is only their consequence."""


@dataclass(frozen=True)
class InUse:
    """The rows that the estimates rest on, and the variables on those rows."""

    rows: Ints  # rows of the file, in order; a row that stands for several people is there as often
    variables: dict[str, Column]
    filled_in: dict[str, Bools]  # where each variable was filled in, for the variables that were
    donors: Ints | None  # see `Imputed.donors`; they are positions in `rows`


@dataclass(frozen=True)
class Sample:
    """One sample's file, its variables after recoding, and what decides which of its rows are used."""

    side: Side
    table: Table
    variables: dict[str, Column]
    in_population: Bools  # false only where `keep` is false
    kept: Bools
    undecided: Bools  # rows of which `keep` cannot tell, for want of a value
    rules: tuple[Rule, ...]
    only_sources: frozenset[str]  # variables that only feed derived ones, whose own policy for missing values decides
    to_fill: frozenset[str]  # variables whose missing values are filled in; any other's drop the row
    answers_and_weights: tuple[Floats, ...]  # the answers and the weights, which help to fill in
    design_columns: tuple[Values, ...]  # they put the rows in an order for filling in
    people: People | None = None  # Sample B's ids, clusters and counts

    @cached_property
    def in_use(self) -> InUse:
        """Return the rows in use and their variables, with the gaps filled in. Raise `NobodyLeft` if there are none."""
        variables = {name: column for name, column in self.variables.items() if name not in self.only_sources}
        rows = self._usable_rows(variables)
        if not is_every_row(rows, self.table.row_count):
            for name, column in variables.items():
                variables[name] = replace(column, values=on_rows(column.values, rows))

        missing = {name: is_missing(column.values) for name, column in variables.items() if name in self.to_fill}
        gaps = {name: is_gap for name, is_gap in missing.items() if is_gap.any()}
        if not gaps:
            return InUse(rows, variables, filled_in={}, donors=None)
        if any(is_gap.all() for is_gap in gaps.values()):
            raise NobodyLeft(f"{self.table.file}: a variable is missing in every row that is left.")

        imputed = impute(
            variables,
            further_predictors=[values[rows] for values in self.answers_and_weights],
            design_columns=[on_rows(values, rows) for values in self.design_columns],
        )
        return InUse(rows, imputed.variables, filled_in=gaps, donors=imputed.donors)

    def _usable_rows(self, variables: Mapping[str, Column]) -> Ints:
        usable = self.kept & ~self.undecided
        for name, column in variables.items():
            missing = is_missing(column.values)
            can_be_filled = name in self.to_fill and not missing[usable].all()
            if not can_be_filled:
                usable &= ~missing

        rows = np.flatnonzero(usable)
        if len(rows) == 0:
            raise NobodyLeft(f"{self.table.file}: no row is left after keep, zero weights and missing values.")
        if self.people and self.people.counts is not None:
            return rows.repeat(self.people.counts[rows])
        return rows

    @property
    def row_counts(self) -> dict[str, int]:
        """Return how many of the file's rows were read, left out for each reason, used, and filled in."""
        in_population = int(self.in_population.sum())
        kept = int(self.kept.sum())
        repeats = int(self.people.repeats.sum()) if self.people else 0

        # A row that stands for several people counts once.
        is_first_copy = np.diff(self.in_use.rows, prepend=-1) > 0
        is_filled_in = np.any(list(self.in_use.filled_in.values()), axis=0)
        used = int(is_first_copy.sum())
        return {
            "read": self.table.row_count,
            "outside_keep": self.table.row_count - in_population,
            "zero_weight": in_population - kept - repeats,
            "dropped_for_missing_values": kept - used,
            "used": used,
            "repeats": repeats,
            "filled_in": int((is_filled_in & is_first_copy).sum()),
        }


@dataclass(frozen=True)
class Samples:
    """Everything that was read for a study, before it is validated."""

    plan: Plan
    sources: Mapping[str, Source]
    a: Sample
    b: Sample
    answers: tuple[Answers, ...]
    among: Mapping[str, Among]  # whom each outcome with an `among` condition describes, by its key in the study
    design: DesignColumns  # Sample A's weights, strata and clusters
    findings: tuple[Finding, ...]
    population: Population | None  # the population table, unless its cells take Sample A's place
    cross_checks: tuple[CrossCheck, ...] = ()  # those that arose while the files were read
    unused_in_a: Mapping[str, Column] = field(default_factory=dict)  # see `overlooked_columns`
    overcounts: tuple[Overcount, ...] = ()  # how the population's cells may count people more than once
    areas: AreaTable | None = None  # the file of areas, if the study has one

    @cached_property
    def population_size(self) -> float | None:
        """Return the size of the population that `keep` leaves, if a table or the study gives it."""
        if self.population:
            return self.population.size
        if self.plan.study.has_a:
            return self.plan.study.population_size
        cells_of_last_wave = self.kept_rows_by_wave[-1]
        return float(self.design.numbers["count"][cells_of_last_wave].sum())

    def waves(self, sample: Sample) -> Ints:
        """Return each row's wave, as the position of its level; 0 in a study without waves."""
        waves = wave_codes(self.plan, sample.variables)
        return np.zeros(sample.table.row_count, dtype=int) if waves is None else waves

    @property
    def clusters_of_a(self) -> Ints | None:
        """Return each row's first-stage cluster, numbered across the strata; None if Sample A has no clusters."""
        return self.design.first_stage_clusters

    @cached_property
    def kept_rows_by_wave(self) -> list[Ints]:
        """Return Sample A's kept rows, wave by wave. Each part stands for the whole population."""
        waves = self.waves(self.a)
        return [np.flatnonzero(self.a.kept & (waves == wave)) for wave in np.unique(waves[self.a.kept])]

    @cached_property
    def rows_in_largest_wave_of_b(self) -> int:
        """Return the most rows in use that Sample B has in any wave. No population can be smaller."""
        waves = self.waves(self.b)[self.b.in_use.rows]
        return int(np.bincount(waves + 1).max())

    @property
    def files(self) -> str:
        """Return the names of both files, for a message."""
        return f"{self.a.table.file} and {self.b.table.file}"

    @cached_property
    def rescaling(self) -> Floats:
        """Return the factor for each of Sample A's weights, which is 1 unless the study has them rescaled or raked.

        It makes each wave's weights total the population's size: after `keep`, and before rows are dropped for
        missing values.
        """
        settings = self.plan.study.probability
        waves = self.waves(self.a)
        factors = np.ones(len(waves))
        if (settings.rescale_weights or settings.rake) and self.population_size:
            for rows in self.kept_rows_by_wave:
                total = self.design.weights[rows].sum()
                factors[waves == waves[rows[0]]] = self.population_size / total
        return factors


def wave_codes(plan: Plan, variables: Mapping[str, Column]) -> Ints | None:
    """Return each row's wave, as the position of its level; None in a study without waves."""
    column = variables.get(plan.wave_variable or "")
    return as_categories(column.values).codes if column else None
