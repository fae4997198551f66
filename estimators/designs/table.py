"""A population table in place of Sample A. It has no sampling error, unless some of its totals come from surveys."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import QuadraticDesign
from surveyblend.estimators.numerics.arrays import Floats, Ints, take


class TableDesign(QuadraticDesign):
    is_table = True

    def __init__(self, weights: Floats, root: Floats | None = None, df: float = np.inf) -> None:
        """Each line of `root` is an independent error of variance 1, as a relative change in every weight."""
        self.weights, self._df = weights, df
        self._root = np.zeros((0, len(weights))) if root is None else root

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        errors = t @ take(self._root, rows).T
        return errors @ errors.T

    def apply(self, t: Floats) -> Floats:
        return t @ self._root.T @ self._root

    def degrees_of_freedom(self, rows: Ints) -> float:
        return self._df

    def resample(self, rng: np.random.Generator) -> Floats:
        return self.weights * (1 + rng.normal(size=len(self._root)) @ self._root)
