"""Both samples in the study's terms, with the rules that they must meet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, is_every_row
from surveyblend.inputs.design.columns import DesignColumns, read_design_columns
from surveyblend.inputs.design.repeated_people import People, read_people
from surveyblend.inputs.outcomes.filters import Among, Filters
from surveyblend.inputs.outcomes.reading import Answers, read_outcomes
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Table, match_name
from surveyblend.inputs.sample_files import read_tables
from surveyblend.inputs.study.keys import SIDES, Side, Study
from surveyblend.inputs.study.plan import Plan, make_plan
from surveyblend.inputs.validation_rules import Rule
from surveyblend.inputs.values.categories import Values, as_categories, is_missing, on_rows
from surveyblend.inputs.variables.conditions import evaluate_condition
from surveyblend.inputs.variables.imputation import filled
from surveyblend.inputs.variables.reading import read_variables
from surveyblend.inputs.variables.recoding import Recoder


class NobodyLeft(InputError):
    """A sample has no row to use. Beside other errors, this is only their consequence."""


@dataclass(frozen=True)
class InUse:
    """The rows that the estimates rest on, and the variables on those rows."""

    rows: Ints  # a row that stands for several people is there as often
    variables: dict[str, Column]
    filled_in: dict[str, Bools]  # for each variable with such rows
    donors: Ints | None  # positions in `rows`, as `filled` gives them


@dataclass(frozen=True)
class Sample:
    side: Side
    table: Table
    variables: dict[str, Column]
    in_population: Bools  # false only where `keep` is false
    kept: Bools  # that, and a weight above zero
    rules: tuple[Rule, ...]
    optional: frozenset[str]  # variables that only feed bands, whose own policy then decides
    to_fill: frozenset[str]  # variables whose missing values are filled in; any other's drop the row
    undecided: Bools  # rows of which `keep` cannot tell
    others: tuple[Floats, ...]  # the answers and the weights, which help to fill in
    design: tuple[Values, ...]
    people: People | None = None

    @cached_property
    def in_use(self) -> InUse:
        used = self.kept & ~self.undecided
        needed = {name: each for name, each in self.variables.items() if name not in self.optional}
        for name, column in needed.items():
            missing = is_missing(column.values)
            if name not in self.to_fill or missing[used].all():
                used &= ~missing
        if not len(rows := np.flatnonzero(used)):
            raise NobodyLeft(f"{self.table.file}: no row is left after keep, zero weights and missing values.")
        if self.people and self.people.counts is not None:
            rows = rows.repeat(self.people.counts[rows])
        if not is_every_row(rows, len(used)):
            needed = {name: replace(column, values=on_rows(column.values, rows)) for name, column in needed.items()}
        gaps = {
            name: missing for name in self.to_fill & set(needed) if (missing := is_missing(needed[name].values)).any()
        }
        if any(each.all() for each in gaps.values()):
            raise NobodyLeft(f"{self.table.file}: a variable is missing in every row that is left.")
        if not gaps:
            return InUse(rows, needed, gaps, None)
        others, design = [each[rows] for each in self.others], [on_rows(each, rows) for each in self.design]
        needed, donors = filled(needed, others, design)
        return InUse(rows, needed, gaps, donors)

    @property
    def row_counts(self) -> dict[str, int]:
        read, population, kept = self.table.length, int(self.in_population.sum()), int(self.kept.sum())
        rows, repeats = self.in_use.rows, int(self.people.repeats.sum()) if self.people else 0
        first = np.diff(rows, prepend=-1) > 0
        return {
            "read": read,
            "outside_keep": read - population,
            "zero_weight": population - kept - repeats,
            "dropped_for_missing_values": kept - int(first.sum()),
            "used": int(first.sum()),
            "repeats": repeats,
            "filled_in": int((np.any(list(self.in_use.filled_in.values()), axis=0) & first).sum()),
        }


@dataclass(frozen=True)
class Samples:
    plan: Plan
    sources: Mapping[str, Source]
    a: Sample
    b: Sample
    answers: tuple[Answers, ...]
    among: Mapping[str, Among]  # by the outcome's key in the study
    design: DesignColumns
    findings: tuple[Finding, ...]
    population: Population | None  # unless its cells are Sample A's side

    @cached_property
    def population_size(self) -> float | None:
        if self.population or self.plan.study.has_a:
            return self.population.size if self.population else self.plan.study.population_size
        return float(self.design.numbers["count"][self.parts_of_a[-1]].sum())

    def waves(self, sample: Sample) -> Ints:
        """Each row's wave, as the position of its level; 0 in a study without waves."""
        column = sample.variables.get(self.plan.wave_variable or "")
        return as_categories(column.values).codes if column else np.zeros(sample.table.length, dtype=int)

    @property
    def clusters_of_a(self) -> Ints | None:
        """Each row's cluster at the first stage, if Sample A has any."""
        settings, codes = self.plan.study.probability, self.design.codes
        if not settings.clusters:
            return None
        own = codes[settings.clusters[0]].codes.astype(np.int64)
        own = own * len(codes[settings.strata].levels) + codes[settings.strata].codes if settings.strata else own
        return np.unique(own, return_inverse=True)[1]

    @cached_property
    def parts_of_a(self) -> list[Ints]:
        """The rows that `keep` leaves, by wave: each part stands for the whole population."""
        waves = self.waves(self.a)
        return [np.flatnonzero(self.a.kept & (waves == each)) for each in np.unique(waves[self.a.kept])]

    @property
    def files(self) -> str:
        return f"{self.a.table.file} and {self.b.table.file}"

    @cached_property
    def rescaling(self) -> Floats:
        """The factor for each of Sample A's weights: after `keep`, and before rows are dropped for missing values."""
        settings, waves = self.plan.study.probability, self.waves(self.a)
        factors = np.ones(len(waves))
        if (settings.rescale_weights or settings.rake) and self.population_size:
            for rows in self.parts_of_a:
                factors[waves == waves[rows[0]]] = (
                    self.population_size / self.design.numbers[settings.weight][rows].sum()
                )
        return factors


