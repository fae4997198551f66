"""Firth's penalised fit, which stays finite under separation."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.failures import SEPARATION, NotConverged
from surveyblend.estimators.numerics.arrays import Floats, Matrix
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.numerics.newton import Solution, intercept_only, solve_linear
from surveyblend.estimators.reasons import Code, because


def firth(family: Family, x: Matrix, y: Floats) -> Solution:
    """Maximise the log-likelihood plus half the log-determinant of the information."""
    totals, beta = x.total(y), intercept_only(x, family.link(y.mean()))
    x, (count,) = x.collapse(np.ones(len(y)))
    values = x.dense()

    def objective(beta: Floats) -> float:
        eta = x.dot(beta)
        information = x.gram(count * family.slope(family.mean(eta)))
        return float(totals @ beta - count @ family.cumulant(eta) + np.linalg.slogdet(information)[1] / 2)

    height = objective(beta)
    for iteration in range(1, 501):
        m = family.mean(x.dot(beta))
        weight = count * family.slope(m)
        leverage = weight * (solve_linear(x.gram(weight), values) * values).sum(axis=0)
        score = totals - x.total(count * m - leverage * family.bend(m) / 2)
        step = solve_linear(x.gram(weight + leverage * family.slope(m) * (family.name == "binomial")), score)
        size = np.abs(x.dot(step)).max()
        if size < 1e-9:
            return Solution(beta + step, iteration)
        step *= min(1.0, 5 / size)
        for _ in range(30):
            if (reached := objective(beta + step)) >= height - 1e-12 * abs(height):
                break
            step /= 2
        beta, height = beta + step, reached
    raise NotConverged(because(Code.SEPARATION, f"{SEPARATION}, and the penalised fit did not converge"))
