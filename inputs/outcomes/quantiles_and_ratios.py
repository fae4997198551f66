"""The outcomes that follow from a declared one: its quantiles, and its ratio to another.

An outcome's `a` and `b` are its values in Sample A and Sample B, with NaN for a missing answer. `a` is None if only
Sample B has the outcome. See "Quantiles and ratios" in docs/models.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.analysis import Outcome, Quantile
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.families import BINOMIAL


def quantile_outcome(outcome: Outcome, share: float, rows_a: Ints, design: Design) -> Outcome:
    """Return the outcome for the quantile with this `share` of the population at or below it, such as `income@0.5`.

    Its values, which its model is fitted to, are whether the amount is at most a first guess at the quantile. Its
    `quantile` keeps the amounts themselves. `rows_a` are Sample A's rows in use.
    """
    _refuse_if_only_b_knows_whom(outcome, key="quantiles")
    guess = _first_guess(outcome, share, rows_a, design)
    return replace(
        outcome,
        name=f"{outcome.name}@{share:g}",
        family=BINOMIAL,
        a=None if outcome.a is None else _is_at_most(outcome.a, guess),
        b=_is_at_most(outcome.b, guess),
        quantile=Quantile(share, outcome.a, outcome.b),
        derived_from=outcome.name,
    )


def _first_guess(outcome: Outcome, share: float, rows_a: Ints, design: Design) -> float:
    """Return Sample A's weighted quantile; or Sample B's unweighted one, if Sample A has no answers."""
    if outcome.a is None or not np.isfinite(outcome.a[rows_a]).any():
        return _weighted_quantile(outcome.b, np.ones(len(outcome.b)), share)

    weights = design.weights[rows_a]
    if outcome.weight_factors_a is not None:
        weights = weights * outcome.weight_factors_a[rows_a]
    return _weighted_quantile(outcome.a[rows_a], weights, share)


def _weighted_quantile(amounts: Floats, weights: Floats, share: float) -> float:
    """Return the smallest amount with at least this share of the answers' weight at or below it; 0 with no answers."""
    answer_count = np.isfinite(amounts).sum()
    if answer_count == 0:
        return 0.0
    order = amounts.argsort()[:answer_count]  # blanks sort last
    cumulative_weight = weights[order].cumsum()
    position = np.searchsorted(cumulative_weight / cumulative_weight[-1], share)
    return float(amounts[order[position]])


def _is_at_most(amounts: Floats, limit: float) -> Floats:
    return np.where(np.isnan(amounts), np.nan, amounts <= limit)


def ratio_outcome(numerator: Outcome, denominator: Outcome) -> Outcome:
    """Return the outcome for the ratio of two means, such as `spending/visits`.

    Both means are among the people whom both outcomes describe, and come from the rows that answer both.
    """
    _refuse_if_only_b_knows_whom(numerator, key="per")
    _refuse_if_only_b_knows_whom(denominator, key="per")
    among_both = _described_by_both(numerator.eligible_in_a, denominator.eligible_in_a)

    def as_part(outcome: Outcome, other: Outcome, name: str) -> Outcome:
        # Adding 0 · NaN blanks the rows in which the other has no answer.
        return replace(
            outcome,
            name=name,
            a=None if outcome.a is None or other.a is None else outcome.a + 0 * other.a,
            b=outcome.b + 0 * other.b,
            eligible_in_a=among_both,
            at_random=False,
            declared_range=(-np.inf, np.inf),
            derived_from=numerator.name,
        )

    ratio_name = f"{numerator.name}/{denominator.name}"
    return replace(
        as_part(numerator, denominator, ratio_name),
        denominator=as_part(denominator, numerator, f"{ratio_name} (denominator)"),
        caution=numerator.caution or denominator.caution,
    )


def _described_by_both(first: Floats | None, second: Floats | None) -> Floats | None:
    """Each is 1 for the rows of Sample A that an outcome describes, or None if it describes everyone."""
    if first is None:
        return second
    if second is None:
        return first
    return second * first


def _refuse_if_only_b_knows_whom(outcome: Outcome, key: str) -> None:
    # Such an outcome is already a ratio, to the share of the population that it describes.
    if outcome.denominator:
        raise InputError(f'{key} cannot use "{outcome.name}", since only Sample B can tell whom that describes.')
