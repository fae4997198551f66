"""Declares the multilevel estimator. It needs every domain at once, and `estimators/multilevel` computes it."""

from surveyblend.estimators.linearisation.declaration import Pooling
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.methods.sample_a import HAJEK

MULTILEVEL = Pooling(
    name="Multilevel",
    words="one multilevel model of both samples and of Sample B's bias, averaged over the population",
    function="surveyblend.estimators.multilevel.estimator:estimate_multilevel",
    parts=(HAJEK, PL2),  # it does not build on them, but they are what its figures are compared with
    judged_by_interval=True,
)
ESTIMATORS = (MULTILEVEL,)
