"""Clusters in Sample B, and κ, the part of a design effect that clusters cause in either sample."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import Counted, Design, SharedScores
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition


class Clusters(MultistageDesign):
    """Sample B's clinics, households or repeated people. Scores come already weighted, as √(1−π)/π · e."""

    def __init__(self, codes: Ints) -> None:
        stages = nest(np.zeros_like(codes), [codes])
        super().__init__(np.ones(len(codes)), stages, [np.zeros(len(stages[0].group))])
        self.of_row, self._count = stages[0].of_row, len(stages[0].group)

    def share(self, rows: Ints, z: Floats) -> SharedScores:
        """By cluster and not by row, since B is large and each wave has fits of its own."""
        totals = np.array([np.bincount(self.of_row[rows], each, self._count) for each in z])
        image = (totals - totals.mean(axis=1, keepdims=True)) * (self._count / (self._count - 1))
        return SharedScores(image, image @ totals.T)

    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        return z @ shared.image[:, self.of_row[rows]].T

    def cross_covariances(
        self, rows: Ints, domains: Partition, z: Floats, counted: Counted, shared: SharedScores
    ) -> Floats:
        return domains.products(z, shared.image[:, self.of_row[rows]])


def clustering_effect(design: Design, rows: Ints, residuals: Floats) -> float:
    """How far clustering alone inflates the variance of the residuals' total."""
    if len(rows) < 2:
        return 1.0
    d = design.weights[rows]
    centred = residuals - d @ residuals / d.sum()
    unclustered = float(np.square(d * centred).sum())
    clustered = float(design.covariance(rows, centred[None], [None])[0, 0])
    return max(1.0, clustered / unclustered) if unclustered > 0 else 1.0
