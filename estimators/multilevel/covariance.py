"""The covariance of the model's effects, and through it that of any figures made from them.

It is the sandwich H⁻¹ K H⁻¹, plus a few terms of the form c · u u' for errors that move many effects at once. H is the
information plus the prior's precision. K is the variance of the score under the samples' designs, plus that same
precision. The covariance is never formed, since it would have millions of entries.

A figure's *gradient* is its derivative by each effect. Gradients are the rows of a sparse matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveyblend.estimators.multilevel.arrow import Inverse
from surveyblend.estimators.numerics.arrays import Floats

# A term with a negative c is itself estimated, so it may take away no more than this share of a variance.
_MOST_TAKEN_AWAY = 0.99


class Update(NamedTuple):
    """A move of the effects towards Sample A's own rows, after the fit: see `oversampling.py`.

    A figure with the gradient g loses the error of g · `removed`, and gains g · `added` times Sample A's score.
    """

    removed: sparse.csr_array
    added: sparse.csr_array
    score_variance: sparse.csr_array


@dataclass(frozen=True)
class EffectCovariance:
    """H⁻¹ K H⁻¹ + Σ c · u u'."""

    inverse: Inverse
    filling: sparse.csr_array  # K
    directions: Floats  # a line for each u
    sizes: Floats  # each c, which is negative where a design or a statement takes error away
    update: Update | None = None

    def plus(self, directions: Floats, sizes: Floats) -> EffectCovariance:
        """Return the covariance with more terms c · u u'."""
        return replace(self, directions=np.vstack([self.directions, directions]), sizes=np.append(self.sizes, sizes))

    def after(self, update: Update, shared_directions: int) -> EffectCovariance:
        """Return the covariance after the move. The first few directions stay, as the rows share those errors."""
        directions = self.directions.copy()
        directions[shared_directions:] -= directions[shared_directions:] @ update.removed.T
        return replace(self, directions=directions, update=update)

    def times(self, vector: Floats) -> Floats:
        """Return the covariance of every effect with the figure that has this gradient."""
        along_directions = (self.sizes * (self.directions @ vector)) @ self.directions
        if self.update is None:
            return np.asarray(self.inverse.times(self.filling @ self.inverse.times(vector)) + along_directions)

        removed, added, score_variance = self.update
        solved = self.inverse.times(vector - vector @ removed)
        of_score = vector @ added
        before_update = self.inverse.times(self.filling @ solved + score_variance @ of_score)
        through_score = added @ (score_variance @ (solved + of_score))
        return np.asarray(before_update - removed @ before_update + through_score + along_directions)

    def sandwich(self, filling: sparse.csr_array, gradients: sparse.csr_array, has_sample_a: bool) -> Floats:
        """Return each figure's variance from K, or from a part of K. `has_sample_a` says whether its score is in it."""
        kept = self._kept(gradients)
        variances = sandwich_variances(self.inverse, filling, kept)
        if self.update is None or not has_sample_a:
            return variances
        of_score = gradients @ self.update.added
        with_score = of_score @ self.update.score_variance
        return (
            variances
            + 2 * crossed_with(self.inverse, kept, with_score)
            + np.ravel(with_score.multiply(of_score).sum(axis=1))
        )

    def _kept(self, gradients: sparse.csr_array) -> sparse.csr_array:
        return gradients if self.update is None else gradients - gradients @ self.update.removed

    def variances(self, gradients: sparse.csr_array) -> Floats:
        """Return the variance of each figure."""
        sandwich = self.sandwich(self.filling, gradients, has_sample_a=True)
        squared_loadings = np.square(gradients @ self.directions.T)
        added = sandwich + squared_loadings @ self.sizes.clip(min=0)
        return np.asarray(np.maximum(sandwich + squared_loadings @ self.sizes, (1 - _MOST_TAKEN_AWAY) * added))

    def matrix(self, gradients: sparse.csr_array) -> Floats:
        """Return the covariance matrix of the figures."""
        local, shared = _solved(self.inverse, self._kept(gradients))
        filled_spread = self.filling @ self.inverse.spread
        across = (local @ filled_spread) @ shared.T
        loadings = gradients @ self.directions.T

        covariance = (local @ self.filling @ local.T).toarray() + across + across.T
        covariance += shared @ (self.inverse.spread.T @ filled_spread) @ shared.T
        covariance += (loadings * self.sizes) @ loadings.T
        if self.update is not None:
            of_score = gradients @ self.update.added
            with_score = of_score @ self.update.score_variance
            crossed = (with_score @ local.T).toarray() + (with_score @ self.inverse.spread) @ shared.T
            covariance += crossed + crossed.T + (with_score @ of_score.T).toarray()
        np.fill_diagonal(covariance, self.variances(gradients))
        return np.asarray(covariance)


def sandwich_variances(inverse: Inverse, filling: sparse.csr_array, gradients: sparse.csr_array) -> Floats:
    """Return g' H⁻¹ K H⁻¹ g for each gradient g, where K is `filling`."""
    local, shared = _solved(inverse, gradients)
    filled_spread = filling @ inverse.spread
    of_local = (local @ filling).multiply(local).sum(axis=1)
    of_rest = (2 * (local @ filled_spread) + shared @ (inverse.spread.T @ filled_spread)) * shared
    return np.asarray(np.ravel(of_local) + of_rest.sum(axis=1))


def crossed_with(inverse: Inverse, gradients: sparse.csr_array, others: sparse.csr_array) -> Floats:
    """Return g' H⁻¹ v for each gradient g, and the row v of `others` that goes with it."""
    local, shared = _solved(inverse, gradients)
    return np.asarray(np.ravel(local.multiply(others).sum(axis=1)) + ((others @ inverse.spread) * shared).sum(axis=1))


def _solved(inverse: Inverse, gradients: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    """Return H⁻¹ g in the two parts that `arrow.py` gives it: it is the first, plus P times the second."""
    return gradients @ inverse.local_part, (gradients @ inverse.spread) @ inverse.schur_inverse
