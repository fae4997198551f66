"""Measures how skewed an amount is. The more skewed it is, the more rows its mean needs for a sound interval."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from surveyblend.estimators.numerics.arrays import Floats

_MILD_SKEWNESS = 2.0  # that of an exponential distribution
_QUANTILES = np.array([0.5, 0.9, 0.99])
_LARGEST_LOG_SD = 3  # caps the fitted lognormal, whose skewness grows like exp(1.5 σ²)


def skewness(values: Floats) -> float:
    """Return the size of the values' skewness, or zero if it is mild or cannot be measured. NaN is ignored.

    A sample shows only a fraction of a long tail's skewness. It shows least when it lacks the largest values, which is
    just when its mean is too low. So if no value is negative, the result is at least a fitted lognormal's skewness,
    which is steadier.
    """
    values = values[~np.isnan(values)]
    if len(values) < 3:
        return 0.0
    sd = values.std()
    if not sd > 0:
        return 0.0

    standardised = (values - values.mean()) / sd
    sample_skewness = abs(float(np.square(standardised) @ standardised)) / len(values)
    if sample_skewness <= _MILD_SKEWNESS:
        return 0.0
    if values.min() < 0:
        return sample_skewness
    return max(sample_skewness, _lognormal_skewness(values[values > 0]))


def _lognormal_skewness(values: Floats) -> float:
    """Return the skewness of the lognormal that has the same upper tail as these positive values.

    It passes through their 99th percentile, and through their median or their 90th, whichever makes it less skewed.
    An amount with a ceiling, such as days in a month, so gets no long tail that it cannot have.

    With σ the standard deviation of the logarithm, that skewness is (exp(σ²) + 2) √(exp(σ²) − 1).
    """
    logs = np.log(np.quantile(values, _QUANTILES))
    normal_scores = ndtri(_QUANTILES)
    sigmas = (logs[-1] - logs[:-1]) / (normal_scores[-1] - normal_scores[:-1])
    sigma = min(*sigmas, _LARGEST_LOG_SD)
    exp_variance = np.exp(sigma**2)
    return float((exp_variance + 2) * np.sqrt(exp_variance - 1))
