"""Whether a figure is precise enough to publish: `show`, `review` or `suppress`.

The rules adapt the NCHS presentation standards for proportions (Vital and Health Statistics 2(175)). They judge a
prevalence p by its degrees of freedom (df), by the width of its Korn-Graubard interval, and by its effective size,
p(1−p)/SE², which here is at most the number of rows behind it. They say nothing of bias.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.inference.intervals import effective_size, korn_graubard
from surveyblend.estimators.numerics.arrays import Bools, Floats, Texts, texts

# The standards' thresholds.
SUPPRESS_UNDER_ROWS = 30
REVIEW_UNDER_DF = 8
_LEVEL = 0.95  # of the interval that they judge, whatever the study's own level
_ALWAYS_NARROW_ENOUGH = 0.05
_ALWAYS_TOO_WIDE = 0.30
_MOST_RELATIVE_WIDTH = 1.3

# A domain this many standard errors from the whole population's prevalence did not get there by luck.
_CLEARLY_APART = 5


def too_wide(prevalence: Floats, width: Floats) -> Bools:
    """Return whether an interval of this width is too wide, either in itself or relative to its prevalence."""
    is_wide = (width >= _ALWAYS_TOO_WIDE) | (width > _MOST_RELATIVE_WIDTH * prevalence)
    return (width > _ALWAYS_NARROW_ENOUGH) & is_wide


@np.errstate(all="ignore")
def reliability(estimate: Floats, se: Floats, df: Floats, rows: Floats, prevalence: Bools) -> Texts:
    """Return each estimate's flag. `prevalence` marks the prevalences; a mean is judged on its rows and df alone."""
    effective = np.where(prevalence, _capped_effective_size(estimate, se, rows), rows)
    low, high = korn_graubard(_LEVEL, estimate, effective, df, rows)

    is_too_small = effective < SUPPRESS_UNDER_ROWS
    is_too_wide = prevalence & too_wide(estimate, high - low)
    is_zero_or_one = prevalence & ((estimate == 0) | (estimate == 1))

    flags = texts(estimate.shape, "show")
    flags[(df < REVIEW_UNDER_DF) | is_zero_or_one] = "review"
    flags[np.isnan(estimate) | is_too_small | is_too_wide] = "suppress"
    return flags


@np.errstate(all="ignore")
def lucky(estimate: Floats, se: Floats, df: Floats, rows: Floats, overall: Floats) -> Bools:
    """Return which prevalences would be suppressed had they come out at `overall`, as by chance they might have.

    `overall` is the whole population's prevalence, or NaN for an estimate that is not to be judged. The standards look
    at the estimate itself, so among thin domains they pass just those that came out high, or very low.
    """
    se_at_overall = np.sqrt(overall * (1 - overall) / _capped_effective_size(estimate, se, rows))
    is_near = np.abs(estimate - overall) < _CLEARLY_APART * se_at_overall

    flags_at_overall = reliability(
        estimate=overall[is_near],
        se=se_at_overall[is_near],
        df=df[is_near],
        rows=rows[is_near],
        prevalence=np.ones(is_near.sum(), dtype=bool),
    )
    is_lucky = np.zeros(len(estimate), dtype=bool)
    is_lucky[is_near] = flags_at_overall == "suppress"
    return is_lucky


def _capped_effective_size(p: Floats, se: Floats, rows: Floats) -> Floats:
    return np.minimum(effective_size(p, se, rows), rows)
