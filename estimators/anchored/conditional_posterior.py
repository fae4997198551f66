"""One domain's posterior, from a normal prior on g(θ) and Sample A's likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.families import BINOMIAL

_NODES, _WEIGHTS = hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum() * np.exp(_NODES**2 / 2)


class Updated(NamedTuple):
    log_evidence: Floats  # up to a constant that the prior does not change
    shift: Floats  # of g(θ)'s mean, from the prior's
    spread: Floats  # g(θ)'s variance
    mean: Floats  # θ's
    variance: Floats


def normal(h: Floats, size: Floats, centre: Floats, variance: Floats) -> Updated:
    """`size` is 1/R_A, and 0 where Sample A has no answer."""
    kept = 1 / (1 + size * variance)
    shift, spread = (h - centre) * (1 - kept), variance * kept + 0 * centre
    return Updated((np.log(kept) - size * kept * (h - centre) ** 2) / 2, shift, spread, centre + shift, spread)


def binomial(h: Floats, size: Floats, centre: Floats, variance: Floats) -> Updated:
    """A proportion h of `size` trials, by Gauss-Hermite quadrature around the mode."""
    cases, precision = h * size, 1 / variance
    near = (cases + 0.5) / (size + 1)
    information = size * near * (1 - near)
    mode = centre + (np.log(near / (1 - near)) - centre) * information / (information + precision)
    for _ in range(40):
        p = BINOMIAL.mean(mode)
        curvature = size * BINOMIAL.slope(p) + precision
        step = (cases - size * p - (mode - centre) * precision) / curvature
        mode += step.clip(-1.5, 1.5)
        if np.abs(step).max(initial=0) < 0.01:
            break
    scale, top = curvature**-0.5, None
    total, first, second, mean, square = (np.zeros(mode.shape) for _ in range(5))
    for at in np.argsort(np.abs(_NODES)):
        eta = mode + _NODES[at] * scale
        odds = np.exp(eta.clip(-700, 700))
        height = cases * eta - size * np.log1p(odds) - np.square(eta - centre) * (precision / 2)
        top = height if top is None else top
        weight, p = np.exp(height - top) * _WEIGHTS[at], odds / (1 + odds)
        total += weight
        first += weight * _NODES[at]
        second += weight * _NODES[at] ** 2
        weight *= p
        mean += weight
        square += weight * p
    first, mean = first / total, mean / total
    return Updated(
        top + np.log(total * scale * precision**0.5),
        mode + scale * first - centre,
        (second / total - first**2) * scale**2,
        mean,
        np.maximum(square / total - mean**2, 0),
    )
