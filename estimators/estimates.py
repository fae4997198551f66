"""From a cell's components to one estimate for each estimator, the combinations included."""

from __future__ import annotations

import math
from typing import NamedTuple

from surveyblend.estimators import names
from surveyblend.estimators.combination import Moments, disagreement_p, ratio
from surveyblend.estimators.components import CellComponents, Component
from surveyblend.estimators.families import FAMILIES

NAN = math.nan
NO_VARIANCE = "its variance is zero"


class Estimate(NamedTuple):
    estimator: str
    estimate: float = NAN
    se: float = NAN
    df: float = NAN
    rows_used: int = 0
    reason: str = ""  # why it is unavailable, or a note on how it was made
    objection: str = ""  # why it cannot be a headline
    disagreement_p: float = NAN
    weight: float = NAN
    covariance: float = NAN
    eta: float = NAN
    g: float = NAN
    efficiency_vs_a: float = NAN
    efficiency_vs_dr: float = NAN
    share_of_b: float = NAN  # of a component's variance


def satterthwaite(variance_a: float, df_a: float, variance_b: float, df_b: float) -> float:
    total = variance_a + variance_b
    if total <= 0:
        return df_a
    spread = (variance_a / total) ** 2 / df_a + (variance_b / total) ** 2 / df_b
    return 1 / spread if spread else math.inf


def cell_estimates(cell: CellComponents) -> list[Estimate]:
    return [estimate_of(cell, name) for name in cell.estimators]


def estimate_of(cell: CellComponents, name: str) -> Estimate:
    components = []
    for part in names.parts(name):
        component = cell.components[part]
        if isinstance(component, str):
            return _unavailable(name, component)
        components.append(component)
    return _single(cell, name, *components) if len(components) == 1 else _combined(cell, name, *components)


def _single(cell: CellComponents, name: str, own: Component) -> Estimate:
    counts, from_a = cell.counts, name in names.FROM_A
    h = None if from_a else cell.components.get(names.partner(name))
    p = _disagreement(h, own) if isinstance(h, Component) and name != "Naive" else NAN
    df = satterthwaite(own.variance_a, own.df_a, own.variance_b, own.df_b)
    rows = counts.respondents_a if from_a else counts.rows_b
    constant = not from_a and name != "MI" and counts.constant_b
    share = ratio(own.variance_b, own.variance)
    estimate = Estimate(name, own.value, NAN, df, rows, own.note, own.thin, p, share_of_b=share)
    return _judged(cell, estimate, own.variance, constant)


def _combined(cell: CellComponents, name: str, h: Component, d: Component) -> Estimate:
    if h.variance <= cell.resolution**2 and not cell.counts.constant_a:
        return _unavailable(name, "the design shows no variance for Sample A here, though its answers vary")
    moments = Moments(h.variance, d.variance, d.covariance)
    w = d.expected.stable_weight if name.endswith(":stable") and d.expected else moments.efficient_weight
    if math.isnan(w):
        return _unavailable(name, "no weight exists: the difference between the two parts has no variance")
    variance, variance_b = moments.variance(w), w**2 * d.variance_b
    estimate = Estimate(
        name,
        (1 - w) * h.value + w * d.value,
        NAN,
        satterthwaite(variance - variance_b, h.df_a, variance_b, d.df_b),
        cell.counts.respondents_a + (cell.counts.rows_b if abs(w) > 1e-9 else 0),
        d.note,
        d.thin,
        _disagreement(h, d),
        w,
        moments.c,
        ratio(moments.v_h, moments.v_d),
        ratio(moments.c, moments.v_h),
        ratio(moments.v_h, variance),
        ratio(moments.v_d, variance),
    )
    return _judged(cell, estimate, variance, cell.counts.constant_a and cell.counts.constant_b)


def _disagreement(h: Component, d: Component) -> float:
    return disagreement_p(h.value - d.value, Moments(h.variance, d.variance, d.covariance), d.expected)


def _judged(cell: CellComponents, estimate: Estimate, variance: float, constant: bool) -> Estimate:
    """Add the standard error, and any objection to printing this estimate as a headline."""
    family, name, value = FAMILIES[cell.family], estimate.estimator, estimate.estimate
    if variance <= cell.resolution**2:
        edge = round(value)
        if cell.family != "binomial" or edge not in (0, 1) or abs(value - edge) > 1e-12:
            return _unavailable(name, NO_VARIANCE if variance >= -(cell.resolution**2) else "its variance is negative")
        # A prevalence of 0 or 1 still has a Korn-Graubard interval.
        found = "only cases" if edge else "no cases"
        return estimate._replace(estimate=float(edge), se=0.0, reason=found, objection=NO_VARIANCE)
    se = math.sqrt(variance)
    if not max(family.low, cell.bounds[0]) <= value <= min(family.high, cell.bounds[1]):
        outside = "it lies outside the outcome's range"
        return estimate._replace(se=se, reason=outside, objection=outside)
    if constant:
        return estimate._replace(se=se, objection="the outcome does not vary in the domain")
    return estimate._replace(se=se)


def _unavailable(name: str, reason: str) -> Estimate:
    return Estimate(name, reason=reason, objection=reason)
