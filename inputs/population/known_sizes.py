"""What a population table tells of each domain: its size, and whether the margins have its totals of each term."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.inputs.population.margins import Margin
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Domains
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, level_key
from surveyblend.inputs.variables.conditions import evaluate_condition


def sizes_of(population: Population, entry: Domains, names: set[str]) -> dict[tuple[str, ...], float] | None:
    """By the keys of the levels of `by`, if a table without sampling error has all the variables in `names`."""
    plan, tables = population.plan, [population.cells] if population.cells else population.margins
    exact = (each for each in tables if not each.is_total and each.errors is None)
    if (table := next((each for each in exact if names <= set(each.variables)), None)) is None:
        return None
    cells, inside = list(table.counts), np.ones(len(table.counts))
    if entry.where:
        columns = {
            name: _column([cell[at] for cell in cells], population.variables[name])
            for at, name in enumerate(table.variables)
        }
        inside = evaluate_condition(plan, entry.where, [columns], [len(cells)], [])[0]
    positions, sizes = (
        [table.variables.index(plan.spellings[name]) for name in entry.by],
        dict[tuple[str, ...], float](),
    )
    for cell, counted in zip(cells, inside == 1, strict=True):
        key = tuple(level_key(cell[at]) for at in positions)
        sizes[key] = sizes.get(key, 0) + table.counts[cell] * counted
    return sizes


def _column(levels: list[str], like: Column) -> Column:
    return Column(Categories(np.arange(len(levels)), tuple(levels)).renamed(levels), aliases=like.aliases)


def uncrossed(plan: Plan, margins: Sequence[Margin], formula: Formula, within: Iterable[str] = ()) -> str:
    """Which margin a formula lacks, among the people with given values of the variables `within`; empty if none."""
    within = sorted(within)
    for term in ([], *formula.terms):
        names = list(
            dict.fromkeys([*(plan.spellings[name] for each in term for name in each.expression.names), *within])
        )
        text = ":".join(each.text for each in term)
        as_it_is = not within and [plan.spellings.get(text)] == names
        if names and not any(_has(plan, margin, names, as_it_is) for margin in margins):
            what = f"the term {text}" if term else "the domain's size"
            return f"{what} needs a margin of {':'.join(names)}"
    return ""


def _has(plan: Plan, margin: Margin, names: list[str], as_it_is: bool) -> bool:
    if margin.is_total:
        return as_it_is and list(margin.variables) == names
    sources = {name: plan.spellings.get(plan.variables[name].source or "") for name in names}
    return all(name in margin.variables or sources[name] in margin.variables for name in names)


def unsupported_models(plan: Plan, margins: Sequence[Margin]) -> Iterator[Finding]:
    study = plan.study
    for text in dict.fromkeys([study.models.selection, *map(study.outcome_formula, study.outcomes)]):
        if lacking := uncrossed(plan, margins, plan.formulas[text]):
            advice = "Add that margin, give population.cells, or take the term out."
            yield Finding("error", f"{plan.formulas[text].key}: {lacking}. {advice}")


def require_own_fits(plan: Plan, margins: Sequence[Margin], number: int, names: set[str]) -> None:
    if lacking := uncrossed(plan, margins, plan.formulas[plan.study.models.selection], names):
        raise InputError(f'domains[{number}].fit_on: there {lacking}. Add that margin, or set fit_on = "all".')
