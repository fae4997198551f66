"""Clusters in Sample B, and the part of a design effect that clusters cause in either sample.

Sample B is the nonprobability sample. Its rows count as independent unless the study names clusters, such as clinics,
households, or people who answer more than once. With G clusters whose totals of a score are t, the variance of the
score's overall total is G/(G−1) · Σ (t − mean t)².
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import Counted, Design, SharedScores
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition


class Clusters(MultistageDesign):
    """Sample B's clusters, as a design of one stratum that is drawn with replacement.

    Every weight is 1, because scores come already weighted, as √(1−π)/π · e. Here π is a row's chance of being in
    Sample B, and e is an estimator's score on that row.
    """

    def __init__(self, codes: Ints) -> None:
        """`codes` gives each row's cluster, as a whole number that is not negative."""
        (clusters,) = nest(strata=np.zeros_like(codes), clusters=[codes])
        self.of_row = clusters.of_row  # each row's cluster, numbered from 0 without gaps
        self._cluster_count = len(clusters.group)
        super().__init__(weights=np.ones(len(codes)), stages=[clusters], fractions=[np.zeros(self._cluster_count)])

    def share(self, rows: Ints, z: Floats) -> SharedScores:
        """Return the scores prepared for `cross_covariance`, as G/(G−1) · (t − mean t) for each cluster.

        They are kept by cluster and not by row, since Sample B is large and each wave has fits of its own.
        """
        count = self._cluster_count
        totals = np.array([np.bincount(self.of_row[rows], weights=score, minlength=count) for score in z])
        deviations = totals - totals.mean(axis=1, keepdims=True)
        prepared = deviations * (count / (count - 1))
        return SharedScores(prepared, covariance=prepared @ totals.T)

    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        """Return the covariance of each score's total with each shared score's total."""
        return z @ shared.prepared[:, self.of_row[rows]].T

    def cross_covariances(
        self, rows: Ints, domains: Partition, z: Floats, counted: Counted, shared: SharedScores
    ) -> Floats:
        """Return `cross_covariance` within each domain, in one pass over the rows."""
        return domains.products(z, shared.prepared[:, self.of_row[rows]])


def clustering_effect(design: Design, rows: Ints, residuals: Floats) -> float:
    """Return κ, the factor by which clustering alone inflates the variance of the residuals' total. It is at least 1.

    With weights d and centred residuals r, κ is the design variance of Σ d r divided by Σ d² r². The divisor already
    carries the effect of unequal weights.
    """
    if len(rows) < 2:
        return 1.0

    d = design.weights[rows]
    r = residuals - d @ residuals / d.sum()
    unclustered_variance = float(np.square(d * r).sum())
    design_variance = float(design.covariance(rows, r[None], counted=[None])[0, 0])
    if not unclustered_variance > 0:
        return 1.0
    return max(1.0, design_variance / unclustered_variance)
