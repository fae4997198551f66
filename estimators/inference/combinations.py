"""Combining an estimate H from Sample A with an estimate D that uses Sample B's outcomes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats


@dataclass(frozen=True)
class Moments:
    v_h: Floats
    v_d: Floats
    c: Floats

    @property
    def variance_of_difference(self) -> Floats:
        return self.v_h + self.v_d - 2 * self.c

    @property
    def efficient_weight(self) -> Floats:
        """The paper's w, not clipped."""
        return ratio(self.v_h - self.c, self.variance_of_difference)

    def variance(self, w: Floats) -> Floats:
        return (1 - w) ** 2 * self.v_h + 2 * w * (1 - w) * self.c + w**2 * self.v_d


def stable_weight(r_a: Floats, r_b: Floats) -> Floats:
    return ratio(r_a, r_a + r_b)


@np.errstate(all="ignore")
def ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.where(denominator > 0, numerator / denominator, np.nan)


def relative_efficiencies(eta: float, g: float) -> tuple[float, float]:
    """1/(1−Q_H) and 1/(1−Q_D), from η = V_H/V_D and G = C/V_H."""
    q_h = (1 - g) ** 2 / (1 - 2 * g + 1 / eta)
    q_d = (1 - eta * g) ** 2 / (1 - 2 * eta * g + eta)
    return 1 / (1 - q_h), 1 / (1 - q_d)
