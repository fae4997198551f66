"""Poisson sampling, in which each row is drawn independently of the others.

With p a row's chance of selection and t its weighted score, the variance of the total Σ t is Σ (1−p) t². So the
matrix Q of this `QuadraticDesign` is diagonal, and holds 1 − p.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign, rows_df
from surveyblend.estimators.numerics.arrays import Floats, Ints, take


class PoissonDesign(QuadraticDesign):
    """Each row's weight and its chance of selection. A chance of zero gives no finite-population correction."""

    def __init__(self, weights: Floats, probabilities: Floats) -> None:
        self.weights = weights
        self._probabilities = probabilities
        self._chance_not_drawn = 1 - probabilities

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """Return Σ (1−p) t₁ t₂ over these rows, for each pair of weighted scores."""
        return (t * take(self._chance_not_drawn, rows)) @ t.T

    def times_q(self, t: Floats) -> Floats:
        """Return (1−p) t on every row."""
        return t * self._chance_not_drawn

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return one less than the number of these rows that were drawn by chance, and at least 1."""
        return rows_df(self._probabilities[rows])

    def resample(self, rng: np.random.Generator) -> Floats:
        """Return bootstrap weights: each weight times 1 ± √(1−p), a factor with mean 1 and variance 1 − p."""
        signs: Floats = rng.choice([-1.0, 1.0], len(self.weights))
        return self.weights * (1 + np.sqrt(self._chance_not_drawn) * signs)
