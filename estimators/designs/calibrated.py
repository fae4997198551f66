"""Weights already calibrated: a total varies only by its residual on the calibration variables."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, take
from surveyblend.estimators.numerics.families import POISSON
from surveyblend.estimators.numerics.newton import match_totals


class CalibratedDesign(QuadraticDesign):
    def __init__(self, sampling: QuadraticDesign, x: Floats, base_weights: Floats) -> None:
        """`x` has full rank, one variable a line; `base_weights` weight the regression on it."""
        self.weights, self._sampling, self._x = sampling.weights, sampling, x
        used = self.weights > 0
        per_weight = np.divide(base_weights, self.weights, out=np.zeros(len(used)), where=used)
        # The residual of t = d z is t − (t @ regression.T) @ fitted.
        self._regression = np.linalg.solve((x * base_weights * used) @ x.T, x * per_weight)
        self._fitted = x * self.weights
        self._fitted_image = sampling.apply(self._fitted)
        self._fitted_covariance = self._fitted_image @ self._fitted.T

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        coefficients = t @ take(self._regression, rows).T
        cross = t @ take(self._fitted_image, rows).T @ coefficients.T
        explained = coefficients @ self._fitted_covariance @ coefficients.T
        return np.asarray(self._sampling.quadratic(rows, t) - cross - cross.T + explained)

    def apply(self, t: Floats) -> Floats:
        image = self._sampling.apply(t - (t @ self._regression.T) @ self._fitted)
        return np.asarray(image - (image @ self._fitted.T) @ self._regression)

    def degrees_of_freedom(self, rows: Ints) -> float:
        return self._sampling.degrees_of_freedom(rows)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Rake the drawn weights back to the calibrated totals."""
        x = Matrix(self._x)
        return raked(x, self._sampling.resample(rng), x.total(self.weights))


def raked(x: Matrix, weights: Floats, totals: Floats) -> Floats:
    """weights · exp(λ'x), with these totals of x. `x` has full rank."""
    shift = match_totals(POISSON, x, weights, totals, np.zeros(x.width)).coefficients
    return weights * np.exp(x.dot(shift))
