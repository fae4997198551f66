"""Replicate weights of any kind: the variance is Σ factor · (replicate's estimate − centre)²."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surveyblend.estimators.designs.base import ONE_CLUSTER, Counted, Design, SharedScores
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Floats, Ints, take


class ReplicateDesign(Design):
    def __init__(self, weights: Floats, replicates: Floats, factors: Floats, mse: bool, df: float | None) -> None:
        """`replicates` holds whole weights, one replicate a line. `mse` centres on the full-sample estimate."""
        self.weights, self.replicates = weights, replicates
        self._factors, self._mse, self._df = factors, mse, df

    def covariance(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        deviations = self._deviations(rows, z, counted)
        return deviations @ deviations.T

    def share(self, rows: Ints, z: Floats) -> SharedScores:
        deviations = self._deviations(rows, z, [None] * len(z))
        return SharedScores(deviations, deviations @ deviations.T)

    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        return self._deviations(rows, z, counted) @ shared.image.T

    def _deviations(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        d, replicates = take(self.weights, rows), take(self.replicates, rows)
        changes = z @ replicates.T - (z @ d)[:, None]
        for change, marks in zip(changes, counted, strict=True):
            if marks is not None:
                # z is already over the full-sample denominator; this puts the replicate's own in its place.
                denominators = replicates @ marks
                change *= (d @ marks) / np.where(denominators != 0, denominators, np.nan)
        return self.centred(changes)

    def centred(self, changes: Floats) -> Floats:
        """Scaled deviations, from each replicate's change in an estimate.

        NaN marks a replicate with no estimate. It is left out, and the others are scaled up to stand for it.
        """
        factors = np.where(np.isnan(changes), 0, self._factors)
        used, changes = factors > 0, np.nan_to_num(changes)
        if not self._mse:
            changes = changes - (changes * used).sum(axis=1, keepdims=True) / used.sum(axis=1, keepdims=True)
        return np.asarray(changes * np.sqrt(factors * self._factors.sum() / factors.sum(axis=1, keepdims=True)))

    def degrees_of_freedom(self, rows: Ints) -> float:
        """The rank of these rows' replicate weights minus one, or the publisher's figure if they lose no rank."""
        replicates = take(self.replicates, rows)
        rank = _rank(replicates)
        # Raking gives one cluster's replicate weights a high rank, but its rows still all drop out together.
        dropped = replicates < 0.75 * take(self.weights, rows)
        if rank < 2 or (dropped.any() and (dropped == dropped[:, :1]).all()):
            raise Unavailable(ONE_CLUSTER)
        if self._df is None:
            return rank - 1
        return self._df if rank == self._full_rank else min(self._df, rank - 1)

    @cached_property
    def _full_rank(self) -> int:
        return _rank(self.replicates)

    def resample(self, rng: np.random.Generator) -> Floats:
        """The published replicates stand for A's variance, so a bootstrap draw leaves A as it is."""
        return self.weights


def _rank(replicates: Floats) -> int:
    # Published weights are rounded, so singular values under 1e-5 of the largest count as zero.
    short = replicates if len(replicates) <= replicates.shape[1] else replicates.T
    squares = np.linalg.eigvalsh(short @ short.T)
    return int((squares > 1e-10 * squares[-1]).sum())
