"""The census cells over which the multilevel model's predictions are averaged, and which domain each lies in."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.domains.groupings import domain_label
from surveyblend.inputs.population.known_sizes import defining_names
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Domains
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, as_categories
from surveyblend.inputs.variables.conditions import evaluate_condition


@dataclass(frozen=True)
class CensusCells:
    """The cells that count somebody, with those of the study's variables that their file has."""

    file: str
    variables: Mapping[str, Column]
    count: Floats
    cells_of_domain: Mapping[str, Ints]  # by label
    described: Mapping[str, Floats]  # see `Census.described`


def census_cells(samples: Samples, domains: Sequence[Domain], findings: list[Finding]) -> CensusCells | None:
    """Return the study's cells; None if it has none, or if they cannot tell some domain. That adds a warning."""
    plan = samples.plan
    if not plan.study.has_a:  # the cells are then on Sample A's side
        in_use = samples.a.in_use
        members = {domain.label: np.searchsorted(in_use.rows, domain.rows.a) for domain in domains}
        count = samples.design.numbers["count"][in_use.rows]
        return CensusCells(samples.a.table.file, in_use.variables, count, members, _described(plan, in_use.variables))

    table = samples.population.cells if samples.population else None
    if table is None:
        return None
    absent = sorted({name for entry in plan.study.domains for name in defining_names(plan, entry)} - {*table.variables})
    if absent:
        message = (
            f'{table.file} lacks "{absent[0]}", which defines some domains. So that all domains agree, the multilevel '
            "model is averaged over Sample A and not over these cells, which is less precise."
        )
        findings.append(Finding("warning", message, code="multilevel_ignores_cells", subject=absent[0]))
        return None

    levels_by_variable = zip(table.variables, zip(*table.counts, strict=True), strict=True)
    variables = {name: _column(levels, samples.b.variables[name]) for name, levels in levels_by_variable}
    count = np.array(list(table.counts.values()))

    cells_of_domain: dict[str, Ints] = {domain.label: np.zeros(0, dtype=np.intp) for domain in domains}
    cells_of_domain["all"] = np.arange(len(count))
    for entry in plan.study.domains:
        cells_of_domain |= _cells_of_grouping(plan, entry, variables, len(count))
    return CensusCells(table.file, variables, count, cells_of_domain, _described(plan, variables))


def _column(level_of_cell: Sequence[str], in_samples: Column) -> Column:
    """Return the cells' values of one variable, of the type that it has in the samples."""
    codes, levels = pd.factorize(np.array(level_of_cell, dtype=object))
    column = replace(in_samples, values=Categories(codes, tuple(levels)), decimal=".")
    return column if isinstance(in_samples.values, Categories) else replace(column, values=column.numbers())


def _cells_of_grouping(plan: Plan, entry: Domains, variables: Mapping[str, Column], count: int) -> dict[str, Ints]:
    cells = np.arange(count)
    if entry.where:
        cells = np.flatnonzero(evaluate_condition(plan, entry.where, [variables], [count], [])[0] == 1)

    factors = [as_categories(variables[plan.spellings[name]].values) for name in entry.by]
    cells_by_codes = defaultdict(list)
    for cell, *codes in zip(cells.tolist(), *(factor.codes[cells].tolist() for factor in factors), strict=True):
        cells_by_codes[tuple(codes)].append(cell)

    members: dict[str, Ints] = {}
    for level_codes, its_cells in cells_by_codes.items():
        levels = [factor.levels[code] for factor, code in zip(factors, level_codes, strict=True)]
        members[domain_label(entry, levels)] = np.array(its_cells, dtype=np.intp)
    return members


def _described(plan: Plan, variables: Mapping[str, Column]) -> dict[str, Floats]:
    """Return the cells that each outcome describes, where its `among` names only variables that the cells have."""
    count = len(next(iter(variables.values())).values) if variables else 0
    described = {}
    for key, outcome in plan.study.outcomes.items():
        if outcome.among is None or outcome.missing == "leave-out":
            continue
        if all(plan.spellings.get(name) in variables for name in plan.expressions[outcome.among].names):
            truth = evaluate_condition(plan, outcome.among, [variables], [count], [])[0]
            described[key] = (truth == 1).astype(float)
    return described
