"""The outcome model: unweighted maximum likelihood on B, or Firth's penalised fit under separation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Outcome, Rows
from surveyblend.estimators.failures import SEPARATION, NoSolution, Unavailable
from surveyblend.estimators.models.columns import Columns, independent_columns, unseen_level
from surveyblend.estimators.models.firth import firth
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, joined, take
from surveyblend.estimators.numerics.families import GAUSSIAN, Family, Gamma
from surveyblend.estimators.numerics.newton import LAST_STEP, Solution, intercept_only, match_totals, solve_linear
from surveyblend.estimators.reasons import Code, Reason, because

_MANY_ROWS = 50_000


@dataclass(frozen=True)
class OutcomeFit:
    family: Family
    rows: Ints
    columns: Columns
    x: Matrix
    y: Floats
    beta: Floats
    iterations: int
    penalised: bool
    undetermined: Floats  # directions of the model's coefficients on which these rows say nothing, one a line

    def predict(self, *parts: Matrix) -> Floats:
        """m for rows of the model's whole matrix, the parts end to end."""
        beta = self.columns.widen(self.beta)
        return self.family.mean(joined([x.dot(beta) for x in parts]))

    def lack_of_cover(self, wanted: Rows, *matrices: Matrix) -> Reason | None:
        """Why these rows, such as an unseen level, depend on an undetermined coefficient; None if they do not."""
        if len(self.undetermined) and any(len(x) and np.abs(x.dot(self.undetermined)).max() > 1e-3 for x in matrices):
            culprit = unseen_level(self.columns.model, self.rows, wanted) or "part of this domain"
            return because(Code.NO_OVERLAP, f"the outcome model saw no rows of Sample B with {culprit}")
        return None

    @cached_property
    def m(self) -> Floats:
        return self.family.mean(self.x.dot(self.beta))

    @cached_property
    def dispersion(self) -> float:
        """σ² over the variance function."""
        if not self.family.free_dispersion:
            return 1.0
        return float((np.square(self.y - self.m) / self.family.variance(self.m)).sum()) / (len(self.y) - self.x.width)

    @cached_property
    def scores(self) -> Floats:
        """The likelihood equations are Σ scores x = 0."""
        return (self.y - self.m) / self.m if isinstance(self.family, Gamma) else self.y - self.m

    @cached_property
    def inverse_information(self) -> Floats:
        weights = self.y / self.m if isinstance(self.family, Gamma) else self.family.slope(self.m)
        return np.asarray(np.linalg.inv(self.x.gram(weights)), dtype=float)

    @cached_property
    def sandwich(self) -> Floats:
        """The robust covariance of β."""
        return self.inverse_information @ self.x.gram(self.scores**2) @ self.inverse_information


def require_variation(family: Family, y: Floats, columns: int) -> None:
    if len(y) <= columns:
        raise Unavailable(because(Code.TOO_FEW_ROWS_TO_FIT, f"Sample B has {len(y)} rows to fit {columns} columns"))
    if y.min() == y.max():
        found = "no cases" if family.low == y[0] else "only cases" if family.high == y[0] else "one value only"
        raise Unavailable(because(Code.CONSTANT_OUTCOME, f"the outcome has {found} among the rows of Sample B fitted"))


def maximum_likelihood(
    family: Family, x: Matrix, y: Floats, near: Floats | None = None, last_step: float = LAST_STEP
) -> Solution:
    """Σ_B T r x = 0. A start `near` the root saves iterations, but only the plain start can prove separation."""
    ones, totals = np.ones(len(y)), x.total(y)
    with suppress(Unavailable):
        if near is None and x.pattern is None and len(x) > _MANY_ROWS and family.name != "gaussian":
            some = np.arange(0, len(y), 16)
            require_variation(family, y[some], 50 * x.width)
            near = maximum_likelihood(family, x.rows(some), y[some]).coefficients
        if near is not None:
            return match_totals(family, x, ones, totals, near, last_step)
    try:
        return match_totals(family, x, ones, totals, intercept_only(x, family.link(y.mean())))
    except Unavailable:
        raise NoSolution(SEPARATION) from None


def _gamma(family: Family, x: Matrix, y: Floats) -> Solution:
    """Σ_B T (y/m − 1) x = 0, which is log-linear in −β."""
    solution = match_totals(family, x, y, x.total(np.ones(len(y))), intercept_only(x, -family.link(y.mean())))
    return Solution(-solution.coefficients, solution.iterations)


def fit_outcome(outcome: Outcome, rows: Ints) -> OutcomeFit:
    if not len(rows):
        raise Unavailable(because(Code.TOO_FEW_ROWS_TO_FIT, "no rows of Sample B to fit on"))
    x, y = outcome.model.b.rows(rows), take(outcome.b, rows)
    gram, family = x.plain_gram, GAUSSIAN if outcome.linear else outcome.family
    columns = Columns(outcome.model, independent_columns(gram))
    x = x.columns(columns.kept)
    require_variation(outcome.family, y, x.width)
    try:
        solution, penalised = (_gamma if isinstance(family, Gamma) else maximum_likelihood)(family, x, y), False
    except NoSolution:
        solution, penalised = firth(family, x, y), True
    undetermined = _null_space(gram, columns.kept)
    return OutcomeFit(family, rows, columns, x, y, solution.coefficients, solution.iterations, penalised, undetermined)


def _null_space(gram: Floats, kept: Ints) -> Floats:
    dropped = np.delete(np.arange(len(gram)), kept)
    directions = np.eye(len(gram))[dropped]
    if len(dropped):
        directions[:, kept] = -solve_linear(gram[kept][:, kept], gram[kept][:, dropped]).T
    return directions
