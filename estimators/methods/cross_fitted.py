"""`ML2`: the doubly robust ratio form, with machine learners in place of the outcome and selection models.

    estimate = Σ_A d m / Σ_A d  +  Σ_B (y − m)/π / Σ_B 1/π

The sums run over a domain's rows. A is the probability sample, with design weights d, and B is the nonprobability
sample. One learner predicts the outcome y by m, and another gives π, a row's chance of being in B. Both are
cross-fitted: a row's values come from the folds that do not hold it. The learners' errors then drop out of the
variance, provided that both come close to the truth.
"""

from __future__ import annotations

from surveyblend.estimators.linearisation import expected_variance, needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Combination, Method
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.methods.doubly_robust import FittedValues, ratio_score
from surveyblend.estimators.methods.sample_a import HAJEK


def _score(cells: Cells) -> Score:
    prediction = cells.learned_prediction
    return ratio_score(cells, FittedValues(prediction.m_a, prediction.r, cells.learned_weighting))


def _expected_variance(cells: Cells) -> Noise:
    return expected_variance.weighted(cells, cells.learned_weighting, cells.learned_prediction)


ML2 = Method(
    name="ML2",
    words="a doubly robust estimate from cross-fitted learners",
    score=_score,
    needs=(needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B, needs.LEARNERS),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=_expected_variance,
    tested_against=HAJEK,
    caveat="The intervals of cross-fitted estimates need both learners to come close to the truth.",
    option="learner",
)
STABLE_ML = Combination(HAJEK, ML2, stable=True)

ESTIMATORS = (ML2, STABLE_ML)
