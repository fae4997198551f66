"""Replicate weights of any kind, such as a jackknife's or a bootstrap's.

An estimate is computed again under each replicate's weights, and its variance is

    Σ factor · (replicate's estimate − centre)²

The centre is either the full sample's estimate or the replicates' mean. Each estimate here is a total Σ d z, for
weights d and a linearised score z. For a ratio, `counted` gives each row's part in the denominator, so that each
replicate can divide by its own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surveyblend.estimators.designs.base import ONE_CLUSTER, Counted, Design, SharedScores
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Floats, Ints, take

_DROPPED_BELOW = 0.75  # a replicate has dropped a row if it leaves the row less than this share of its weight

# Published weights are rounded, so a singular value under 1e-5 of the largest counts as zero. This is that squared.
_NEGLIGIBLE_EIGENVALUE = 1e-10


class ReplicateDesign(Design):
    """A sample's weights, with the replicate weights that stand for its design."""

    def __init__(self, weights: Floats, replicates: Floats, factors: Floats, mse: bool, df: float | None) -> None:
        """`replicates` is an array of replicates by rows, and holds whole weights, not multipliers.

        `factors` has each replicate's factor in the variance. `mse` makes the full sample's estimate the centre. `df`
        is the publisher's degrees of freedom, if any were given.
        """
        self.weights = weights
        self.replicates = replicates
        self._factors = factors
        self._centres_on_full_sample = mse
        self._published_df = df

    def covariance(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        """Return the covariance matrix of the scores' totals."""
        deviations = self._scaled_deviations(rows, z, counted)
        return deviations @ deviations.T

    def share(self, rows: Ints, z: Floats) -> SharedScores:
        """Return the scores prepared for `cross_covariance`, as their totals' scaled deviations in each replicate."""
        deviations = self._scaled_deviations(rows, z, counted=[None] * len(z))
        return SharedScores(prepared=deviations, covariance=deviations @ deviations.T)

    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        """Return the covariance of each score's total with each shared score's total."""
        return self._scaled_deviations(rows, z, counted) @ shared.prepared.T

    def _scaled_deviations(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        """Return √factor · (replicate's estimate − centre), as an array of scores by replicates."""
        d = take(self.weights, rows)
        replicates = take(self.replicates, rows)
        changes = z @ replicates.T - (z @ d)[:, None]

        for score_changes, denominator_parts in zip(changes, counted, strict=True):
            if denominator_parts is not None:
                # z is already divided by the full sample's denominator. This puts each replicate's in its place.
                denominators = replicates @ denominator_parts
                score_changes *= (d @ denominator_parts) / np.where(denominators != 0, denominators, np.nan)
        return self.centred(changes)

    def centred(self, changes: Floats) -> Floats:
        """Return √factor · (replicate's estimate − centre), whose sum of squares over the replicates is the variance.

        `changes` is an array of estimates by replicates, and holds each replicate's estimate less the full sample's.
        NaN marks a replicate with no estimate. It is left out, and the others are scaled up to stand for it.
        """
        factors = np.where(np.isnan(changes), 0, self._factors)
        deviations = np.nan_to_num(changes)
        if not self._centres_on_full_sample:
            is_used = factors > 0
            mean_change = (deviations * is_used).sum(axis=1, keepdims=True) / is_used.sum(axis=1, keepdims=True)
            deviations = deviations - mean_change

        scaled_up_factors = factors * self._factors.sum() / factors.sum(axis=1, keepdims=True)
        return np.asarray(deviations * np.sqrt(scaled_up_factors))

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return the rank of these rows' replicate weights, minus one. Raise `Unavailable` if they are one cluster.

        The publisher's figure replaces that if the rows have the whole sample's rank, and caps it otherwise.
        """
        replicates = take(self.replicates, rows)
        rank = _rank(replicates)

        # Raking gives one cluster's replicate weights a high rank, but its rows still all drop out together.
        is_dropped = replicates < _DROPPED_BELOW * take(self.weights, rows)
        drop_out_together = is_dropped.any() and (is_dropped == is_dropped[:, :1]).all()
        if rank < 2 or drop_out_together:
            raise Unavailable(ONE_CLUSTER)

        if self._published_df is None:
            return rank - 1
        if rank == self._whole_sample_rank:
            return self._published_df
        return min(self._published_df, rank - 1)

    @cached_property
    def _whole_sample_rank(self) -> int:
        return _rank(self.replicates)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Return the weights unchanged: in a bootstrap, the published replicates stand for this sample's variance."""
        return self.weights


def _rank(replicates: Floats) -> int:
    """Return the numerical rank of the weights, from the smaller of their two matrices of cross-products."""
    replicate_count, row_count = replicates.shape
    wide = replicates if replicate_count <= row_count else replicates.T
    eigenvalues = np.linalg.eigvalsh(wide @ wide.T)  # in ascending order
    return int((eigenvalues > _NEGLIGIBLE_EIGENVALUE * eigenvalues[-1]).sum())
