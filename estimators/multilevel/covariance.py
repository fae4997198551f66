"""The covariance of the model's effects, and through it that of any figures made from them.

It is the sandwich H⁻¹ K H⁻¹, plus a few terms of the form c · u u' for errors that move many effects at once. H is the
information plus the prior's precision. K is the variance of the score under the samples' designs, plus that same
precision. The covariance is never formed, since it would have millions of entries.

A figure's *gradient* is its derivative by each effect. Gradients are the rows of a sparse matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from surveyblend.estimators.multilevel.arrow import Inverse
from surveyblend.estimators.numerics.arrays import Floats

# A term with a negative c is itself estimated, so it may take away no more than this share of a variance.
_MOST_TAKEN_AWAY = 0.99


@dataclass(frozen=True)
class EffectCovariance:
    """H⁻¹ K H⁻¹ + Σ c · u u'."""

    inverse: Inverse
    filling: sparse.csr_array  # K
    directions: Floats  # a line for each u
    sizes: Floats  # each c, which is negative where a design or a statement takes error away

    def plus(self, directions: Floats, sizes: Floats) -> EffectCovariance:
        """Return the covariance with more terms c · u u'."""
        return replace(self, directions=np.vstack([self.directions, directions]), sizes=np.append(self.sizes, sizes))

    def times(self, vector: Floats) -> Floats:
        """Return the covariance of every effect with the figure that has this gradient."""
        sandwich = self.inverse.times(self.filling @ self.inverse.times(vector))
        return np.asarray(sandwich + (self.sizes * (self.directions @ vector)) @ self.directions)

    def variances(self, gradients: sparse.csr_array) -> Floats:
        """Return the variance of each figure."""
        sandwich = sandwich_variances(self.inverse, self.filling, gradients)
        squared_loadings = np.square(gradients @ self.directions.T)
        added = sandwich + squared_loadings @ self.sizes.clip(min=0)
        return np.asarray(np.maximum(sandwich + squared_loadings @ self.sizes, (1 - _MOST_TAKEN_AWAY) * added))

    def matrix(self, gradients: sparse.csr_array) -> Floats:
        """Return the covariance matrix of the figures."""
        local, shared = _solved(self.inverse, gradients)
        filled_spread = self.filling @ self.inverse.spread
        across = (local @ filled_spread) @ shared.T
        loadings = gradients @ self.directions.T

        covariance = (local @ self.filling @ local.T).toarray() + across + across.T
        covariance += shared @ (self.inverse.spread.T @ filled_spread) @ shared.T
        covariance += (loadings * self.sizes) @ loadings.T
        np.fill_diagonal(covariance, self.variances(gradients))
        return np.asarray(covariance)


def sandwich_variances(inverse: Inverse, filling: sparse.csr_array, gradients: sparse.csr_array) -> Floats:
    """Return g' H⁻¹ K H⁻¹ g for each gradient g, where K is `filling`."""
    local, shared = _solved(inverse, gradients)
    filled_spread = filling @ inverse.spread
    of_local = (local @ filling).multiply(local).sum(axis=1)
    of_rest = (2 * (local @ filled_spread) + shared @ (inverse.spread.T @ filled_spread)) * shared
    return np.asarray(np.ravel(of_local) + of_rest.sum(axis=1))


def _solved(inverse: Inverse, gradients: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    """Return H⁻¹ g in the two parts that `arrow.py` gives it: it is the first, plus P times the second."""
    return gradients @ inverse.local_part, (gradients @ inverse.spread) @ inverse.schur_inverse
