"""Newton's method for the convex problem behind generalised linear models, pseudo-likelihood and calibration.

Each of those fits looks for the coefficients θ that solve

    Σ w m(η) x = totals,    where η = x'θ

Here x is a row's covariates, w is its weight, and m is a family's mean function. The root minimises the objective

    Σ w cumulant(η) − totals'θ

in which the cumulant is the convex function whose derivative is m. The size of a step is the most that it moves any
row's η, which no scaling of x can change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from surveyblend.estimators.failures import NoSolution, NotConverged
from surveyblend.estimators.numerics.arrays import Floats, Matrix
from surveyblend.estimators.numerics.families import Family, Poisson
from surveyblend.estimators.reasons import Code, because

LAST_STEP = 1e-6  # a step of this size ends the search; the error that it leaves is about its square
_SAFE_STEP = 1.0  # a Newton step up to this size always lowers the objective, for every family here
_MAX_ITERATIONS = 60
_ITERATIONS_BEFORE_TESTING_SEPARATION = 5
_SEPARATION_SLACK = 1e-6  # times the least weight, this is a slope of the objective that counts as zero

# Fisher scoring has no objective to check a step against, and converges only linearly.
_SCORING_LONGEST_STEP = 0.5
_SCORING_LAST_STEP = 1e-9
_SCORING_MAX_ITERATIONS = 299

_SINGULAR = because(Code.NOT_CONVERGED, "the equations became singular")
_DID_NOT_SETTLE = because(Code.NOT_CONVERGED, "the coefficients did not settle")
_RUNS_TO_INFINITY = because(Code.SEPARATION, "the coefficients run to infinity")


@dataclass(frozen=True)
class Solution:
    """A solver's root, and the number of iterations that it took."""

    coefficients: Floats
    iterations: int


class ScoringEquations(NamedTuple):
    """Estimating equations at some coefficients, as Fisher scoring needs them."""

    values: Floats
    information: Floats  # minus the expected derivative of the values in the coefficients


def solve_linear(matrix: Floats, right: Floats) -> Floats:
    """Return the v for which `matrix @ v = right`. Raise `NotConverged` if the matrix is singular."""
    # On systems this small, NumPy's checks would cost more than LAPACK's work.
    _, _, solution, failed = lapack.dgesv(matrix, right)
    if failed:
        raise NotConverged(_SINGULAR)
    return np.asarray(solution)


def intercept_only(x: Matrix, intercept: float) -> Floats:
    """Return coefficients for `x` with this intercept and no slopes."""
    coefficients = np.zeros(x.width)
    coefficients[0] = intercept
    return coefficients


def match_totals(
    family: Family, x: Matrix, weights: Floats, totals: Floats, start: Floats, last_step: float = LAST_STEP
) -> Solution:
    """Return the θ for which Σ w m(x'θ) x = totals, by damped Newton steps from `start`.

    Raise `NoSolution` if a step proves that there is no finite root, and `NotConverged` if the search just fails.
    """
    collapsed = x.collapse(weights)
    x = collapsed.x
    w = collapsed.weights

    theta = start
    eta = x.dot(start)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        m = family.mean(eta)
        step = solve_linear(x.gram(w * family.slope(m)), totals - x.total(w * m))
        eta_change = x.dot(step)
        step_size = float(np.abs(eta_change).max())
        if not step_size < np.inf:  # infinite or NaN
            break
        if step_size < last_step or family.is_linear:
            return Solution(theta + step, iteration)

        gain = float(totals @ step)
        is_slow = iteration > _ITERATIONS_BEFORE_TESTING_SEPARATION
        if is_slow and _descends_forever(family, w, eta_change / step_size, gain / step_size):
            raise NoSolution(_RUNS_TO_INFINITY)

        if step_size > _SAFE_STEP:
            fraction = _descending_fraction(family, w, eta, eta_change, gain, step_size)
            step = fraction * step
            eta_change = fraction * eta_change
        theta = theta + step
        eta = eta + eta_change
    raise NotConverged(_DID_NOT_SETTLE)


def _descending_fraction(
    family: Family, w: Floats, eta: Floats, eta_change: Floats, gain: float, step_size: float
) -> float:
    """Return the fraction of a step to take: it is halved until it lowers the objective, or is of a safe size.

    The whole step adds `eta_change` to η, and `gain` to totals'θ.
    """
    objective_before = w @ family.cumulant(eta)
    fraction = 1.0
    while fraction * step_size > _SAFE_STEP:
        objective_after = w @ family.cumulant(eta + fraction * eta_change) - fraction * gain
        if objective_after < objective_before:
            break
        fraction /= 2
    return fraction


def _descends_forever(family: Family, w: Floats, eta_change: Floats, gain: float) -> bool:
    """Return whether the objective never turns upwards in a step's direction, which proves that no finite root exists.

    Far in that direction, the cumulant is flat on the rows whose η falls. On those whose η rises, it grows linearly
    for the binomial, and exponentially under a log link. Meanwhile totals'θ grows by `gain` for each step.
    """
    rise = float(w @ np.maximum(eta_change, 0))
    slack = _SEPARATION_SLACK * float(w.min())
    if isinstance(family, Poisson):
        return rise <= slack and gain >= -slack
    return rise - gain <= slack


def fisher_scoring(x: Matrix, equations_at: Callable[[Floats], ScoringEquations], start: Floats) -> Solution:
    """Return a root of equations that `match_totals` cannot solve, such as a probit's. `x` measures the steps."""
    theta = start
    for iteration in range(1, _SCORING_MAX_ITERATIONS + 1):
        equations = equations_at(theta)
        step = solve_linear(equations.information, equations.values)
        step_size = float(np.abs(x.dot(step)).max())
        if not step_size < np.inf:  # infinite or NaN
            break

        if step_size > _SCORING_LONGEST_STEP:
            step = step * (_SCORING_LONGEST_STEP / step_size)
        theta = theta + step
        if step_size < _SCORING_LAST_STEP:
            return Solution(theta, iteration)
    raise NotConverged(_DID_NOT_SETTLE)
