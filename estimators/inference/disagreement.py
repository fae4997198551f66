"""The test of whether the two samples estimate the same thing (Gao and Yang, 2023).

Each method that uses the answers in the nonprobability sample B names a partner, which uses the probability sample A
alone. With D the method's estimate and H its partner's, the statistic is

    (H − D)² / max(V_H + V_D − 2C, R_A + R_B)

V_H and V_D are the estimated variances, and C is the covariance. R_A and R_B are the variances that the outcome model
expects of each sample. They serve as a floor because, with few cases, the estimated variance is too small just when the
difference is large.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from surveyblend.estimators.catalogue import METHODS, POSITION
from surveyblend.estimators.inference.combinations import Moments, ratio
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import is_given

# By method. One that has no partner is paired with itself, and its result is thrown away.
_PARTNER = [POSITION[method.tested_against or method] for method in METHODS]
_HAS_PARTNER = np.array([[method.tested_against is not None] for method in METHODS])


def disagreement_p(cells: Components) -> Floats:
    """Return the test's p-value by method and cell; NaN where the method has no partner, or its partner failed.

    The statistic is referred to χ² on 1 degree of freedom. A design with few clusters hardly knows the variance,
    and F(1, df) then takes the place of χ², where df is the partner's degrees of freedom.
    """
    moments = Moments(v_h=cells.variance[_PARTNER], v_d=cells.variance, c=cells.covariance)
    floor = (cells.r_a + cells.r_b) * cells.believed_share  # less, if the domain's residuals belie the model's variance
    variance = np.fmax(moments.variance_of_difference, floor)  # a floor of NaN is ignored

    # The statistic's square root is normal, or t, and the p-value is twice its tail.
    difference = np.abs(cells.value[_PARTNER] - cells.value)
    z = ratio(difference, np.sqrt(variance))
    tail = special.ndtr(-z)
    few_clusters = cells.design_df < REVIEW_UNDER_DF
    tail[:, few_clusters] = special.stdtr(cells.df_a[_PARTNER][:, few_clusters], -z[:, few_clusters])

    is_tested = _HAS_PARTNER & ~is_given(cells.failure[_PARTNER])
    return np.where(is_tested, 2 * tail, np.nan)
