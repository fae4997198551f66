"""Warns of domains that borrow from models which know nothing of them.

A domain borrows when its models are fitted on more rows than its own. The method then assumes that the covariates
determine who is in the domain. If they do not, the models may fit overall and yet be wrong in that domain.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surveyblend.errors import Finding
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Domains
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories

Variables = Mapping[str, Column]  # one sample's, by name

_CODE_SPAN = limits.LEVELS * 2  # above any level's code, so that two codes pack into one number


def borrowing_warnings(
    plan: Plan, number: int, entry: Domains, defining_names: set[str], samples: Sequence[Variables]
) -> Iterator[Finding]:
    """Yield a warning if the study's `number`th entry of domains borrows, and the covariates do not determine it.

    `defining_names` are the variables that say who is in the entry's domains.
    """
    fits_on_own_rows = entry.fit_on == "domain" and entry.outcome_fit_on in (None, "domain")
    if fits_on_own_rows or plan.study.multilevel is not None:  # the multilevel model has a term for every grouping
        return

    modelled = _modelled_names(plan, defining_names)
    unmodelled = [
        name
        for name in sorted(defining_names - modelled)
        if not any(_determines(covariate, name, samples) for covariate in modelled)
    ]
    is_implied = number > plan.declared_groupings  # by standardised figures, or by a trend
    if is_implied:
        for name in unmodelled:
            message = f"Standardised figures or a trend need the levels of {name}, which is in neither model. Add it."
            yield Finding("warning", message, code="domain_not_in_models", subject=name)
    elif unmodelled:
        names = ", ".join(unmodelled)
        message = (
            f"domains[{number}] borrows from other rows, but {names} is in neither model. "
            'The method assumes that the covariates determine the domain: add it, or set fit_on = "domain".'
        )
        yield Finding("warning", message, code="domain_not_in_models", subject=names)


def _modelled_names(plan: Plan, defining_names: set[str]) -> set[str]:
    """Return the variables that the selection model has, or that every outcome's model has.

    A defining variable that is made from one of those, as age bands are from age, counts too.
    """
    study = plan.study
    names_by_outcome = [plan.names_in(study.outcome_formula(outcome)) for outcome in study.outcomes]
    covariates = plan.names_in(study.models.selection) | set.intersection(*names_by_outcome)

    derived = {name for name in defining_names if plan.spellings.get(plan.variables[name].source or "") in covariates}
    return covariates | derived


def _determines(fine_name: str, coarse_name: str, samples: Sequence[Variables]) -> bool:
    """Return whether each level of one variable lies in a single level of another, as provinces lie in regions.

    The samples must agree on which level that is. A numeric variable determines nothing, and is not determined.
    """
    packed_pairs = []
    for variables in samples:
        if fine_name not in variables or coarse_name not in variables:
            continue
        fine = variables[fine_name].values
        coarse = variables[coarse_name].values
        if not (isinstance(fine, Categories) and isinstance(coarse, Categories)):
            return False
        has_both = (fine.codes >= 0) & (coarse.codes >= 0)
        packed_pairs.append(np.unique(fine.codes[has_both].astype(np.int64) * _CODE_SPAN + coarse.codes[has_both]))

    if not packed_pairs:
        return False
    distinct_pairs = np.unique(np.concatenate(packed_pairs))
    distinct_fine_levels = np.unique(distinct_pairs // _CODE_SPAN)
    return len(distinct_pairs) == len(distinct_fine_levels)
