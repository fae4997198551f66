"""Confidence intervals and the reliability of a published number, for whole columns at once."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from surveyblend.estimators.arrays import Bools, Floats

Interval = Literal["t", "wald", "korn-graubard"]
SUPPRESS_UNDER_ROWS = 30
REVIEW_UNDER_DF = 8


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
    low[exact], high[exact] = korn_graubard(
        level, p, _effective_size(p, se[exact], rows[exact]), df[exact], rows[exact]
    )
    return low, high


def _effective_size(p: Floats, se: Floats, rows: Floats) -> Floats:
    return np.where(se > 0, p * (1 - p) / se**2, rows)


def korn_graubard(level: float, p: Floats, effective: Floats, df: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Clopper-Pearson at the effective sample size, shrunk for the design's degrees of freedom."""
    n = effective * np.minimum(t_quantile(np.maximum(rows - 1, 1), level) / t_quantile(df, level), 1) ** 2
    tail = (1 - level) / 2
    low = np.where(p > 0, special.betaincinv(n * p, n * (1 - p) + 1, tail), 0.0)
    high = np.where(p < 1, special.betaincinv(n * p + 1, n * (1 - p), 1 - tail), 1.0)
    return low, high


@np.errstate(all="ignore")
def reliability(estimate: Floats, se: Floats, df: Floats, rows: Floats, prevalence: Bools) -> NDArray[np.str_]:
    """`show`, `review` or `suppress`, by the NCHS presentation standards; a mean is judged on rows and df alone."""
    effective = np.where(prevalence, np.minimum(_effective_size(estimate, se, rows), rows), rows)
    low, high = korn_graubard(0.95, estimate, effective, df, rows)
    width = high - low
    too_wide = prevalence & (width > 0.05) & ((width >= 0.30) | (width > 1.3 * estimate))
    suppress = np.isnan(estimate) | (effective < SUPPRESS_UNDER_ROWS) | too_wide
    review = (df < REVIEW_UNDER_DF) | (prevalence & ((estimate == 0) | (estimate == 1)))
    return np.where(suppress, "suppress", np.where(review, "review", "show"))
