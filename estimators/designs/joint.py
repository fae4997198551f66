"""Sampling without replacement, with known joint inclusion probabilities.

Let p_i be the chance that row i is drawn, p_ij the chance that both i and j are, and Δ_ij = 1 − p_i p_j / p_ij. With
t a row's weighted score, the variance of the total Σ t has two forms:

    Horvitz-Thompson    ΣΣ Δ_ij t_i t_j
    Yates-Grundy        −½ ΣΣ Δ_ij (t_i − t_j)²

Either is t Q t' for a matrix Q of rows by rows, which this design stores.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign, rows_df
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints


class JointProbabilityDesign(QuadraticDesign):
    """A sample's weights, with the joint inclusion probability of every pair of its rows."""

    def __init__(self, weights: Floats, joint: Floats, yates_grundy: bool) -> None:
        """`joint` is the square table of p_ij, whose diagonal holds p_i."""
        self.weights = weights
        self._probabilities = joint.diagonal().copy()  # a view would keep the whole table in memory
        self._q = 1 - np.outer(self._probabilities, self._probabilities) / joint
        if yates_grundy:
            # Multiplied out, this form is Horvitz and Thompson's less Σ_i t_i² Σ_j Δ_ij.
            self._q -= np.diag(self._q.sum(axis=1))

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """Return t Q t', for weighted scores on these rows."""
        return np.asarray(t @ self._q[np.ix_(rows, rows)] @ t.T)

    def times_q(self, t: Floats) -> Floats:
        """Return t Q, for weighted scores on every row."""
        return np.asarray(t @ self._q)

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return one less than the number of these rows that were drawn by chance, and at least 1."""
        return rows_df(self._probabilities[rows])

    def resample(self, rng: np.random.Generator) -> Floats:
        """Return bootstrap weights under Brewer's approximation, which needs only p_i.

        Q need not be positive semidefinite, so in general no resampling can match it exactly.
        """
        return self._brewer_approximation.resample(rng)

    @cached_property
    def _brewer_approximation(self) -> MultistageDesign:
        rows = np.arange(len(self.weights))
        one_stage_of_rows = nest(strata=np.zeros_like(rows), clusters=[rows])
        return MultistageDesign(self.weights, one_stage_of_rows, fractions=[self._probabilities])
