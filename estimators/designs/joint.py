"""Sampling without replacement with known joint inclusion probabilities."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign, rows_df
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints


class JointProbabilityDesign(QuadraticDesign):
    def __init__(self, weights: Floats, joint: Floats, yates_grundy: bool) -> None:
        self.weights, self._probabilities = weights, joint.diagonal().copy()
        self._q = 1 - np.outer(self._probabilities, self._probabilities) / joint
        if yates_grundy:  # −½ Σ q_ij (t_i − t_j)², multiplied out
            self._q -= np.diag(self._q.sum(axis=1))

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        return np.asarray(t @ self._q[np.ix_(rows, rows)] @ t.T)

    def apply(self, t: Floats) -> Floats:
        return np.asarray(t @ self._q)

    def degrees_of_freedom(self, rows: Ints) -> float:
        return rows_df(self._probabilities[rows])

    def resample(self, rng: np.random.Generator) -> Floats:
        """Under Brewer's approximation: Q need not be positive, so no resampling can match it in general."""
        return self._brewer.resample(rng)

    @cached_property
    def _brewer(self) -> MultistageDesign:
        rows = np.arange(len(self.weights))
        return MultistageDesign(self.weights, nest(np.zeros_like(rows), [rows]), [self._probabilities])
