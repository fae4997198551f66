"""Moves a grouping's estimates until they average to the whole population's, and a question's categories sum to 1."""

from __future__ import annotations

import numpy as np
from scipy import special

from surveyblend.estimators.numerics.arrays import Bools, Floats


def benchmarked(
    values: Floats, variances: Floats, shares: Floats, target: float, limits: tuple[float, float], prevalence: bool
) -> Floats:
    """Each domain moves in proportion to its share times its variance, and one with no variance stays.

    A prevalence moves along the logit scale, which is the same to first order and cannot leave its range.
    Nothing moves if some people are in a domain with no estimate.
    """
    values, counted = values.clip(*limits), shares > 0
    free = counted & (variances > 0) & ((values > 0) & (values < 1) if prevalence else True)
    if not free.any() or np.isnan(values[counted]).any():
        return values
    pull = shares[free] * variances[free] / np.sqrt(shares[free] ** 2 @ variances[free])

    def moved(by: float) -> Floats:
        result, own = values.copy(), values[free]
        result[free] = (
            special.expit(special.logit(own) + by * pull / (own * (1 - own))) if prevalence else own + by * pull
        )
        return result.clip(*limits)

    def gap(by: float) -> float:
        return float(shares[counted] @ moved(by)[counted] - target)

    from scipy.optimize import brentq  # slow to load

    reach = next((each for each in (4.0, 32.0, 1024.0) if gap(-each) <= 0 <= gap(each)), None)
    return values if reach is None else moved(brentq(gap, -reach, reach, xtol=1e-14))


def summing_to_one(values: Floats, free: Bools, shares: Floats) -> Floats:
    """Rakes the `free` domains' categories to sums of 1, keeping each category's average."""
    values = values.copy()
    own, weights = values[:, free], shares[free]
    targets = own @ weights
    targets *= weights.sum() / (targets.sum() or 1)
    for _ in range(1000):
        own /= own.sum(axis=0)
        averages = own @ weights
        if np.abs(averages - targets).max() < 1e-14:
            break
        own *= np.divide(targets, averages, out=np.ones(len(own)), where=averages > 0)[:, None]
    values[:, free] = own / own.sum(axis=0)
    return values
