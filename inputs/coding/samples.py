"""Both samples in the study's terms, with the rules that they must meet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surveyblend.errors import Finding, InputError, collecting, refuse_errors
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.coding.conditions import evaluate_condition
from surveyblend.inputs.coding.design_columns import DesignColumns, read_design_columns
from surveyblend.inputs.coding.outcomes import Answers, read_outcomes
from surveyblend.inputs.coding.recoding import Recoder
from surveyblend.inputs.coding.rules import Rule
from surveyblend.inputs.coding.variables import read_variables
from surveyblend.inputs.plan import Plan, make_plan
from surveyblend.inputs.readers import read_table, refuse_idle_options
from surveyblend.inputs.readers.frames import read_frame
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import SIDES, Side, Study
from surveyblend.inputs.table import Column, Table, match_name
from surveyblend.inputs.values import is_missing, on_rows


class NobodyLeft(InputError):
    """A sample has no row to use. Beside other errors, this is only their consequence."""


@dataclass(frozen=True)
class InUse:
    """The rows that the estimates rest on, and the variables on those rows."""

    rows: Ints
    variables: dict[str, Column]


@dataclass(frozen=True)
class Sample:
    side: Side
    table: Table
    variables: dict[str, Column]
    in_population: Bools  # false only where `keep` is false
    kept: Bools  # that, and a weight above zero
    rules: tuple[Rule, ...]
    optional: frozenset[str]  # variables that only feed bands, whose own policy then decides

    @cached_property
    def in_use(self) -> InUse:
        used = self.kept.copy()
        needed = {name: each for name, each in self.variables.items() if name not in self.optional}
        for column in needed.values():
            used &= ~is_missing(column.values)
        if not len(rows := np.flatnonzero(used)):
            raise NobodyLeft(f"{self.table.file}: no row is left after keep, zero weights and missing values.")
        if len(rows) < len(used):
            needed = {name: replace(column, values=on_rows(column.values, rows)) for name, column in needed.items()}
        return InUse(rows, needed)

    @property
    def row_counts(self) -> dict[str, int]:
        read, population, kept = self.table.length, int(self.in_population.sum()), int(self.kept.sum())
        return {
            "read": read,
            "outside_keep": read - population,
            "zero_weight": population - kept,
            "dropped_for_missing_values": kept - len(self.in_use.rows),
            "used": len(self.in_use.rows),
        }


@dataclass(frozen=True)
class Samples:
    plan: Plan
    sources: Mapping[str, Source]
    a: Sample
    b: Sample
    answers: tuple[Answers, ...]
    design: DesignColumns
    findings: tuple[Finding, ...]

    @property
    def files(self) -> str:
        return f"{self.a.table.file} and {self.b.table.file}"

    @property
    def rescaling(self) -> float:
        """The factor for Sample A's weights: after `keep`, and before rows are dropped for missing values."""
        study = self.plan.study
        if not study.probability.rescale_weights or not study.population_size:
            return 1.0
        return study.population_size / float(self.design.numbers[study.probability.weight][self.a.kept].sum())


def read_samples(study: Study, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]) -> Samples:
    plan = make_plan(study)
    recoders = [
        Recoder(table, plan.expressions, findings=list(table.findings)) for table in _read(plan, sources, frames)
    ]
    weight, (table_a, table_b) = study.probability.weight, (recoder.table for recoder in recoders)
    if not table_a.find(weight) and match_name(weight, table_b.header, table_b.file):
        recoders[0].say("error", f'Only {table_b.file} has the weight "{weight}". Are the two files swapped?')
    design = read_design_columns(study.probability, recoders[0])
    readings, answers = read_variables(plan, recoders), read_outcomes(study, recoders)
    variables = [{name: pair[index].column for name, pair in readings.items()} for index in range(2)]
    lengths = [recoder.table.length for recoder in recoders]
    population = [np.ones(length, dtype=bool) for length in lengths]
    if (keep := study.keep) and all(plan.spellings[name] in readings for name in plan.expressions[keep].names):
        population = [truth != 0 for truth in evaluate_condition(plan, keep, variables, lengths, recoders[0].findings)]
    weights = design.numbers.get(weight)
    kept = [population[0] if weights is None else population[0] & (weights != 0), population[1]]
    optional = frozenset(name for name, each in plan.variables.items() if not each.missing and not each.source)
    a, b = (
        Sample(side, recoder.table, variables[index], population[index], kept[index], tuple(recoder.rules), optional)
        for index, (side, recoder) in enumerate(zip(SIDES, recoders, strict=True))
    )
    findings = tuple(dict.fromkeys(recoders[0].findings + recoders[1].findings))
    return Samples(plan, sources, a, b, tuple(answers), design, findings)


def _read(plan: Plan, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]) -> list[Table]:
    tables: list[Table] = []
    problems: list[Finding] = []
    for side in SIDES:
        options, wanted = plan.study.sample(side), plan.wanted(side)
        with collecting(problems):
            if side in frames:
                if options.path is None:
                    refuse_idle_options(side, "DataFrame", options)
                tables.append(read_frame(frames[side], f"the {side} sample", options, wanted))
            elif side in sources:
                tables.append(read_table(sources[side], options, wanted, sources.get(f"{side}.catalog")))
            else:
                raise InputError(f"{side}.path is required.")
    refuse_errors(problems)
    return tables
