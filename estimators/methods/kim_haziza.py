"""The doubly robust estimators at Kim and Haziza's (KH) coefficients.

KH fits the selection and outcome models together, within each domain. Its equations make the estimate's derivatives in
both models' coefficients zero, so the error in those coefficients drops out of the variance.

    KH1 = (Σ_A d m + Σ_B r/π) / N          KH2 = (Σ_A d m + Σ_B r/π) / N_A

The sums run over a domain's rows.

    A, d     the probability sample, and its design weights
    B, π     the nonprobability sample, and a row's chance of being in it, by the selection model
    m, σ²    the outcome model's mean and variance; r = y − m is the residual
    N, N_A   the domain's known size, and its estimate Σ_A d
    z, u     the scores on the rows of A and of B, from which the variance follows
"""

from __future__ import annotations

from dataclasses import replace

from surveyblend.estimators.linearisation import expected_variance, needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.methods.doubly_robust import FittedValues, known_size_score, with_known_size
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats


def further_term(cells: Cells) -> Floats:
    """Return Σ_A d σ² − Σ_B σ²/π, by domain. KH's variance adds this, over the square of the estimate's denominator.

    The second KH equation makes it zero for a canonical link with an intercept.
    """
    prediction = cells.kh_prediction
    return cells.a.sum(cells.d * prediction.sigma2_a) - cells.kh_weighting.total(prediction.sigma2_b)


def kh1(cells: Cells) -> Score:
    """Return `KH1`, whose scores are z = m / N and u = r / N."""
    prediction = cells.kh_prediction
    score = known_size_score(cells, FittedValues(prediction.m_a, prediction.r, cells.kh_weighting))
    return replace(score, further_variance=cells.once(further_term) / cells.size**2)


def kh2(cells: Cells) -> Score:
    """Return `KH2`, whose scores are z = (m − KH2) / N_A and u = r / N_A."""
    m = cells.kh_prediction.m_a
    r = cells.kh_prediction.r
    weighting = cells.kh_weighting
    n_a = cells.grouping.n_a

    value = (cells.a.sum(cells.d * m) + weighting.total(r)) / n_a
    z = (m - cells.a.on_rows(value)) / cells.a.on_rows(n_a)
    u = r * cells.b.on_rows(1 / n_a)
    return Score(
        value,
        z,
        in_b=PartInB(weighting, u),
        counted=cells.grouping.every_row,
        further_variance=cells.once(further_term) / n_a**2,
    )


def _expected_variance(cells: Cells) -> Noise:
    return expected_variance.weighted(cells, cells.kh_weighting, cells.kh_prediction)


KH2 = Method(
    name="KH2",
    words="a doubly robust estimate fitted by Kim and Haziza's method",
    score=kh2,
    needs=(needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B, needs.PLAIN_MEAN, needs.KH_FIT),
    headline_needs=(needs.NO_TRIMMING, needs.ENOUGH_OF_B, needs.ENOUGH_FOR_KH),
    noise=_expected_variance,
    tested_against=HAJEK,
)
KH1 = with_known_size(KH2, "KH1", kh1)

ESTIMATORS = (KH1, KH2)
