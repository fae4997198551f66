"""The combinations (1−w) H + w D, where H is Sample A's own estimate and D also uses Sample B's answers.

In the paper of Seaman, Nyberg and Presanis, the weight w minimises the estimated variance. Our stable combinations take
it from the variances that the outcome model expects, which stay sound when Sample A has few cases.
`inference/combinations.py` has the formulas.
"""

from surveyblend.estimators.linearisation.declaration import Combination
from surveyblend.estimators.methods.doubly_robust import IPW1, IPW2, PL1, PL2
from surveyblend.estimators.methods.kim_haziza import KH1, KH2
from surveyblend.estimators.methods.sample_a import HAJEK, HT

STABLE_PL = Combination(HAJEK, PL2, stable=True)
STABLE_KH = Combination(HAJEK, KH2, stable=True)

ESTIMATORS = (
    # Both parts divide by the domain's known size.
    Combination(HT, IPW1),
    Combination(HT, PL1),
    Combination(HT, KH1),
    # Both parts divide by an estimate of it.
    Combination(HAJEK, IPW2),
    Combination(HAJEK, PL2),
    Combination(HAJEK, KH2),
    STABLE_PL,
    STABLE_KH,
)
