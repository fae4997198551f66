"""Confidence intervals and their degrees of freedom (df), for whole arrays of estimates at once.

A study chooses one of three kinds. They differ most for a prevalence, p.

    "wald"            the estimate ± a normal quantile times its standard error (SE)
    "t"               the same with Student's t, and on the logit scale for a prevalence
    "korn-graubard"   an exact binomial interval at the effective sample size for a prevalence, and t for a mean

A prevalence whose SE is zero, as when there are no cases, gets Korn and Graubard's interval whatever the choice.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import special

from surveyblend.estimators.numerics.arrays import Bools, Floats

Interval = Literal["t", "wald", "korn-graubard"]


@np.errstate(all="ignore")
def satterthwaite(variance_a: Floats, df_a: Floats, variance_b: Floats, df_b: Floats) -> Floats:
    """Return Satterthwaite's df for the sum of two independent variances; `df_a` where that sum is zero or less."""
    total = variance_a + variance_b
    share_a = variance_a / total
    share_b = variance_b / total
    return np.where(total <= 0, df_a, 1 / (share_a**2 / df_a + share_b**2 / df_b))


def t_quantile(df: Floats, level: float) -> Floats:
    """Return the multiple of the SE that gives a two-sided t interval at this level, such as 0.95."""
    # The quantile is slow to compute, and many estimates have the same df.
    distinct_df, position = np.unique(df, return_inverse=True)
    return np.asarray(special.stdtrit(distinct_df, (1 + level) / 2)[position])


@np.errstate(all="ignore")
def confidence_interval(
    method: Interval, level: float, estimate: Floats, se: Floats, df: Floats, rows: Floats, prevalence: Bools
) -> tuple[Floats, Floats]:
    """Return the lower and upper limits of each estimate's interval.

    `rows` counts the rows behind each estimate, and `prevalence` marks the estimates that are prevalences.
    """
    multiple = special.ndtri((1 + level) / 2) if method == "wald" else t_quantile(df, level)
    half_width = se * multiple
    low = estimate - half_width
    high = estimate + half_width

    # A prevalence at 0 or 1 has no logit. One beyond them, which a model can give, keeps the symmetric interval.
    inside = prevalence & (estimate > 0) & (estimate < 1)
    if method == "t":
        low[inside], high[inside] = _on_logit_scale(estimate[inside], half_width[inside])

    exact = prevalence & (se == 0)
    if method == "korn-graubard":
        exact |= inside
    p = estimate[exact]
    effective = effective_size(p, se[exact], rows[exact])
    low[exact], high[exact] = korn_graubard(level, p, effective, df[exact], rows[exact])
    return low, high


def _on_logit_scale(p: Floats, half_width: Floats) -> tuple[Floats, Floats]:
    """Return limits that are symmetric on the logit scale. The delta method carries `half_width` to that scale."""
    logit = special.logit(p)
    half_width_of_logit = half_width / (p * (1 - p))
    return special.expit(logit - half_width_of_logit), special.expit(logit + half_width_of_logit)


def effective_size(p: Floats, se: Floats, rows: Floats) -> Floats:
    """Return p(1−p)/SE², the size of a simple random sample that is as precise; the number of rows if the SE is 0."""
    return np.where(se > 0, p * (1 - p) / se**2, rows)


def korn_graubard(level: float, p: Floats, effective: Floats, df: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return Korn and Graubard's lower and upper limits: Clopper and Pearson's, at the effective sample size.

    That size is first multiplied by (t on rows − 1 df / t on the design's df)², to allow for a design with few
    degrees of freedom. The factor is at most 1.
    """
    t_of_simple_sample = t_quantile(np.maximum(rows - 1, 1), level)
    n = effective * np.minimum(t_of_simple_sample / t_quantile(df, level), 1) ** 2
    cases = n * p
    non_cases = n * (1 - p)

    tail = (1 - level) / 2
    low = np.where(p > 0, special.betaincinv(cases, non_cases + 1, tail), 0.0)
    high = np.where(p < 1, special.betaincinv(cases + 1, non_cases, 1 - tail), 1.0)
    return low, high
