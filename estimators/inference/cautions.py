"""Why an estimate needs review, however precise it looks. These fill the `caution` column."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.estimators.reasons import Code, Reasons, add_reason, because, combined_elementwise

FEW_DF_IN_A = because(Code.FEW_DF_IN_A, f"Sample A has under {REVIEW_UNDER_DF} degrees of freedom here")
FEW_DF_IN_B = because(Code.FEW_DF_IN_B, f"Sample B's clusters give under {REVIEW_UNDER_DF} degrees of freedom here")
SKEWED = because(Code.SKEWED, "the outcome is too skewed for so few rows")

# Cochran's rule: a mean is close enough to normal with this many rows for each unit of squared skewness.
_ROWS_PER_SQUARED_SKEWNESS = 25


def too_skewed(rows: Floats | Ints, skewness: Floats | float) -> Bools:
    """Return whether a mean of so many rows is too far from normal for its interval to be trusted."""
    return np.asarray(rows < _ROWS_PER_SQUARED_SKEWNESS * skewness**2)


def cautions(cells: Components, uses_b: Bools, df_a: Floats, rows_used: Ints) -> Reasons:
    """Return the cautions by estimator and cell. `uses_b` has a row for each estimator."""
    if_b_is_used = combined_elementwise(cells.caution, cells.caution_b)
    add_reason(if_b_is_used, cells.df_of_clusters_b < REVIEW_UNDER_DF, FEW_DF_IN_B)

    by_estimator = np.where(uses_b, if_b_is_used, cells.caution)
    add_reason(by_estimator, df_a < REVIEW_UNDER_DF, FEW_DF_IN_A)
    add_reason(by_estimator, too_skewed(rows_used, cells.skewness), SKEWED)
    return by_estimator
