"""One solver for Σ w m(x'θ) x = totals, the convex problem behind pseudo-likelihood, calibration and GLMs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from surveyblend.estimators.failures import NoSolution, NotConverged
from surveyblend.estimators.numerics.arrays import Floats, Matrix
from surveyblend.estimators.numerics.families import Family, Poisson
from surveyblend.estimators.reasons import Code, because

_MAX_ITERATIONS = 60
# Newton's error after a step is about the square of that step.
LAST_STEP = 1e-6
# A Newton step that moves no linear predictor by more than this always descends, for every family here.
_SAFE_STEP = 1.0


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    iterations: int


def solve_linear(matrix: Floats, right: Floats) -> Floats:
    _, _, solution, info = lapack.dgesv(matrix, right)
    if info:
        raise NotConverged(because(Code.NOT_CONVERGED, "the equations became singular"))
    return np.asarray(solution)


def intercept_only(x: Matrix, intercept: float) -> Floats:
    coefficients = np.zeros(x.width)
    coefficients[0] = intercept
    return coefficients


def match_totals(
    family: Family, x: Matrix, weights: Floats, totals: Floats, start: Floats, last_step: float = LAST_STEP
) -> Solution:
    """Damped Newton, judged by how far a step moves the linear predictor, which no scaling of x can change."""
    x, (w,) = x.collapse(weights)
    theta, eta = start, x.dot(start)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        m = family.mean(eta)
        step = solve_linear(x.gram(w * family.slope(m)), totals - x.total(w * m))
        change = x.dot(step)
        size = float(np.abs(change).max())
        if not size < np.inf:
            break
        if size < last_step or family.name == "gaussian":
            return Solution(theta + step, iteration)
        gain = float(totals @ step)
        if iteration > 5 and _descends_forever(family, w, change / size, gain / size):
            raise NoSolution(because(Code.SEPARATION, "the coefficients run to infinity"))
        if size > _SAFE_STEP:
            fraction = _descending_fraction(family, w, eta, change, gain, size)
            step, change = fraction * step, fraction * change
        theta, eta = theta + step, eta + change
    raise NotConverged(because(Code.NOT_CONVERGED, "the coefficients did not settle"))


def _descending_fraction(family: Family, w: Floats, eta: Floats, change: Floats, gain: float, size: float) -> float:
    before = w @ family.cumulant(eta)
    fraction = 1.0
    while fraction * size > _SAFE_STEP and not w @ family.cumulant(eta + fraction * change) - fraction * gain < before:
        fraction /= 2
    return fraction


def _descends_forever(family: Family, w: Floats, change: Floats, gain: float) -> bool:
    """Whether the objective never turns upwards along this step, which proves that there is no finite root."""
    rise = float(w @ np.maximum(change, 0))
    slack = 1e-6 * float(w.min())
    if isinstance(family, Poisson):
        return rise <= slack and gain >= -slack
    return rise - gain <= slack


def score_and_step(x: Matrix, equations: Callable[[Floats], tuple[Floats, Floats]], start: Floats) -> Solution:
    """Fisher scoring, for equations that give their values and their expected derivative, less its sign."""
    theta = start
    for iteration in range(1, 5 * _MAX_ITERATIONS):
        values, information = equations(theta)
        step = solve_linear(information, values)
        if not (size := float(np.abs(x.dot(step)).max())) < np.inf:
            break
        theta = theta + step * min(1.0, 0.5 / max(size, 1e-300))
        if size < 1e-9:
            return Solution(theta, iteration)
    raise NotConverged(because(Code.NOT_CONVERGED, "the coefficients did not settle"))
