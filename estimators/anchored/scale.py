"""The scale g on which Sample B's bias is taken to be alike from one domain to the next."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np
from scipy import special

from surveyblend.estimators.numerics.arrays import Floats


class Scale(Enum):
    LOGIT = auto()  # for a prevalence
    IDENTITY = auto()  # for any other figure

    def link(self, mean: Floats | float) -> Floats:
        """Return g(mean)."""
        linked = special.logit(mean) if self is Scale.LOGIT else mean
        return np.asarray(linked, dtype=float)

    def mean(self, linked: Floats | float) -> Floats:
        """Return the mean whose g is `linked`."""
        mean = special.expit(linked) if self is Scale.LOGIT else linked
        return np.asarray(mean, dtype=float)

    def slope(self, mean: Floats | float) -> Floats:
        """Return how far the mean moves for one unit on this scale, which is 1/g'(mean)."""
        if self is Scale.LOGIT:
            return np.asarray(mean * (1 - mean), dtype=float)
        return np.ones(np.shape(mean))
