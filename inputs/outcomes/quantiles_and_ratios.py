"""The outcomes that follow from a declared one: its quantiles, and its ratio to another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.analysis import Outcome, Quantile
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.families import BINOMIAL


def quantile(outcome: Outcome, share: float, rows_a: Ints, design: Design) -> Outcome:
    """Its model is of whether the amount is at most a first guess: Sample A's own quantile, or else B's."""
    _require_known_people(outcome, "quantiles")
    amounts, weights = outcome.b, np.ones(len(outcome.b))
    if outcome.a is not None and np.isfinite(outcome.a[rows_a]).any():
        amounts, weights = outcome.a[rows_a], design.weights[rows_a]
        weights = weights if outcome.reweighting is None else weights * outcome.reweighting[rows_a]
    order = amounts.argsort()[: np.isfinite(amounts).sum()]  # blanks sort last
    below = weights[order].cumsum()
    guess = amounts[order[np.searchsorted(below / below[-1], share)]] if len(order) else 0

    def at_most(y: Floats) -> Floats:
        return np.where(np.isnan(y), np.nan, y <= guess)

    a, own = None if outcome.a is None else at_most(outcome.a), Quantile(share, outcome.a, outcome.b)
    name = f"{outcome.name}@{share:g}"
    return replace(
        outcome, name=name, family=BINOMIAL, a=a, b=at_most(outcome.b), quantile=own, derived_from=outcome.name
    )


def ratio(top: Outcome, bottom: Outcome) -> Outcome:
    """Of the two means, among the people whom both describe, and from the rows that answer both."""
    _require_known_people(top, "per")
    _require_known_people(bottom, "per")
    among = top.among_a if bottom.among_a is None else bottom.among_a * (1 if top.among_a is None else top.among_a)
    name = f"{top.name}/{bottom.name}"

    def part(own: Outcome, other: Outcome, label: str) -> Outcome:
        a = None if own.a is None or other.a is None else own.a + 0 * other.a
        own = replace(own, among_a=among, at_random=False, bounds=(-np.inf, np.inf), derived_from=top.name)
        return replace(own, name=label, a=a, b=own.b + 0 * other.b)

    return replace(
        part(top, bottom, name), per=part(bottom, top, f"{name} (denominator)"), caution=top.caution or bottom.caution
    )


def _require_known_people(outcome: Outcome, key: str) -> None:
    if outcome.per:
        raise InputError(f'{key} cannot use "{outcome.name}", since only Sample B can tell whom that describes.')
