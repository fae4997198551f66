"""Firth's penalised fit of a generalised linear model.

Under separation, as when some level of a covariate has no cases, the maximum-likelihood coefficients β are infinite.
Firth's stay finite. They maximise

    log-likelihood + ½ log det I,    where I = Σ m' x x' is the information

Here x is a row's covariates, m is its mean, and m' and m'' are the mean's derivatives in x'β. With h = m' x' I⁻¹ x the
row's leverage, the maximum is the root of the modified score Σ (y − m + ½ h m''/m') x.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.failures import SEPARATION, NotConverged
from surveyblend.estimators.numerics.arrays import Floats, Matrix
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.numerics.newton import Solution, intercept_only, solve_linear
from surveyblend.estimators.reasons import Code, because

_MAX_ITERATIONS = 500
_MAX_HALVINGS = 30
_ROUNDING = 1e-12  # a step may lower the objective by this share of it

# The size of a step is the most that it moves any row's x'β.
_LAST_STEP = 1e-9
_LONGEST_STEP = 5

_NOT_CONVERGED = because(Code.SEPARATION, f"{SEPARATION}, and the penalised fit did not converge")


@dataclass(frozen=True)
class _PenalisedLikelihood:
    """The objective, on the sample's distinct rows."""

    family: Family
    x: Matrix
    copies: Floats  # of each distinct row
    totals: Floats  # Σ y x

    def value(self, beta: Floats) -> float:
        """Return the objective at β, less a constant."""
        eta = self.x.dot(beta)
        log_likelihood = self.totals @ beta - self.copies @ self.family.cumulant(eta)
        information = self.x.gram(self.copies * self.family.slope(self.family.mean(eta)))
        _, log_determinant = np.linalg.slogdet(information)
        return float(log_likelihood + log_determinant / 2)

    def newton_step(self, beta: Floats) -> Floats:
        """Return the step from β towards the modified score's root, with the leverages held fixed."""
        family = self.family
        m = family.mean(self.x.dot(beta))
        weight = self.copies * family.slope(m)
        solved_x = solve_linear(self.x.gram(weight), self._dense_x)  # I⁻¹ x
        leverage = weight * (solved_x * self._dense_x).sum(axis=0)
        score = self.totals - self.x.total(self.copies * m - leverage * family.bend(m) / 2)

        # The binomial's m''/m' moves with β, which adds to the curvature. The other families' is constant.
        if family.is_prevalence:
            weight = weight + leverage * family.slope(m)
        return solve_linear(self.x.gram(weight), score)

    @cached_property
    def _dense_x(self) -> Floats:
        return self.x.dense()


def firth(family: Family, x: Matrix, y: Floats) -> Solution:
    """Return Firth's β for the unweighted regression of y on x. Raise `NotConverged` if the search fails."""
    distinct = x.collapse(np.ones(len(y)))
    objective = _PenalisedLikelihood(family, distinct.x, copies=distinct.weights, totals=x.total(y))

    beta = intercept_only(x, family.link(y.mean()))
    value = objective.value(beta)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        step = objective.newton_step(beta)
        step_size = np.abs(distinct.x.dot(step)).max()
        if step_size < _LAST_STEP:
            return Solution(beta + step, iteration)

        step *= min(1.0, _LONGEST_STEP / step_size)
        for _ in range(_MAX_HALVINGS):
            new_value = objective.value(beta + step)
            if new_value >= value - _ROUNDING * abs(value):
                break
            step /= 2
        beta = beta + step
        value = new_value
    raise NotConverged(_NOT_CONVERGED)
