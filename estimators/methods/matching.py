"""Mass imputation by matching: each row of Sample A takes the mean answer of its nearest rows of B in the domain.

`NN` matches on the covariates x, and `PMM` on the outcome model's predictions. A row of B then stands for W people:
the sum, over the rows of A that it serves, of their weight d times its share of their neighbours. In the variance,
W takes the place of the inverse propensity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.linearisation import expected_variance, needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Combination, Method
from surveyblend.estimators.linearisation.scores import PartInB, Score, Weighting
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.models.neighbours import nearest
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix


class _Points(NamedTuple):
    """One sample's rows in one domain. Equal rows are one point, which is matched once."""

    coordinates: Floats  # a row for each distinct point
    point_of_row: Ints


# Yields each domain's points in Sample A and in Sample B.
_Space = Callable[[Cells], Iterator[tuple[_Points, _Points]]]


def _in_covariates(cells: Cells) -> Iterator[tuple[_Points, _Points]]:
    """Each covariate is in units of its standard deviation among the domain's rows of Sample B."""
    matrices_a, matrices_b = cells.grouping.x(cells.outcome.joint_model)
    for x_a, x_b in zip(matrices_a, matrices_b, strict=True):
        # The first column is the intercept, so the first row of Σ x x' is Σ x.
        mean = x_b.plain_gram[0] / len(x_b)
        variance = x_b.plain_gram.diagonal() / len(x_b) - mean**2
        scale = np.where(variance > 1e-10, variance**-0.5, 0)
        yield _distinct_rows(x_a, scale), _distinct_rows(x_b, scale)


def _distinct_rows(x: Matrix, scale: Floats) -> _Points:
    if x.pattern is None:
        return _Points(x.dense().T * scale, np.arange(len(x)))
    patterns, point_of_row = np.unique(x.pattern, return_inverse=True)
    return _Points(x.values[:, patterns].T * scale, point_of_row)


def _in_predictions(cells: Cells) -> Iterator[tuple[_Points, _Points]]:
    matrices_a, matrices_b = cells.grouping.x(cells.outcome.model)
    for x_a, x_b in zip(matrices_a, matrices_b, strict=True):
        m_a = cells.outcome_fit.predict(x_a)
        m_b = cells.outcome_fit.predict(x_b)
        # Ties are then judged alike whatever the outcome's units.
        largest = float(np.abs(m_b).max(initial=0)) or 1.0
        yield _distinct_values(m_a / largest), _distinct_values(m_b / largest)


def _distinct_values(predictions: Floats) -> _Points:
    values, point_of_row = np.unique(np.nan_to_num(predictions), return_inverse=True)
    return _Points(values[:, None], point_of_row)


def _matched(cells: Cells, space: _Space) -> Score:
    a = cells.a
    b = cells.b
    d = cells.d
    residuals = cells.prediction.r
    neighbours = cells.analysis.settings.neighbours or 1

    imputed = np.full(len(d), np.nan)
    variance_of_imputed = np.zeros(len(d))
    people_per_row = np.zeros(len(residuals))
    for rows_a, rows_b, (recipients, donors) in zip(a.slices, b.slices, space(cells), strict=True):
        if len(recipients.coordinates) == 0 or len(donors.coordinates) == 0:
            continue
        # By recipient and donor point: the share of each of the donor's rows among the recipient's neighbours.
        rows_per_donor = np.bincount(donors.point_of_row).astype(float)
        shares = nearest(recipients.coordinates, donors.coordinates, rows_per_donor, neighbours)

        answer_totals = np.bincount(donors.point_of_row, cells.y_b[rows_b])
        squared_residual_totals = np.bincount(donors.point_of_row, residuals[rows_b] ** 2)
        weight_totals = np.bincount(recipients.point_of_row, d[rows_a])
        imputed[rows_a] = (shares @ answer_totals)[recipients.point_of_row]
        variance_of_imputed[rows_a] = (shares.power(2) @ squared_residual_totals)[recipients.point_of_row]
        people_per_row[rows_b] = (weight_totals @ shares)[donors.point_of_row]

    population = cells.grouping.n_a
    value = a.sum(d * imputed) / population
    weighting = Weighting(b, np.maximum(people_per_row - 1, 0))

    # Sample A's design variance already holds the noise of each row's own neighbours, so Sample B's part gives it up.
    in_a = 0.0 if cells.analysis.design.is_table else a.sum(d * np.maximum(d - 1, 0) * variance_of_imputed)
    counted_twice = np.minimum(in_a, b.sum(weighting.omega * residuals**2)) / population**2
    return Score(
        value=value,
        z=(imputed - a.on_rows(value)) / a.on_rows(population),
        in_b=PartInB(weighting, residuals * b.on_rows(1 / population)),
        counted=cells.grouping.every_row,
        further_variance=-counted_twice,
    )


def _nearest_neighbours(cells: Cells) -> Score:
    return _matched(cells, _in_covariates)


def _predictive_means(cells: Cells) -> Score:
    return _matched(cells, _in_predictions)


def _noise(cells: Cells, score: Score) -> expected_variance.Noise:
    assert isinstance(score.in_b, PartInB)
    return expected_variance.weighted(cells, score.in_b.weighting, cells.prediction)


NN = Method(
    name="NN",
    words="the answers of the nearest rows of Sample B, averaged over Sample A",
    score=lambda cells: cells.once(_nearest_neighbours),
    needs=(
        needs.ROWS_IN_A,
        needs.ROWS_IN_B,
        needs.CLUSTERS_IN_B,
        needs.PLAIN_MEAN,
        needs.OUTCOME_FIT,
        needs.PREDICTIONS,
    ),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=lambda cells: _noise(cells, cells.once(_nearest_neighbours)),
    tested_against=HAJEK,
    caveat="Matching on the covariates needs close neighbours, which few continuous covariates allow.",
    option="neighbours",
    discounts_variance=True,
)
PMM = replace(
    NN,
    name="PMM",
    words="the answers of the rows of Sample B with the nearest predictions, averaged over Sample A",
    score=lambda cells: cells.once(_predictive_means),
    noise=lambda cells: _noise(cells, cells.once(_predictive_means)),
    caveat="Matching on predictions needs the outcome model to rank people rightly.",
)
ESTIMATORS = (NN, PMM, Combination(HAJEK, NN, stable=True), Combination(HAJEK, PMM, stable=True))