def read_samples(study: Study, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]) -> Samples:
    plan = make_plan(study)
    study = plan.study
    recoders = [
        Recoder(table, plan.expressions, findings=list(table.findings)) for table in read_tables(plan, sources, frames)
    ]
    weight, (table_a, table_b) = study.probability.weight, (recoder.table for recoder in recoders)
    if study.has_a and not table_a.find(weight) and match_name(weight, table_b.header, table_b.file):
        recoders[0].say("error", f'Only {table_b.file} has the weight "{weight}". Are the two files swapped?')
    readings, answers = read_variables(plan, recoders), read_outcomes(study, recoders)
    variables = [{name: pair[index].column for name, pair in readings.items()} for index in range(2)]
    lengths = [recoder.table.length for recoder in recoders]
    truths = [np.ones(length) for length in lengths]
    if (keep := study.keep) and all(plan.spellings[name] in readings for name in plan.expressions[keep].names):
        truths = evaluate_condition(plan, keep, variables, lengths, recoders[0].findings)
    for at, (side, recoder) in enumerate(zip(SIDES, recoders, strict=True)):
        if own_keep := getattr(study, side).keep:
            truths[at] = np.where(recoder.chosen(own_keep), truths[at], 0)
    among = Filters(plan, variables, lengths, answers, recoders[0].findings).read()
    population = [truth != 0 for truth in truths]
    waves = variables[1].get(plan.wave_variable or "")
    people = read_people(
        study.nonprobability, recoders[1], population[1], as_categories(waves.values).codes if waves else None
    )
    if study.margins_only:
        design = DesignColumns(
            {weight: np.ones(lengths[0]) if people.counts is None else people.counts.astype(float)}, {}, ()
        )
    else:
        design = read_design_columns(study.probability, recoders[0], ~population[0])
    kept = [population[0], population[1] & ~people.repeats]
    others = [[each.a for each in answers if each.a is not None], [each.b for each in answers]]
    if (weights := design.numbers.get(weight)) is not None:
        kept[0], others[0] = kept[0] & (weights != 0), [*others[0], weights]
    if people.counts is not None:
        kept[1] &= people.counts != 0
    optional = frozenset(name for name, each in plan.variables.items() if not each.missing and not each.source)
    # Sample A keeps every row that it can: without them its own estimate would describe other people.
    to_fill = plan.with_policy("drop", "impute"), plan.with_policy("impute")
    designs: list[list[Values]] = [[*design.codes.values(), *design.numbers.values()], []]
    if people.clusters is not None:
        designs[1].append(people.clusters.astype(float))
    a, b = (
        Sample(
            side,
            recoders[at].table,
            variables[at],
            population[at],
            kept[at],
            tuple(recoders[at].rules),
            optional,
            to_fill[at],
            np.isnan(truths[at]),
            tuple(others[at]),
            tuple(designs[at]),
            people if at else None,
        )
        for at, side in enumerate(SIDES)
    )
    if study.margins_only:  # Sample B's rows carry the margins
        a = replace(b, side="probability", rules=(), people=None)
    tables = None
    if study.population and (study.has_a or study.margins_only):
        tables = Population(plan, sources, variables[1]).read()
    findings = tuple(dict.fromkeys(recoders[0].findings + recoders[1].findings + (tables.findings if tables else [])))
    return Samples(plan, sources, a, b, tuple(answers), among, design, findings, tables)
