"""Combining an estimate H from Sample A with an estimate D that uses Sample B's outcomes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.arrays import Floats, Ints
from surveyblend.estimators.designs.base import Design


@dataclass(frozen=True)
class Moments:
    v_h: float
    v_d: float
    c: float

    @property
    def variance_of_difference(self) -> float:
        return self.v_h + self.v_d - 2 * self.c

    @property
    def efficient_weight(self) -> float:
        """The paper's w, not clipped."""
        return ratio(self.v_h - self.c, self.variance_of_difference)

    def variance(self, w: float) -> float:
        return (1 - w) ** 2 * self.v_h + 2 * w * (1 - w) * self.c + w**2 * self.v_d


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else math.nan


def relative_efficiencies(eta: float, g: float) -> tuple[float, float]:
    """1/(1−Q_H) and 1/(1−Q_D), from η = V_H/V_D and G = C/V_H."""
    q_h = (1 - g) ** 2 / (1 - 2 * g + 1 / eta)
    q_d = (1 - eta * g) ** 2 / (1 - 2 * eta * g + eta)
    return 1 / (1 - q_h), 1 / (1 - q_d)


@dataclass(frozen=True)
class ExpectedVariances:
    """R_A and R_B: the noise that the outcome model expects in each sample, whatever cases happened to be drawn."""

    r_a: float
    r_b: float
    borne_out: float

    @property
    def floor(self) -> float:
        """The least variance that the test of disagreement will assume."""
        return (self.r_a + self.r_b) * self.borne_out

    @property
    def stable_weight(self) -> float:
        return ratio(self.r_a, self.r_a + self.r_b)


def expected_in_a(d: Floats, sigma2: Floats, kappa: float) -> float:
    """R_A, over the respondents of a domain."""
    return kappa * float((d * np.maximum(d - 1, 0)) @ sigma2 / d.sum() ** 2)


def borne_out(r: Floats, sigma2: Floats) -> float:
    """How much of the model's variance to believe in a domain: at most twice what its own residuals show.

    A pooled σ² can be far too large for one domain, and Poisson's for anything but a count.
    """
    return min(1.0, 2 * float(r.var() / sigma2.mean())) if len(r) > 1 else 1.0


def clustering_effect(design: Design, rows: Ints, residuals: Floats) -> float:
    """κ: how far clustering alone inflates the variance of the residuals' total."""
    if len(rows) < 2:
        return 1.0
    d = design.weights[rows]
    centred = residuals - d @ residuals / d.sum()
    unclustered = float(np.square(d * centred).sum())
    clustered = float(design.covariance(rows, centred[None], [None])[0, 0])
    return max(1.0, clustered / unclustered) if unclustered > 0 else 1.0


def disagreement_p(difference: float, moments: Moments, expected: ExpectedVariances | None) -> float:
    """(H − D)² over its variance, against χ² on 1 degree of freedom.

    With few cases the estimated variance is too small just when the difference is large, so R_A + R_B is its floor.
    """
    variance = max(moments.variance_of_difference, expected.floor if expected else 0.0)
    return math.erfc(abs(difference) / math.sqrt(2 * variance)) if variance > 0 else math.nan
