"""How two waves' errors are correlated, through the people or clusters that they share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.anchored.direct_estimates import mean_residual, prediction, residuals_in_b
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.numerics.arrays import Floats, Ints


def correlation_in_b(analysis: Analysis, waves: Sequence[Cells]) -> Floats:
    """`waves` are one outcome's whole populations."""
    if analysis.clusters_b is None:
        return np.eye(len(waves))
    units = [analysis.clusters_b.of_row[each.grouping.rows_b] for each in waves]
    return _correlation(_products(units, list(map(residuals_in_b, waves))))


def correlation_in_a(analysis: Analysis, waves: Sequence[Cells]) -> Floats:
    """Replicate weights show it themselves, and other designs by their clusters."""
    rows = [each.grouping.rows_a for each in waves]
    residuals = [np.nan_to_num((each.y_a - prediction(each).m_a - mean_residual(each)) * each.part) for each in waves]
    if analysis.clusters_a is not None:
        scores = [each.d * own for each, own in zip(waves, residuals, strict=True)]
        return _correlation(_products([analysis.clusters_a[own] for own in rows], scores))
    z = np.zeros((len(waves), len(analysis.design.weights)))
    for line, own, r in zip(z, rows, residuals, strict=True):
        line[own] = r
    return _correlation(analysis.design.covariance(np.arange(z.shape[1]), z, [None] * len(z)))


def _products(units: Sequence[Ints], scores: Sequence[Floats]) -> Floats:
    waves, of_rows = np.repeat(np.arange(len(units)), [len(each) for each in units]), np.concatenate(units)
    totals = sparse.csr_array((np.concatenate(scores), (waves, of_rows)), (len(units), of_rows.max(initial=0) + 1))
    return np.asarray((totals @ totals.T).toarray())


def _correlation(products: Floats) -> Floats:
    """Just short of 1, so that the same answers twice leave the equations solvable."""
    sd = np.sqrt(products.diagonal())
    correlation = np.nan_to_num(products / np.outer(sd, sd)) * (1 - 1e-9)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)
