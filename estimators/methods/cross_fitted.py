"""`PL2`'s form with m and 1/π from cross-fitted learners, whose uncertainty drops out of the variance."""

from surveyblend.estimators.linearisation import expected_variance as noise
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.declaration import Combination, Method
from surveyblend.estimators.methods.doubly_robust import form_2
from surveyblend.estimators.methods.sample_a import HAJEK

ML2 = Method(
    "ML2",
    "a doubly robust estimate from cross-fitted learners",
    lambda cells: form_2(cells, cells.learned_prediction.m_a, cells.learned_prediction.r, cells.learned_weighting),
    (needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B, needs.LEARNERS),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=lambda cells: noise.weighted(cells, cells.learned_weighting, cells.learned_prediction),
    tested_against=HAJEK,
    caveat="The intervals of cross-fitted estimates need both learners to come close to the truth.",
    option="learner",
)
STABLE_ML = Combination(HAJEK, ML2, stable=True)
ESTIMATORS = (ML2, STABLE_ML)
