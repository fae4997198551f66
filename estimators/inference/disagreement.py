"""The test of whether the two samples estimate the same thing."""

from __future__ import annotations

import numpy as np
from scipy import special

from surveyblend.estimators.catalogue import METHODS, POSITION
from surveyblend.estimators.inference.combinations import Moments, ratio
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import is_given

_PARTNER = [POSITION[method.tested_against or method] for method in METHODS]
_TESTED = np.array([[method.tested_against is not None] for method in METHODS])


def disagreement_p(cells: Components) -> Floats:
    """By method and cell: (H − D)² over its variance, against χ² on 1 degree of freedom.

    With few cases the estimated variance is too small just when the difference is large, so R_A + R_B is its floor.
    A design with few clusters hardly knows that variance, and F(1, df) then takes the place of χ².
    """
    moments = Moments(cells.variance[_PARTNER], cells.variance, cells.covariance)
    variance = np.fmax(moments.variance_of_difference, (cells.r_a + cells.r_b) * cells.borne_out)
    z = ratio(np.abs(cells.value[_PARTNER] - cells.value), np.sqrt(variance))
    tail, few = special.ndtr(-z), cells.design_df < REVIEW_UNDER_DF
    tail[:, few] = special.stdtr(cells.df_a[_PARTNER][:, few], -z[:, few])
    return np.where(_TESTED & ~is_given(cells.failure[_PARTNER]), 2 * tail, np.nan)
