"""The variance that lonely clusters add under the policy "adjust".

A cluster is lonely if it was drawn by chance and is the only one in its stratum, so that it has no peers to differ
from. Under this policy it is compared with all of the design's clusters instead. It adds

    (1 − f) (t − t̄)²

where f is its chance of selection, t is its total of a weighted score, and t̄ is the mean of every cluster's total.
As in every `QuadraticDesign`, Q is the matrix for which t Q t' gives the variance from the rows' weighted scores.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.designs.unit_totals import partition_by, totals_by_domain_and_unit, totals_by_label
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition


@dataclass(frozen=True)
class LonelyAdjustment:
    """The lonely clusters' term in the variance of a multistage design."""

    cluster_of_row: Ints
    factor: Floats  # by cluster: 1 − f if it is lonely, and 0 otherwise

    def quadratics(self, rows: Ints, domains: Partition, t: Floats) -> Floats:
        """Return this term of t Q t' within each domain, for weighted scores on `rows`."""
        cluster_count = len(self.factor)
        present = totals_by_domain_and_unit(self.cluster_of_row, cluster_count, rows, domains, t)

        covariances = []
        for in_domain in partition_by(present.domain, len(domains)).slices:
            totals = present.totals[:, in_domain]
            factor = self.factor[present.unit[in_domain]]
            mean = totals.sum(axis=1) / cluster_count
            deviations = totals - mean[:, None]
            # A cluster with no rows in the domain has a total of zero, and so deviates by the mean.
            absent_factor = self.factor.sum() - factor.sum()
            covariances.append((deviations * factor) @ deviations.T + np.outer(mean, mean) * absent_factor)
        return np.array(covariances)

    def times_q(self, t: Floats) -> Floats:
        """Return this term of t Q, for weighted scores on every row."""
        totals = totals_by_label(self.cluster_of_row, t).totals
        scaled_deviations = self.factor * _centred(totals)
        return _centred(scaled_deviations)[:, self.cluster_of_row]

    def bootstrap_multipliers(self, rng: np.random.Generator) -> Floats:
        """Return a random multiplier for each row's weight, which has mean 1 and adds this term's variance."""
        swing = np.sqrt(self.factor) * rng.choice([-1.0, 1.0], len(self.factor))
        return np.asarray((1 + swing - swing.mean())[self.cluster_of_row])


def _centred(by_cluster: Floats) -> Floats:
    return np.asarray(by_cluster - by_cluster.mean(axis=1, keepdims=True))
