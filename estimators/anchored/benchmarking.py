"""Moves a grouping's estimates until they average to the whole population's, and a question's categories sum to 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveyblend.estimators.anchored.domain_estimates import DomainEstimates
from surveyblend.estimators.anchored.scale import Scale
from surveyblend.estimators.numerics.arrays import Floats

_SEARCH_RANGES = (4.0, 32.0, 1024.0)  # in standard errors of the domains' average
_MOST_RAKING_ROUNDS = 1000


def benchmarked(estimates: DomainEstimates, target: float) -> DomainEstimates:
    """Return the estimates, moved so that their average is `target`, the whole population's headline.

    The average is by Sample A's own shares of the domains. The target has that mix in it, so known sizes would move
    the domains for the wrong reason.
    """
    outcome = estimates.direct.outcome
    is_average_of_domains = not (outcome.denominator or outcome.quantile)
    if np.isnan(target) or not is_average_of_domains:
        return estimates

    moved = _moved_to_average(
        values=estimates.value.clip(*outcome.possible_range),
        variances=np.nan_to_num(estimates.variance),
        shares=estimates.direct.shares,
        target=target,
        limits=outcome.possible_range,
        scale=estimates.direct.scale,
    )
    return replace(estimates, value=moved)


def summing_to_one(categories: Sequence[DomainEstimates]) -> list[DomainEstimates]:
    """Return a question's categories, adjusted to sum to 1 in each domain. A lone outcome is returned as it is."""
    if len(categories) == 1:
        return list(categories)

    values = np.array([category.value for category in categories])
    is_modelled = np.any([category.modelled for category in categories], axis=0)
    raked = is_modelled & np.isfinite(values).all(axis=0)
    values[:, raked] = _raked(values[:, raked], categories[0].direct.shares[raked])

    # Sample A's own shares miss 1 a little if it predicts its missing answers.
    sums = values.sum(axis=0)
    scaled = ~raked & (sums > 0)
    values[:, scaled] /= sums[scaled]
    return [replace(category, value=value) for category, value in zip(categories, values, strict=True)]


def _moved_to_average(
    values: Floats, variances: Floats, shares: Floats, target: float, limits: tuple[float, float], scale: Scale
) -> Floats:
    """Each domain moves in proportion to its share times its variance, so one with no variance stays.

    It moves along the model's scale, which is the same to first order and keeps it in its family's range.
    Nothing moves if some people are in a domain with no estimate.
    """
    populated = shares > 0
    movable = populated & (variances > 0) & scale.is_inside(values)
    if not movable.any() or np.isnan(values[populated]).any():
        return values

    start = values[movable]
    se_of_average = np.sqrt(shares[movable] ** 2 @ variances[movable])
    direction = shares[movable] * variances[movable] / se_of_average

    def moved(distance: float) -> Floats:
        result = values.copy()
        result[movable] = scale.mean(scale.link(start) + distance * direction / scale.slope(start))
        return result.clip(*limits)

    def excess(distance: float) -> float:
        return float(shares[populated] @ moved(distance)[populated] - target)

    from scipy.optimize import brentq  # slow to load

    for reach in _SEARCH_RANGES:
        if excess(-reach) <= 0 <= excess(reach):
            return moved(brentq(excess, -reach, reach, xtol=1e-14))
    return values


def _raked(values: Floats, shares: Floats) -> Floats:
    """Return `values`, by category and domain, raked to sums of 1 while each category keeps its average."""
    targets = values @ shares
    targets *= shares.sum() / (targets.sum() or 1)
    for _ in range(_MOST_RAKING_ROUNDS):
        values = values / values.sum(axis=0)
        averages = values @ shares
        if np.abs(averages - targets).max() < 1e-14:
            break
        factors = np.divide(targets, averages, out=np.ones(len(values)), where=averages > 0)
        values = values * factors[:, None]
    return np.asarray(values / values.sum(axis=0))
