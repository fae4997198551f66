"""Whether a number is fit to publish."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.inference.intervals import effective_size, korn_graubard
from surveyblend.estimators.numerics.arrays import Bools, Floats, Texts

SUPPRESS_UNDER_ROWS = 30
REVIEW_UNDER_DF = 8


@np.errstate(all="ignore")
def reliability(estimate: Floats, se: Floats, df: Floats, rows: Floats, prevalence: Bools) -> Texts:
    """`show`, `review` or `suppress`, by the NCHS presentation standards; a mean is judged on rows and df alone."""
    effective = np.where(prevalence, np.minimum(effective_size(estimate, se, rows), rows), rows)
    low, high = korn_graubard(0.95, estimate, effective, df, rows)
    width = high - low
    too_wide = prevalence & (width > 0.05) & ((width >= 0.30) | (width > 1.3 * estimate))
    suppress = np.isnan(estimate) | (effective < SUPPRESS_UNDER_ROWS) | too_wide
    review = (df < REVIEW_UNDER_DF) | (prevalence & ((estimate == 0) | (estimate == 1)))
    return np.where(suppress, "suppress", np.where(review, "review", "show")).astype(object)
