"""The anchored estimator's entry. It needs a whole grouping at once, and `estimators/anchoring` computes it."""

from surveyblend.estimators.linearisation.declaration import Pooling
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.methods.sample_a import HAJEK

ANCHORED = Pooling(
    "Anchored",
    "Sample A's level with Sample B's pattern across domains, allowing for Sample B's bias",
    (HAJEK, PL2),
)
ESTIMATORS = (ANCHORED,)
