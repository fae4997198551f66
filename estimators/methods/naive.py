"""Sample B's plain mean, with the variance of a simple random sample. It shows how large the correction is."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.numerics.arrays import texts
from surveyblend.estimators.scoring import needs
from surveyblend.estimators.scoring.cells import Cells
from surveyblend.estimators.scoring.declaration import Method
from surveyblend.estimators.scoring.noise import Noise
from surveyblend.estimators.scoring.scores import Score


def naive(cells: Cells) -> Score:
    b, y, n = cells.b, cells.y_b, cells.b.counts
    value = b.mean(y)
    return Score(value, np.zeros(len(cells.d)), further_variance=b.sum(np.square(y - b.each(value))) / (n - 1) / n)


NAIVE = Method(
    "Naive",
    "Sample B's unweighted mean",
    naive,
    (needs.ROWS_IN_B, needs.SECOND_ROW_IN_B),
    noise=lambda cells: Noise(cells.b.counts.astype(float) - 1),
    df_a=lambda cells: (np.full(len(cells), np.inf), texts(len(cells))),
    unfit="ignores how Sample B was selected",
)
ESTIMATORS = (NAIVE,)
