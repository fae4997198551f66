"""Declares the anchored estimator. It needs a whole grouping at once, and `estimators/anchored` computes it."""

from surveyblend.estimators.linearisation.declaration import Pooling
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.methods.sample_a import HAJEK

ANCHORED = Pooling(
    name="Anchored",
    words="Sample A's level with Sample B's pattern across domains, allowing for Sample B's bias",
    function="surveyblend.estimators.anchored.estimator:estimate_anchored",
    parts=(HAJEK, PL2),
    # A posterior near zero has a long tail, which its standard error does not show.
    judged_by_interval=True,
)
ESTIMATORS = (ANCHORED,)
