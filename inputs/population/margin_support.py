"""Checks that the margins have the totals that the models need, in a study that has margins in place of Sample A.

A margin counts the population by one variable, or by a few jointly. With nothing else known of the population, each
term of a model needs a margin that has all of the term's variables. To use the term within a domain, the margin must
also have the variables that define the domain. A formula that lacks such a margin is called uncrossed there.

A study with Sample A, or with population cells, has every total. The public functions here find nothing wrong with it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from surveyblend.errors import Finding, InputError
from surveyblend.inputs.population.margins import Margin
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Domains
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.study.plan import Plan


def unsupported_models(samples: Samples) -> Iterator[Finding]:
    """Yield an error for each model that has a term with no margin, even for the whole population."""
    for formula in _model_formulas(samples.plan):
        shortfall = _first_shortfall(samples, formula, within=set())
        if shortfall:
            advice = "Add that margin, give population.cells, or take the term out."
            yield Finding("error", f"{formula.key}: {shortfall}. {advice}")


def require_margins_for_fits(samples: Samples, number: int, entry: Domains, defining_names: set[str]) -> None:
    """Refuse an entry of domains that fits its selection model on some rows only, if the margins lack their totals.

    `number` is the entry's place in the study, and `defining_names` are the variables that define its domains.
    """
    plan = samples.plan
    if entry.fit_on == "all":
        return
    if entry.fit_on == "domain":
        within = defining_names
    else:
        within = {plan.spellings[name] for name in plan.expressions[entry.fit_on].names}

    shortfall = _first_shortfall(samples, plan.formulas[plan.study.models.selection], within)
    if shortfall:
        raise InputError(f'domains[{number}].fit_on: there {shortfall}. Add that margin, or set fit_on = "all".')


def uncrossed_by_formula(samples: Samples, defining_names: set[str]) -> dict[str, str]:
    """Return what the margins lack in domains defined by these variables, by the text of each uncrossed formula."""
    shortfalls = {}
    for formula in _model_formulas(samples.plan):
        if shortfall := _first_shortfall(samples, formula, within=defining_names):
            shortfalls[formula.text] = shortfall
    return shortfalls


def _model_formulas(plan: Plan) -> list[Formula]:
    study = plan.study
    texts = [study.models.selection, *map(study.outcome_formula, study.outcomes)]
    return [plan.formulas[text] for text in dict.fromkeys(texts)]


def _first_shortfall(samples: Samples, formula: Formula, within: set[str]) -> str:
    """Return words for the first margin that the formula lacks in groups defined by `within`; empty if none."""
    plan = samples.plan
    if samples.population is None or not plan.study.margins_only:
        return ""
    margins = samples.population.margins

    domain_names = sorted(within)
    if domain_names and not _are_counted_jointly(plan, margins, domain_names):
        return f"the domain's size needs a margin of {':'.join(domain_names)}"

    for term in formula.terms:
        term_text = ":".join(ingredient.text for ingredient in term)
        term_names = [plan.spellings[name] for ingredient in term for name in ingredient.expression.names]
        needed_names = list(dict.fromkeys([*term_names, *domain_names]))
        if not needed_names or _are_counted_jointly(plan, margins, needed_names):
            continue

        # A numeric variable's total serves that variable alone: not a function of it, and not within a domain.
        is_plain_variable = not domain_names and [plan.spellings.get(term_text)] == needed_names
        if not (is_plain_variable and _has_total(margins, needed_names[0])):
            return f"the term {term_text} needs a margin of {':'.join(needed_names)}"
    return ""


def _are_counted_jointly(plan: Plan, margins: Sequence[Margin], names: Sequence[str]) -> bool:
    """Return whether a single margin of counts has all these variables."""
    margins_of_counts = [margin for margin in margins if not margin.is_total]
    return any(all(_has_variable(plan, margin, name) for name in names) for margin in margins_of_counts)


def _has_variable(plan: Plan, margin: Margin, name: str) -> bool:
    """Return whether the margin has the variable, or the one that it is made from, as bands are made from age."""
    source = plan.spellings.get(plan.variables[name].source or "")
    return name in margin.variables or source in margin.variables


def _has_total(margins: Sequence[Margin], name: str) -> bool:
    return any(margin.is_total and margin.variables == (name,) for margin in margins)
