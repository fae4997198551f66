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

# By an Edgeworth expansion, a 95% t interval of n rows with skewness γ loses about this times γ²/n of its coverage.
_COVERAGE_LOST = 0.25
_MOST_COVERAGE_TO_LOSE = 0.02


def too_skewed(rows: Floats | Ints, skewness: Floats | float) -> Bools:
    """Return whether the skewness would cost a mean of so many rows over two points of its interval's coverage."""
    return np.asarray(_COVERAGE_LOST * skewness**2 > _MOST_COVERAGE_TO_LOSE * rows)


def cautions(cells: Components, uses_b: Bools, df_a: Floats, rows_used: Ints) -> Reasons:
    """Return the cautions by estimator and cell. `uses_b` has a row for each estimator."""
    if_b_is_used = combined_elementwise(cells.caution, cells.caution_b)
    add_reason(if_b_is_used, cells.df_of_clusters_b < REVIEW_UNDER_DF, FEW_DF_IN_B)

    by_estimator = np.where(uses_b, if_b_is_used, cells.caution)
    add_reason(by_estimator, df_a < REVIEW_UNDER_DF, FEW_DF_IN_A)
    add_reason(by_estimator, too_skewed(rows_used, cells.skewness), SKEWED)
    return by_estimator
