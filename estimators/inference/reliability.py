"""Whether a number is fit to publish."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.inference.intervals import effective_size, korn_graubard
from surveyblend.estimators.numerics.arrays import Bools, Floats, Texts

SUPPRESS_UNDER_ROWS = 30
REVIEW_UNDER_DF = 8
_CLEARLY_APART = 5  # standard errors


def too_wide(prevalence: Floats, width: Floats) -> Bools:
    return (width > 0.05) & ((width >= 0.30) | (width > 1.3 * prevalence))


@np.errstate(all="ignore")
def reliability(estimate: Floats, se: Floats, df: Floats, rows: Floats, prevalence: Bools) -> Texts:
    """`show`, `review` or `suppress`, by the NCHS presentation standards; a mean is judged on rows and df alone."""
    effective = np.where(prevalence, np.minimum(effective_size(estimate, se, rows), rows), rows)
    low, high = korn_graubard(0.95, estimate, effective, df, rows)
    suppress = np.isnan(estimate) | (effective < SUPPRESS_UNDER_ROWS) | (prevalence & too_wide(estimate, high - low))
    review = (df < REVIEW_UNDER_DF) | (prevalence & ((estimate == 0) | (estimate == 1)))
    return np.where(suppress, "suppress", np.where(review, "review", "show")).astype(object)


@np.errstate(all="ignore")
def lucky(estimate: Floats, se: Floats, df: Floats, rows: Floats, overall: Floats) -> Bools:
    """The prevalences that would be suppressed had they come out at the whole population's, and well might have.

    The standards look at the estimate, so in thin domains they pass just the cells that came out high, or very low.
    """
    at_overall = np.sqrt(overall * (1 - overall) / np.minimum(effective_size(estimate, se, rows), rows))
    possible = np.abs(estimate - overall) < _CLEARLY_APART * at_overall
    found = np.zeros(len(estimate), dtype=bool)
    flags = reliability(overall[possible], at_overall[possible], df[possible], rows[possible], possible[possible])
    found[possible] = flags == "suppress"
    return found
