"""Poisson sampling: each row is drawn on its own."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign, rows_df
from surveyblend.estimators.numerics.arrays import Floats, Ints, take


class PoissonDesign(QuadraticDesign):
    def __init__(self, weights: Floats, probabilities: Floats) -> None:
        self.weights, self._probabilities, self._factor = weights, probabilities, 1 - probabilities

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        return (t * take(self._factor, rows)) @ t.T

    def apply(self, t: Floats) -> Floats:
        return t * self._factor

    def degrees_of_freedom(self, rows: Ints) -> float:
        return rows_df(self._probabilities[rows])

    def resample(self, rng: np.random.Generator) -> Floats:
        signs: Floats = rng.choice([-1.0, 1.0], len(self.weights))
        return self.weights * (1 + np.sqrt(self._factor) * signs)
