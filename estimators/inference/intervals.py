"""Confidence intervals and their degrees of freedom, for whole columns at once."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import special

from surveyblend.estimators.numerics.arrays import Bools, Floats

Interval = Literal["t", "wald", "korn-graubard"]


@np.errstate(all="ignore")
def satterthwaite(variance_a: Floats, df_a: Floats, variance_b: Floats, df_b: Floats) -> Floats:
    total = variance_a + variance_b
    return np.where(total <= 0, df_a, 1 / ((variance_a / total) ** 2 / df_a + (variance_b / total) ** 2 / df_b))


def t_quantile(df: Floats, level: float) -> Floats:
    distinct, position = np.unique(df, return_inverse=True)
    return np.asarray(special.stdtrit(distinct, (1 + level) / 2)[position])


@np.errstate(all="ignore")
def confidence_interval(
    method: Interval, level: float, estimate: Floats, se: Floats, df: Floats, rows: Floats, prevalence: Bools
) -> tuple[Floats, Floats]:
    half = se * (special.ndtri((1 + level) / 2) if method == "wald" else t_quantile(df, level))
    low, high = estimate - half, estimate + half
    if method == "t":
        inside = prevalence & (estimate > 0) & (estimate < 1)
        p = estimate[inside]
        centre, reach = special.logit(p), half[inside] / (p * (1 - p))
        low[inside], high[inside] = special.expit(centre - reach), special.expit(centre + reach)
    exact = prevalence & (se == 0)
    if method == "korn-graubard":
        exact |= prevalence & (estimate > 0) & (estimate < 1)
    p = estimate[exact]
    low[exact], high[exact] = korn_graubard(level, p, effective_size(p, se[exact], rows[exact]), df[exact], rows[exact])
    return low, high


def effective_size(p: Floats, se: Floats, rows: Floats) -> Floats:
    return np.where(se > 0, p * (1 - p) / se**2, rows)


def korn_graubard(level: float, p: Floats, effective: Floats, df: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Clopper-Pearson at the effective sample size, shrunk for the design's degrees of freedom."""
    n = effective * np.minimum(t_quantile(np.maximum(rows - 1, 1), level) / t_quantile(df, level), 1) ** 2
    tail = (1 - level) / 2
    low = np.where(p > 0, special.betaincinv(n * p, n * (1 - p) + 1, tail), 0.0)
    high = np.where(p < 1, special.betaincinv(n * p + 1, n * (1 - p), 1 - tail), 1.0)
    return low, high
