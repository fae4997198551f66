"""How the sampling errors of two waves are correlated, through the people or clusters that the waves share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.anchored.working_model import mean_residual_in_a, prediction_of, weighting_of
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.numerics.arrays import Floats, Ints


class WaveCorrelations(NamedTuple):
    """Each is a matrix by wave and wave."""

    in_a: Floats
    in_b: Floats


def wave_correlations(analysis: Analysis, waves: Sequence[Cells]) -> WaveCorrelations:
    """Return the correlations of one outcome's weighted residual totals. `waves` holds each one's whole population."""
    return WaveCorrelations(_in_a(analysis, waves), _in_b(analysis, waves))


def _in_a(analysis: Analysis, waves: Sequence[Cells]) -> Floats:
    residuals = [_centred_residuals_in_a(cells) for cells in waves]
    if analysis.clusters_a is not None:
        clusters = [analysis.clusters_a[cells.grouping.rows_a] for cells in waves]
        weighted = [cells.d * wave_residuals for cells, wave_residuals in zip(waves, residuals, strict=True)]
        return _correlation(_products_of_cluster_totals(clusters, weighted))

    # Without clusters' codes, the design itself shows any link, as replicate weights do.
    row_count = len(analysis.design.weights)
    scores = np.zeros((len(waves), row_count))
    for wave, cells in enumerate(waves):
        scores[wave, cells.grouping.rows_a] = residuals[wave]
    return _correlation(analysis.design.covariance(np.arange(row_count), scores, [None] * len(waves)))


def _in_b(analysis: Analysis, waves: Sequence[Cells]) -> Floats:
    if analysis.clusters_b is None:
        return np.eye(len(waves))
    clusters = [analysis.clusters_b.of_row[cells.grouping.rows_b] for cells in waves]
    weighted = [_weighted_residuals_in_b(cells) for cells in waves]
    return _correlation(_products_of_cluster_totals(clusters, weighted))


def _centred_residuals_in_a(cells: Cells) -> Floats:
    centred = cells.y_a - prediction_of(cells).m_a - mean_residual_in_a(cells)
    return np.asarray(np.nan_to_num(centred * cells.answer_factors))


def _weighted_residuals_in_b(cells: Cells) -> Floats:
    weighting = weighting_of(cells)
    residuals = prediction_of(cells).r
    centred = residuals - weighting.total(residuals) / weighting.n_b
    return np.asarray(np.nan_to_num(weighting.inverse * centred))


def _products_of_cluster_totals(clusters: Sequence[Ints], scores: Sequence[Floats]) -> Floats:
    """Return, for each pair of waves, the sum over clusters of the product of their two totals."""
    wave_of_row = np.repeat(np.arange(len(clusters)), [len(codes) for codes in clusters])
    cluster_of_row = np.concatenate(clusters)
    shape = (len(clusters), cluster_of_row.max(initial=0) + 1)
    totals = sparse.csr_array((np.concatenate(scores), (wave_of_row, cluster_of_row)), shape)
    return np.asarray((totals @ totals.T).toarray())


def _correlation(covariance: Floats) -> Floats:
    sd = np.sqrt(covariance.diagonal())
    # It stays just short of 1, so that the same answers in two waves leave the equations solvable.
    correlation = np.nan_to_num(covariance / np.outer(sd, sd)) * (1 - 1e-9)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)
