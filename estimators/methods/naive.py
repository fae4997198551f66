"""Sample B's plain mean, as if its rows or clusters were drawn at random. It shows how large the correction is."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.reasons import same_reason


def naive(cells: Cells) -> Score:
    b, y, n = cells.b, cells.y_b, cells.b.counts.astype(float)
    value = b.mean(y)
    z = (y - b.each(value)) / b.each(n)
    if (clusters := cells.analysis.clusters_b) is None:
        variance = b.sum(z * z) * n / (n - 1)
    else:
        variance = clusters.covariances(cells.grouping.rows_b, b, z[None], [None])[:, 0, 0]
    return Score(value, np.zeros(len(cells.d)), further_variance=variance)


NAIVE = Method(
    "Naive",
    "Sample B's unweighted mean",
    naive,
    (needs.ROWS_IN_B, needs.SECOND_ROW_IN_B, needs.CLUSTERS_IN_B, needs.PLAIN_MEAN),
    noise=lambda cells: Noise(np.minimum(cells.b.counts - 1.0, cells.grouping.df_of_clusters_b)),
    df_a=lambda cells: (np.full(len(cells), np.inf), same_reason(len(cells))),
    unfit="ignores how Sample B was selected",
)
ESTIMATORS = (NAIVE,)
