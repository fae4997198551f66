"""The Kim-Haziza equations, and three strategies for their root.

    Σ_B S (1−π)/π · k r x = 0        Σ_A S d m' x − Σ_B S m' x/π = 0

Both also vanish as the intercepts run to infinity. So they are solved divided by Σ_B S (1−π)/π and Σ_A S d m',
and a root counts only when the step has converged too.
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


@dataclass(frozen=True)
class Equations:
    """Over the distinct rows of a domain: `count` copies of each row of B, whose outcomes average `y`."""

    family: Family
    x_a: Matrix
    d: Floats
    x_b: Matrix
    count: Floats
    y: Floats
    link: Link = LOGIT

    def at(self, theta: Floats) -> Point:
        return Point(self, theta)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """α and β."""
        return theta[: self.x_b.width], theta[self.x_b.width :]


class Point:
    """The scaled equations at θ = (α, β)."""

    def __init__(self, equations: Equations, theta: Floats) -> None:
        self.equations, self.theta = equations, theta
        family, x_a, x_b = equations.family, equations.x_a, equations.x_b
        alpha, beta = equations.split(theta)
        self.m_a, self.m_b = family.mean(x_a.dot(beta)), family.mean(x_b.dot(beta))
        self.odds, count = equations.link.odds(x_b.dot(alpha)), equations.count
        all_odds = count * self.odds
        self.tilt = equations.link.times_k(all_odds, self.odds)  # minus the derivative of 1/π
        self.slope_b = family.slope(self.m_b)
        self.odds_r = self.tilt * (equations.y - self.m_b)
        self.d_slope = equations.d * family.slope(self.m_a)
        self.slope_over_pi = (count + all_odds) * self.slope_b
        self.odds_x, slope_x = x_b.total(self.tilt), x_a.total(self.d_slope)
        self.first_scale, self.second_scale = self.odds_x[0], slope_x[0]
        self.first = x_b.total(self.odds_r) / self.first_scale
        self.second = (slope_x - x_b.total(self.slope_over_pi)) / self.second_scale
        self.values = np.concatenate([self.first, self.second])

    def jacobian(self) -> Floats:
        family, x_a, x_b = self.equations.family, self.equations.x_a, self.equations.x_b
        p, link = x_b.width, self.equations.link
        mixed = x_b.gram(self.tilt * self.slope_b)
        of_scale = self.odds_x if link.name == LOGIT.name else x_b.total(link.times_c(self.tilt, self.odds))
        bend_a = x_a.gram(self.d_slope * family.bend(self.m_a))
        bend_b = x_b.gram(self.slope_over_pi * family.bend(self.m_b))
        jacobian = np.empty((2 * p, 2 * p))
        # The outer products come from the scaling; the first column of x is 1, so bend_a[0] is Σ_A d m'' x.
        jacobian[:p, :p] = self.first[:, None] * of_scale - x_b.gram(link.times_c(self.odds_r, self.odds))
        jacobian[:p, p:] = -mixed
        jacobian[p:, :p] = mixed
        jacobian[p:, p:] = bend_a - bend_b - self.second[:, None] * bend_a[0]
        jacobian[:p] /= self.first_scale
        jacobian[p:] /= self.second_scale
        return jacobian


def newton(equations: Equations, start: Floats, settings: Settings, target: Floats | float = 0.0) -> Solution:
    """Damped Newton with the analytic Jacobian."""
    point = equations.at(start)
    for iteration in range(1, settings.max_iterations + 1):
        gap = point.values - target
        step = solve_linear(point.jacobian(), -gap)
        if all(abs(each) < settings.tolerance for each in (*step.tolist(), *gap.tolist())):
            return Solution(point.theta + step, iteration)
        point = _improve(point, step, target, float(gap @ gap))
    raise NotConverged(because(Code.NOT_CONVERGED, f"no root after {settings.max_iterations} iterations"))


def _improve(point: Point, step: Floats, target: Floats | float, distance: float) -> Point:
    fraction = 1.0
    while fraction > 1e-3:
        trial = point.equations.at(point.theta + fraction * step)
        gap = trial.values - target
        if gap @ gap <= (1 - 1e-4 * fraction) * distance:
            return trial
        fraction /= 2
    raise NotConverged(because(Code.NOT_CONVERGED, "no step brought the equations closer to zero"))


def alternation(equations: Equations, start: Floats, settings: Settings) -> Solution:
    """Given β the second equation is a calibration, and given α the first is a weighted GLM. Newton finishes."""
    family, x_a, x_b, count = equations.family, equations.x_a, equations.x_b, equations.count
    alpha, beta = equations.split(start)
    for sweep in range(1, settings.max_iterations + 1):
        totals = x_a.total(equations.d * family.slope(family.mean(x_a.dot(beta))))
        try:
            slopes, link = count * family.slope(family.mean(x_b.dot(beta))), equations.link
            alpha = calibrate(x_b, slopes, totals, alpha, link).coefficients
            odds = link.odds(x_b.dot(alpha))
            odds = link.times_k(count * odds, odds)
            step = match_totals(family, x_b, odds, x_b.total(odds * equations.y), beta).coefficients - beta
        except Unavailable:
            raise NotConverged(
                because(Code.NOT_CONVERGED, "one equation has no root given the other's coefficients")
            ) from None
        # Whole steps tend to cycle, except for a gaussian outcome, where one is exact.
        beta = beta + (step if family.name == "gaussian" else step / 2)
        if np.abs(step).max() < 1e-2 or family.name == "gaussian" or sweep == settings.max_iterations:
            break
    finish = newton(equations, np.concatenate([alpha, beta]), settings)
    return Solution(finish.coefficients, sweep + finish.iterations)


def continuation(equations: Equations, start: Floats, settings: Settings) -> Solution:
    """Restart with the outcome's slopes at zero, and shrink that start's residual to zero in stages."""
    alpha, beta = equations.split(start)
    flat = np.zeros_like(beta)
    flat[0] = equations.family.link(float(equations.count @ equations.y / equations.count.sum()))
    theta, iterations = np.concatenate([alpha, flat]), 0
    residual = equations.at(theta).values
    for share in (0.7, 0.4, 0.2, 0.05, 0.0):
        stage = newton(equations, theta, settings, share * residual)
        theta, iterations = stage.coefficients, iterations + stage.iterations
    return Solution(theta, iterations)


STRATEGIES: dict[Strategy, Callable[[Equations, Floats, Settings], Solution]] = {
    "newton": newton,
    "alternation": alternation,
    "continuation": continuation,
}
