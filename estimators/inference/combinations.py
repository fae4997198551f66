"""The formulas for combining two estimates of one quantity, as (1−w) H + w D.

    H, V_H   the estimate from the probability sample A alone, and its variance
    D, V_D   an estimate that uses the answers in the nonprobability sample B, and its variance
    C        their covariance, which arises because D takes its covariates from Sample A

"The paper" is that of Seaman, Nyberg and Presanis. See "Combinations" and "The stable weight" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats


@dataclass(frozen=True)
class Moments:
    """V_H, V_D and C, for any number of pairs of estimates."""

    v_h: Floats
    v_d: Floats
    c: Floats

    @property
    def variance_of_difference(self) -> Floats:
        """Return the variance of H − D."""
        return self.v_h + self.v_d - 2 * self.c

    @property
    def efficient_weight(self) -> Floats:
        """Return the paper's w, which minimises the variance; NaN if H − D has none. It may lie outside 0 to 1."""
        return ratio(self.v_h - self.c, self.variance_of_difference)

    def variance(self, w: Floats) -> Floats:
        """Return the variance of (1−w) H + w D, with w taken as fixed."""
        return (1 - w) ** 2 * self.v_h + 2 * w * (1 - w) * self.c + w**2 * self.v_d


def stable_weight(r_a: Floats, r_b: Floats) -> Floats:
    """Return w = R_A / (R_A + R_B), where R_A and R_B are the variances that the outcome model expects of each sample.

    The paper's w trusts H too much when Sample A happens to hold few cases, since V_H is then small. This one does not.
    """
    return ratio(r_a, r_a + r_b)


@np.errstate(all="ignore")
def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Return the ratio where the denominator is above zero, and NaN elsewhere."""
    return np.where(denominator > 0, numerator / denominator, np.nan)


def relative_efficiencies(eta: float, g: float) -> tuple[float, float]:
    """Return the efficiency of the paper's combination against H, and against D, from η = V_H/V_D and G = C/V_H.

    These are 1/(1−Q_H) and 1/(1−Q_D), where each Q is the share of that estimate's variance which combining removes.
    """
    q_h = (1 - g) ** 2 / (1 - 2 * g + 1 / eta)
    q_d = (1 - eta * g) ** 2 / (1 - 2 * eta * g + eta)
    return 1 / (1 - q_h), 1 / (1 - q_d)
