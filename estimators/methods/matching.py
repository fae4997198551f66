"""Mass imputation from the nearest rows of B in the domain: nearest in x (NN), or in the outcome model's m (PMM).

A row of B weighs W = Σ_A d · its share of each row's neighbours, which takes the place of 1/π in the variance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from surveyblend.estimators.linearisation import expected_variance as noise
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Combination, Method
from surveyblend.estimators.linearisation.scores import PartInB, Score, Weighting
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.models.neighbours import nearest
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix

Points = tuple[Floats, Ints]  # distinct ones, and each row's
Space = Callable[[Cells], Iterator[tuple[Points, Points]]]  # each domain's, in A and in B


def _in_x(cells: Cells) -> Iterator[tuple[Points, Points]]:
    """Each column is in units of its standard deviation among the domain's rows of B."""

    def points(x: Matrix, scale: Floats) -> Points:
        present, own = (np.arange(len(x)),) * 2 if x.pattern is None else np.unique(x.pattern, return_inverse=True)
        return (x.dense() if x.pattern is None else x.values[:, present]).T * scale, own

    for x_a, x_b in zip(*cells.grouping.x(cells.outcome.joint_model), strict=True):
        variance = x_b.plain_gram.diagonal() / len(x_b) - (x_b.plain_gram[0] / len(x_b)) ** 2
        scale = np.where(variance > 1e-10, variance**-0.5, 0)
        yield points(x_a, scale), points(x_b, scale)


def _in_m(cells: Cells) -> Iterator[tuple[Points, Points]]:
    def points(m: Floats) -> Points:
        distinct, own = np.unique(np.nan_to_num(m), return_inverse=True)
        return distinct[:, None], own

    for x_a, x_b in zip(*cells.grouping.x(cells.outcome.model), strict=True):
        m_a, m_b = cells.outcome_fit.predict(x_a), cells.outcome_fit.predict(x_b)
        scale = float(np.abs(m_b).max(initial=0)) or 1.0
        yield points(m_a / scale), points(m_b / scale)


def _matched(cells: Cells, space: Space) -> Score:
    a, b, d, n_a, r = cells.a, cells.b, cells.d, cells.grouping.n_a, cells.prediction.r
    imputed, own_noise, weights = np.full(len(d), np.nan), np.zeros(len(d)), np.zeros(len(r))
    for in_a, in_b, ((wanted, of_a), (points, of_b)) in zip(a.slices, b.slices, space(cells), strict=True):
        if len(wanted) and len(points):
            shares = nearest(wanted, points, np.bincount(of_b).astype(float), cells.analysis.settings.neighbours or 1)
            imputed[in_a] = (shares @ np.bincount(of_b, cells.y_b[in_b]))[of_a]
            own_noise[in_a] = (shares.power(2) @ np.bincount(of_b, r[in_b] ** 2))[of_a]
            weights[in_b] = (np.bincount(of_a, d[in_a]) @ shares)[of_b]
    value, weighting = a.sum(d * imputed) / n_a, Weighting(b, np.maximum(weights - 1, 0))
    # A's design variance already holds the noise of each row's own neighbours.
    twice = 0.0 if cells.analysis.design.is_table else a.sum(d * np.maximum(d - 1, 0) * own_noise) / n_a**2
    twice = np.minimum(twice, b.sum(weighting.omega * r**2) / n_a**2)
    z, in_part = (imputed - a.each(value)) / a.each(n_a), PartInB(weighting, r * b.each(1 / n_a))
    return Score(value, z, in_part, cells.grouping.every_row, -twice)


def _nn(cells: Cells) -> Score:
    return _matched(cells, _in_x)


def _pmm(cells: Cells) -> Score:
    return _matched(cells, _in_m)


def _noise(cells: Cells, score: Score) -> noise.Noise:
    assert isinstance(score.in_b, PartInB)
    return noise.weighted(cells, score.in_b.weighting, cells.prediction)


NN = Method(
    "NN",
    "the answers of the nearest rows of Sample B, averaged over Sample A",
    lambda cells: cells.once(_nn),
    (needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B, needs.PLAIN_MEAN, needs.OUTCOME_FIT, needs.PREDICTIONS),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=lambda cells: _noise(cells, cells.once(_nn)),
    tested_against=HAJEK,
    caveat="Matching on the covariates needs close neighbours, which few continuous covariates allow.",
    option="neighbours",
)
PMM = replace(
    NN,
    name="PMM",
    words="the answers of the rows of Sample B with the nearest predictions, averaged over Sample A",
    score=lambda cells: cells.once(_pmm),
    noise=lambda cells: _noise(cells, cells.once(_pmm)),
    caveat="Matching on predictions needs the outcome model to rank people rightly.",
)
ESTIMATORS = (NN, PMM, *(Combination(HAJEK, each, stable=True) for each in (NN, PMM)))
