"""Clusters in Sample B, and κ, the part of a design effect that clusters cause in either sample."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints


class Clusters(MultistageDesign):
    """Sample B's clinics, households or repeated people. Scores come already weighted, as √(1−π)/π · e."""

    def __init__(self, codes: Ints) -> None:
        stages = nest(np.zeros_like(codes), [codes])
        super().__init__(np.ones(len(codes)), stages, [np.zeros(len(stages[0].group))])
        self.of_row = stages[0].of_row


def clustering_effect(design: Design, rows: Ints, residuals: Floats) -> float:
    """How far clustering alone inflates the variance of the residuals' total."""
    if len(rows) < 2:
        return 1.0
    d = design.weights[rows]
    centred = residuals - d @ residuals / d.sum()
    unclustered = float(np.square(d * centred).sum())
    clustered = float(design.covariance(rows, centred[None], [None])[0, 0])
    return max(1.0, clustered / unclustered) if unclustered > 0 else 1.0
