"""The doubly robust forms at Kim and Haziza's coefficients, whose uncertainty drops out of the variance."""

from __future__ import annotations

from dataclasses import replace

from surveyblend.estimators.linearisation import expected_variance as noise
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.methods.doubly_robust import form_1, with_known_size
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats


def further_term(cells: Cells) -> Floats:
    """Σ_A S d σ² − Σ_B S σ²/π. The second KH equation makes it zero for a canonical link with an intercept."""
    kh = cells.kh_prediction
    return cells.a.sum(cells.d * kh.sigma2_a) - cells.kh_weighting.total(kh.sigma2_b)


def kh1(cells: Cells) -> Score:
    score = form_1(cells, cells.kh_prediction.m_a, cells.kh_prediction.r, cells.kh_weighting)
    return replace(score, further_variance=cells.once(further_term) / cells.size**2)


def kh2(cells: Cells) -> Score:
    a, b, d, n_a, weighting = cells.a, cells.b, cells.d, cells.grouping.n_a, cells.kh_weighting
    m, r = cells.kh_prediction.m_a, cells.kh_prediction.r
    value = (a.sum(d * m) + weighting.total(r)) / n_a
    z, u = (m - a.each(value)) / a.each(n_a), r * b.each(1 / n_a)
    return Score(value, z, PartInB(weighting, u), cells.grouping.every_row, cells.once(further_term) / n_a**2)


KH2 = Method(
    "KH2",
    "a doubly robust estimate fitted by Kim and Haziza's method",
    kh2,
    (needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B, needs.PLAIN_MEAN, needs.KH_FIT),
    headline_needs=(needs.NO_TRIMMING, needs.ENOUGH_OF_B, needs.ENOUGH_FOR_KH),
    noise=lambda cells: noise.weighted(cells, cells.kh_weighting, cells.kh_prediction),
    tested_against=HAJEK,
)
KH1 = with_known_size(KH2, "KH1", kh1)
ESTIMATORS = (KH1, KH2)
