"""The Kim-Haziza equations, and three strategies for finding their root.

Kim and Haziza fit the selection model's coefficients α and the outcome model's β together, on a domain's own rows, so
that the error in neither fit enters the estimator's variance. Both models have the same covariates x. The equations are

    first:     Σ_B (1−π)/π · k r x = 0
    second:    Σ_A d m' x − Σ_B m' x/π = 0

A is the probability sample, with weights d, and B is the nonprobability sample. π is a row's chance of being in B,
which depends on α'x. m is the outcome's mean, which depends on β'x; m' and m'' are its derivatives, and r = y − m.
The factors k and c are 1 for the logit link, and numerics/links.py defines them for the others.

Both equations also vanish as the intercepts run to infinity, so small values alone prove nothing. The first is
therefore divided by Σ_B (1−π)/π · k and the second by Σ_A d m', and a root counts only if the last step is small too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Settings, Strategy
from surveyblend.estimators.failures import NotConverged, Unavailable
from surveyblend.estimators.models.selection import calibrate
from surveyblend.estimators.numerics.arrays import Floats, Matrix
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.numerics.links import LOGIT, Link
from surveyblend.estimators.numerics.newton import Solution, match_totals, solve_linear
from surveyblend.estimators.reasons import Code, because

_SMALLEST_FRACTION = 1e-3  # of a Newton step, below which the line search gives up
_SUFFICIENT_DECREASE = 1e-4  # Armijo's rule: a whole step must cut the squared distance by this share of it
_HAND_OVER_TO_NEWTON = 1e-2  # alternation ends once no coefficient of β would move by this much
_CONTINUATION_SHARES = (0.7, 0.4, 0.2, 0.05, 0.0)  # of the equations' values at the start, which each stage aims for

_NO_BETTER_STEP = because(Code.NOT_CONVERGED, "no step brought the equations closer to zero")
_NO_ROOT_GIVEN_THE_OTHER = because(Code.NOT_CONVERGED, "one equation has no root given the other's coefficients")


@dataclass(frozen=True)
class Equations:
    """One domain's data for the equations. Rows that have the same covariates may be merged into one."""

    family: Family
    x_a: Matrix
    d: Floats  # by row of A: the total weight of its copies
    x_b: Matrix
    count: Floats  # by row of B: the number of its copies
    y: Floats  # by row of B: the mean outcome of its copies
    link: Link = LOGIT

    def at(self, theta: Floats) -> Point:
        """Return the equations evaluated at θ, which is α followed by β."""
        return Point(self, theta)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return α and β, the two halves of θ."""
        width = self.x_b.width
        return theta[:width], theta[width:]


class Point:
    """The scaled equations' `values` at one `theta`. It keeps the terms that the Jacobian needs too."""

    def __init__(self, equations: Equations, theta: Floats) -> None:
        self.equations = equations
        self.theta = theta
        family = equations.family
        x_a = equations.x_a
        x_b = equations.x_b
        alpha, beta = equations.split(theta)

        self._m_a = family.mean(x_a.dot(beta))
        self._m_b = family.mean(x_b.dot(beta))
        self._slope_b = family.slope(self._m_b)  # m'
        self._odds = equations.link.odds(x_b.dot(alpha))  # (1−π)/π

        # Each row's part in the sums, with its copies counted.
        odds_of_copies = equations.count * self._odds
        self._odds_k = equations.link.times_k(odds_of_copies, self._odds)  # minus the derivative of 1/π in α'x
        self._odds_k_r = self._odds_k * (equations.y - self._m_b)
        self._d_slope = equations.d * family.slope(self._m_a)
        self._slope_over_pi = (equations.count + odds_of_copies) * self._slope_b

        # The first column of x is 1, so the first entry of Σ w x is Σ w.
        self._total_of_odds_k = x_b.total(self._odds_k)
        total_of_d_slope = x_a.total(self._d_slope)
        self._first_divisor = self._total_of_odds_k[0]
        self._second_divisor = total_of_d_slope[0]

        self._first = x_b.total(self._odds_k_r) / self._first_divisor
        self._second = (total_of_d_slope - x_b.total(self._slope_over_pi)) / self._second_divisor
        self.values = np.concatenate([self._first, self._second])

    def jacobian(self) -> Floats:
        """Return the derivatives of `values` in θ.

        By the quotient rule, that of a scaled equation f = sum / divisor is (sum' − f · divisor') / divisor. The first
        equation's divisor depends only on α, and the second's only on β.
        """
        family = self.equations.family
        link = self.equations.link
        x_a = self.equations.x_a
        x_b = self.equations.x_b

        # Minus the derivatives in α of the first equation's sum, and of its divisor.
        fall_of_first_sum = x_b.gram(link.times_c(self._odds_k_r, self._odds))
        if link.is_logit:
            fall_of_first_divisor = self._total_of_odds_k
        else:
            fall_of_first_divisor = x_b.total(link.times_c(self._odds_k, self._odds))

        # Σ_B (1−π)/π · k m' x x' is the second sum's derivative in α, and minus the first sum's in β.
        cross_derivative = x_b.gram(self._odds_k * self._slope_b)

        # The derivatives in β of the second equation's two sums, and of its divisor.
        rise_in_a = x_a.gram(self._d_slope * family.bend(self._m_a))  # Σ_A d m'' x x'
        rise_in_b = x_b.gram(self._slope_over_pi * family.bend(self._m_b))  # Σ_B m'' x x'/π
        rise_of_second_divisor = rise_in_a[0]

        width = x_b.width
        jacobian = np.empty((2 * width, 2 * width))
        jacobian[:width, :width] = self._first[:, None] * fall_of_first_divisor - fall_of_first_sum
        jacobian[:width, width:] = -cross_derivative
        jacobian[:width] /= self._first_divisor
        jacobian[width:, :width] = cross_derivative
        jacobian[width:, width:] = rise_in_a - rise_in_b - self._second[:, None] * rise_of_second_divisor
        jacobian[width:] /= self._second_divisor
        return jacobian


