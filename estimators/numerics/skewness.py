"""How skewed an amount is."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from surveyblend.estimators.numerics.arrays import Floats

_MILD = 2.0  # an exponential distribution's


def skewness(values: Floats) -> float:
    """Zero if it is mild.

    A sample shows only a fraction of a long tail's skewness, and least when it lacks the largest values and so has
    too low a mean. A lognormal through its median and 99th percentile gives a steadier figure.
    """
    values = values[~np.isnan(values)]
    if len(values) < 3 or not (spread := values.std()) > 0:
        return 0.0
    scaled = (values - values.mean()) / spread
    if (shown := abs(float(np.square(scaled) @ scaled)) / len(values)) <= _MILD:
        return 0.0
    if values.min() < 0:
        return shown
    median, high = np.quantile(values[values > 0], [0.5, 0.99])
    ratio = np.exp(min(np.log(high / median) / ndtri(0.99), 3) ** 2)
    return max(shown, float((ratio + 2) * np.sqrt(ratio - 1)))
