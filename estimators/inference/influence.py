"""One estimate's scores on every row of both samples, from which its covariance with any other estimate follows.

A score is a row's part in an estimate's error: z on the rows of the probability sample A, and e on those of the
nonprobability sample B. With d the design weights, and π a row's chance of being in B:

    covariance = the design's covariance of Σ_A d z₁ and Σ_A d z₂  +  Σ_B (1−π)/π² · e₁ e₂

Estimates in different domains covary when they share a fit, rows or clusters. Comparisons and totals need that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Estimator
from surveyblend.estimators.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Influence:
    """One estimate's scores. Every array covers a whole sample, and is zero on the rows that play no part."""

    # The terms whose sum is z. They stay apart because replicate weights compute each ratio's denominator again.
    z: list[Floats]
    # For each term, c if it belongs to a ratio with the denominator Σ_A d c, or None if it belongs to a total.
    counted: list[Floats | None]
    # √(1−π)/π · e.
    in_b: Floats


def influence(cell: Cells, estimator: Estimator, weight: float) -> Influence:
    """Return the scores of this estimator in `cell`, which must hold a single domain.

    If the estimator is a combination (1−w) H + w D of two methods, `weight` is its w, which is taken as fixed.
    """
    size_a = len(cell.analysis.design.weights)
    size_b = len(cell.outcome.b)
    rows_a = cell.grouping.rows_a

    z: list[Floats] = []
    counted: list[Floats | None] = []
    in_b = np.zeros(size_b)
    for method, share in zip(estimator.parts, estimator.shares(weight), strict=True):
        score = method.scored(cell)
        z.append(share * _on_every_row(score.z, rows_a, size_a))
        counted.append(None if score.counted is None else _on_every_row(score.counted, rows_a, size_a))

        # The error in a fit's coefficients gives a score to all the rows of that fit, inside the domain or not.
        term = score.term
        if term is not None:
            fit_rows, fit_scores = term.fit.scores_in_a
            z.append(_on_every_row(share * (term.coefficients[0] @ fit_scores), fit_rows, size_a))
            counted.append(None)

        if score.in_b is not None:
            in_b += share * score.in_b.on_every_row(cell.grouping.rows_b, size_b)
    return Influence(z, counted, in_b)


def covariance(analysis: Analysis, first: Influence, second: Influence) -> float:
    """Return the covariance of two estimates."""
    return float(covariance_matrix(analysis, [first, second])[0, 1])


def covariance_matrix(analysis: Analysis, estimates: Sequence[Influence]) -> Floats:
    """Return the estimates' covariance matrix. If Sample B has clusters, its part comes from their totals."""
    all_of_a = np.arange(len(analysis.design.weights))
    terms = np.array([term for estimate in estimates for term in estimate.z])
    counted = [term for estimate in estimates for term in estimate.counted]
    terms_of_estimate = np.eye(len(estimates)).repeat([len(estimate.z) for estimate in estimates], axis=1)
    in_a = terms_of_estimate @ analysis.design.covariance(all_of_a, terms, counted) @ terms_of_estimate.T

    scores_in_b = np.array([estimate.in_b for estimate in estimates])
    clusters = analysis.clusters_b
    if clusters is None:
        in_b = scores_in_b @ scores_in_b.T
    else:
        in_b = clusters.covariance(np.arange(scores_in_b.shape[1]), scores_in_b, [None] * len(estimates))
    return np.asarray(in_a + in_b)


def _on_every_row(values: Floats, rows: Ints, size: int) -> Floats:
    """Return an array of this size, with `values` at the positions `rows` and zero elsewhere."""
    whole_sample = np.zeros(size)
    whole_sample[rows] = values
    return whole_sample