def newton(equations: Equations, start: Floats, settings: Settings, target: Floats | float = 0.0) -> Solution:
    """Return the θ at which the scaled equations equal `target`, by damped Newton steps with the analytic Jacobian."""
    point = equations.at(start)
    for iteration in range(1, settings.max_iterations + 1):
        gap = point.values - target
        step = solve_linear(point.jacobian(), -gap)
        if _all_within(step, settings.tolerance) and _all_within(gap, settings.tolerance):
            return Solution(point.theta + step, iteration)
        point = _line_search(point, step, target, squared_distance=float(gap @ gap))
    raise NotConverged(because(Code.NOT_CONVERGED, f"no root after {settings.max_iterations} iterations"))


def _all_within(values: Floats, tolerance: float) -> bool:
    # On so few numbers, a loop that stops early is faster than NumPy.
    return all(abs(value) < tolerance for value in values.tolist())


def _line_search(point: Point, step: Floats, target: Floats | float, squared_distance: float) -> Point:
    """Return the first point that is enough closer to the target, out of a whole step, half a step, and so on."""
    fraction = 1.0
    while fraction > _SMALLEST_FRACTION:
        trial = point.equations.at(point.theta + fraction * step)
        gap = trial.values - target
        if gap @ gap <= (1 - _SUFFICIENT_DECREASE * fraction) * squared_distance:
            return trial
        fraction /= 2
    raise NotConverged(_NO_BETTER_STEP)


def alternation(equations: Equations, start: Floats, settings: Settings) -> Solution:
    """Return the root, by solving for α and β in turn until they are close to it. Newton's method then finishes."""
    alpha, beta = equations.split(start)
    sweeps = 0
    while sweeps < settings.max_iterations:
        sweeps += 1
        try:
            alpha = _alpha_given_beta(equations, beta, start=alpha)
            step = _beta_given_alpha(equations, alpha, start=beta) - beta
        except Unavailable:
            raise NotConverged(_NO_ROOT_GIVEN_THE_OTHER) from None

        if equations.family.is_linear:  # the second equation does not involve β, so one sweep is exact
            beta = beta + step
            break
        beta = beta + step / 2  # whole steps tend to cycle
        if np.abs(step).max() < _HAND_OVER_TO_NEWTON:
            break

    finish = newton(equations, np.concatenate([alpha, beta]), settings)
    return Solution(finish.coefficients, sweeps + finish.iterations)


def _alpha_given_beta(equations: Equations, beta: Floats, start: Floats) -> Floats:
    """Return the root of the second equation, which for a fixed β calibrates B to A's totals of m' x."""
    family = equations.family
    slope_a = family.slope(family.mean(equations.x_a.dot(beta)))
    slope_b = family.slope(family.mean(equations.x_b.dot(beta)))
    totals = equations.x_a.total(equations.d * slope_a)
    return calibrate(equations.x_b, equations.count * slope_b, totals, start, equations.link).coefficients


def _beta_given_alpha(equations: Equations, alpha: Floats, start: Floats) -> Floats:
    """Return the root of the first equation, which for a fixed α is a regression on B with weights (1−π)/π · k."""
    x_b = equations.x_b
    odds = equations.link.odds(x_b.dot(alpha))
    weights = equations.link.times_k(equations.count * odds, odds)
    return match_totals(equations.family, x_b, weights, x_b.total(weights * equations.y), start).coefficients


def continuation(equations: Equations, start: Floats, settings: Settings) -> Solution:
    """Return the root, from a new start at which β has no slopes.

    The equations' values at that start are shrunk to zero in stages, each of which Newton's method solves.
    """
    alpha, beta = equations.split(start)
    mean_outcome = float(equations.count @ equations.y / equations.count.sum())
    flat_beta = np.zeros_like(beta)
    flat_beta[0] = equations.family.link(mean_outcome)

    theta = np.concatenate([alpha, flat_beta])
    values_at_start = equations.at(theta).values
    iterations = 0
    for share in _CONTINUATION_SHARES:
        stage = newton(equations, theta, settings, target=share * values_at_start)
        theta = stage.coefficients
        iterations += stage.iterations
    return Solution(theta, iterations)


# Each strategy raises `NotConverged` if it fails.
STRATEGIES: dict[Strategy, Callable[[Equations, Floats, Settings], Solution]] = {
    "newton": newton,
    "alternation": alternation,
    "continuation": continuation,
}
