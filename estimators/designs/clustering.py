"""κ, the part of a design effect that clusters cause."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.numerics.arrays import Floats, Ints


def clustering_effect(design: Design, rows: Ints, residuals: Floats) -> float:
    """How far clustering alone inflates the variance of the residuals' total."""
    if len(rows) < 2:
        return 1.0
    d = design.weights[rows]
    centred = residuals - d @ residuals / d.sum()
    unclustered = float(np.square(d * centred).sum())
    clustered = float(design.covariance(rows, centred[None], [None])[0, 0])
    return max(1.0, clustered / unclustered) if unclustered > 0 else 1.0
