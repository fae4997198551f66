"""Calibrated weights, and raking.

Calibration fixes the weighted totals of some variables x. So a total Σ d z, with weights d and a score z, varies only
through z's residual from its regression on x. With w the weights before calibration,

    b = [Σ w x x']⁻¹ Σ w x z        and the variance is the sampling design's, for Σ d (z − b'x)

As in every `QuadraticDesign`, t = d z is a weighted score and t Q t' is the covariance of such scores' totals.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, take
from surveyblend.estimators.numerics.families import POISSON
from surveyblend.estimators.numerics.newton import match_totals


class CalibratedDesign(QuadraticDesign):
    """A sampling design whose weights have already been calibrated."""

    def __init__(self, sampling: QuadraticDesign, x: Floats, base_weights: Floats) -> None:
        """`sampling` has the calibrated weights. `x` is an array of variables by rows, and must have full rank."""
        self.weights = sampling.weights
        self._sampling = sampling
        self._x = x

        # With these two matrices, b is `t @ to_coefficients.T` and the weighted residual is `t − b @ weighted_x`.
        has_weight = self.weights > 0
        base_over_calibrated = np.divide(base_weights, self.weights, out=np.zeros(len(has_weight)), where=has_weight)
        gram = (x * base_weights * has_weight) @ x.T
        self._to_coefficients = np.linalg.solve(gram, x * base_over_calibrated)
        self._weighted_x = x * self.weights

        self._weighted_x_q = sampling.times_q(self._weighted_x)
        self._x_covariance = self._weighted_x_q @ self._weighted_x.T  # of the totals Σ d x, had they not been fixed

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """Return the covariance of the residuals' totals."""
        # A residual is not zero outside `rows`. Multiplying the square out keeps the cost to those rows.
        b = t @ take(self._to_coefficients, rows).T
        score_with_fitted = t @ take(self._weighted_x_q, rows).T @ b.T
        fitted_with_fitted = b @ self._x_covariance @ b.T
        score_with_score = self._sampling.quadratic(rows, t)
        return np.asarray(score_with_score - score_with_fitted - score_with_fitted.T + fitted_with_fitted)

    def times_q(self, t: Floats) -> Floats:
        """Return t Q, where Q is M Q₀ M': M takes residuals, and Q₀ is the sampling design's matrix."""
        b = t @ self._to_coefficients.T
        residual_q = self._sampling.times_q(t - b @ self._weighted_x)
        return np.asarray(residual_q - (residual_q @ self._weighted_x.T) @ self._to_coefficients)

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return the sampling design's degrees of freedom."""
        return self._sampling.degrees_of_freedom(rows)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Return the sampling design's bootstrap weights, raked back to the calibrated totals."""
        x = Matrix(self._x)
        return raked(x, self._sampling.resample(rng), totals=x.total(self.weights))


def raked(x: Matrix, weights: Floats, totals: Floats) -> Floats:
    """Return weights · exp(λ'x), with the λ that gives x these weighted totals. `x` must have full rank."""
    solution = match_totals(POISSON, x, weights, totals, start=np.zeros(x.width))
    return weights * np.exp(x.dot(solution.coefficients))
