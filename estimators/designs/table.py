"""A population table in place of Sample A. Its rows are the table's cells, and its weights are their counts.

A table has no sampling error, unless some of its totals come from surveys. Their error is then written as independent
errors of variance 1, each of which changes every weight by a known share. If L holds those shares, errors by rows,
the covariance of the totals of weighted scores t is t Q t', with Q = L'L.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign
from surveyblend.estimators.numerics.arrays import Floats, Ints, take


class TableDesign(QuadraticDesign):
    """A population's counts, with any error that they take from surveys."""

    is_table = True

    def __init__(self, weights: Floats, root: Floats | None = None, df: float = np.inf) -> None:
        """`root` is L, or None for an exact table. `df` is the degrees of freedom of the surveys behind L."""
        self.weights = weights
        self._relative_errors = np.zeros((0, len(weights))) if root is None else root
        self._df = df

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """Return t Q t', for weighted scores on these rows."""
        errors_of_totals = t @ take(self._relative_errors, rows).T
        return errors_of_totals @ errors_of_totals.T

    def times_q(self, t: Floats) -> Floats:
        """Return t Q, for weighted scores on every row."""
        return t @ self._relative_errors.T @ self._relative_errors

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return the surveys' degrees of freedom, whatever the rows. They are infinite for an exact table."""
        return self._df

    def resample(self, rng: np.random.Generator) -> Floats:
        """Return the weights after one normal draw of each independent error."""
        errors = rng.normal(size=len(self._relative_errors))
        return self.weights * (1 + errors @ self._relative_errors)
