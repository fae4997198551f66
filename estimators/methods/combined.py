"""The paper's combinations, and ours with the stable weight. `inference/combinations.py` has their formulas."""

from surveyblend.estimators.linearisation.declaration import Combination
from surveyblend.estimators.methods.doubly_robust import IPW1, IPW2, PL1, PL2
from surveyblend.estimators.methods.kim_haziza import KH1, KH2
from surveyblend.estimators.methods.sample_a import HAJEK, HT

STABLE_PL, STABLE_KH = (Combination(HAJEK, each, stable=True) for each in (PL2, KH2))
ESTIMATORS = (
    *(Combination(HT, each) for each in (IPW1, PL1, KH1)),
    *(Combination(HAJEK, each) for each in (IPW2, PL2, KH2)),
    STABLE_PL,
    STABLE_KH,
)
