"""`Naive`: the unweighted mean of the nonprobability sample B, as if its rows or clusters were drawn at random.

It is there to show how large the other estimators' correction is, and a study may not choose it as a headline.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.grouping import DegreesOfFreedom
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.reasons import same_reason


def naive(cells: Cells) -> Score:
    """Return the mean ȳ of each domain's n answers in B.

    Its variance is Σ (y − ȳ)² / (n (n−1)). If B has clusters, it comes from their totals of (y − ȳ) / n instead.
    """
    n = cells.b.counts.astype(float)
    mean = cells.b.mean(cells.y_b)
    deviations = (cells.y_b - cells.b.on_rows(mean)) / cells.b.on_rows(n)

    clusters = cells.analysis.clusters_b
    if clusters is None:
        variance = cells.b.sum(deviations * deviations) * n / (n - 1)
    else:
        variance = clusters.covariances(cells.grouping.rows_b, cells.b, deviations[np.newaxis], [None])[:, 0, 0]

    # The probability sample A plays no part, so the score on its rows is zero.
    return Score(mean, z=np.zeros(len(cells.d)), further_variance=variance)


def _df_in_b(cells: Cells) -> Noise:
    """Return Sample B's degrees of freedom: the domain's rows less one, or its clusters less one."""
    return Noise(df_b=np.minimum(cells.b.counts - 1.0, cells.grouping.df_of_clusters_b))


def _df_in_a(cells: Cells) -> DegreesOfFreedom:
    """Return infinite degrees of freedom, so that Sample A's design sets no limit."""
    return DegreesOfFreedom(df=np.full(len(cells), np.inf), failure=same_reason(len(cells)))


NAIVE = Method(
    name="Naive",
    words="Sample B's unweighted mean",
    score=naive,
    needs=(needs.ROWS_IN_B, needs.SECOND_ROW_IN_B, needs.CLUSTERS_IN_B, needs.PLAIN_MEAN),
    noise=_df_in_b,
    df_a=_df_in_a,
    unfit="ignores how Sample B was selected",
)

ESTIMATORS = (NAIVE,)
