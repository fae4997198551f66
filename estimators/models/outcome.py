"""The outcome model: a generalised linear model of the answers y in Sample B, the nonprobability sample.

Its coefficients β are the unweighted maximum-likelihood fit. With x a row's covariates, m its mean, and sums over the
rows of B that are fitted, they solve

    Σ (y − m) x = 0        or, for the gamma family,        Σ (y − m)/m · x = 0

Under separation, as when some level of a covariate has no cases, no finite β does. Firth's penalised fit then serves.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Outcome, Rows
from surveyblend.estimators.failures import SEPARATION, NoSolution, Unavailable
from surveyblend.estimators.models.columns import Columns, independent_columns
from surveyblend.estimators.models.firth import firth
from surveyblend.estimators.models.levels_at_fault import unseen_level
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, joined, take
from surveyblend.estimators.numerics.families import GAUSSIAN, Family, Gamma
from surveyblend.estimators.numerics.newton import LAST_STEP, Solution, intercept_only, match_totals, solve_linear
from surveyblend.estimators.reasons import Code, Reason, because

# A fit on more rows than this starts from a pilot fit on a subsample of them, if that has enough rows.
_MANY_ROWS = 50_000
_PILOT_TAKES_ONE_IN = 16
_PILOT_ROWS_PER_COLUMN = 50

_NEGLIGIBLE_DEPENDENCE = 1e-3  # of a row's x'β on an undetermined coefficient

_NO_ROWS = because(Code.TOO_FEW_ROWS_TO_FIT, "no rows of Sample B to fit on")


@dataclass(frozen=True)
class OutcomeFit:
    """A fit of β, with the data that it was fitted on."""

    family: Family
    rows: Ints  # of B
    columns: Columns
    x: Matrix  # on those rows, with only the columns kept
    y: Floats
    beta: Floats
    iterations: int
    penalised: bool  # whether it is Firth's fit

    # For each dropped column, a direction in which the whole model's coefficients can move and change no fitted value.
    undetermined: Floats

    def predict(self, *parts: Matrix) -> Floats:
        """Return m for the rows of these matrices, end to end. They have all of the model's columns, dropped or not."""
        beta = self.columns.widen(self.beta)
        return self.family.mean(joined([x.dot(beta) for x in parts]))

    def lack_of_cover(self, wanted: Rows, *matrices: Matrix) -> Reason | None:
        """Return why the fit cannot predict for the `wanted` rows, whose covariates these are; None if it can.

        It cannot if a prediction depends on an undetermined coefficient, such as that of a level which it never saw.
        """
        if not len(self.undetermined) or not any(self._depends_on_undetermined(x) for x in matrices):
            return None
        culprit = unseen_level(self.columns.model, self.rows, wanted) or "part of this domain"
        return because(Code.NO_OVERLAP, f"the outcome model saw no rows of Sample B with {culprit}")

    def _depends_on_undetermined(self, x: Matrix) -> bool:
        return len(x) > 0 and bool(np.abs(x.dot(self.undetermined)).max() > _NEGLIGIBLE_DEPENDENCE)

    @cached_property
    def m(self) -> Floats:
        """Return m on the rows that were fitted."""
        return self.family.mean(self.x.dot(self.beta))

    @cached_property
    def dispersion(self) -> float:
        """Return the variance divided by the variance function: Pearson's estimate, or 1 if the family fixes it."""
        if not self.family.free_dispersion:
            return 1.0
        pearson_statistic = float((np.square(self.y - self.m) / self.family.variance(self.m)).sum())
        return pearson_statistic / (len(self.y) - self.x.width)

    @cached_property
    def scores(self) -> Floats:
        """Return each fitted row's factor u in the likelihood equations Σ u x = 0."""
        residuals = self.y - self.m
        return residuals / self.m if isinstance(self.family, Gamma) else residuals

    @cached_property
    def inverse_information(self) -> Floats:
        """Return the inverse of the observed information, which is minus the likelihood equations' derivative in β."""
        weights = self.y / self.m if isinstance(self.family, Gamma) else self.family.slope(self.m)
        return np.asarray(np.linalg.inv(self.x.gram(weights)), dtype=float)

    @cached_property
    def sandwich(self) -> Floats:
        """Return the robust covariance of β, for independent rows."""
        return self.inverse_information @ self.x.gram(self.scores**2) @ self.inverse_information


def fit_outcome(outcome: Outcome, rows: Ints) -> OutcomeFit:
    """Return the outcome model fitted on these rows of B, which all have an answer. Raise `Unavailable` if it fails."""
    if not len(rows):
        raise Unavailable(_NO_ROWS)

    all_columns = outcome.model.b.rows(rows)
    kept = independent_columns(all_columns.plain_gram)
    x = all_columns.columns(kept)
    y = take(outcome.b, rows)
    require_variation(outcome.family, y, x.width)

    family = GAUSSIAN if outcome.has_linear_model else outcome.family
    solve = _gamma_maximum_likelihood if isinstance(family, Gamma) else maximum_likelihood
    try:
        solution = solve(family, x, y)
        penalised = False
    except NoSolution:
        solution = firth(family, x, y)
        penalised = True

    return OutcomeFit(
        family=family,
        rows=rows,
        columns=Columns(outcome.model, kept),
        x=x,
        y=y,
        beta=solution.coefficients,
        iterations=solution.iterations,
        penalised=penalised,
        undetermined=_null_space(all_columns.plain_gram, kept),
    )


def require_variation(family: Family, y: Floats, column_count: int) -> None:
    """Raise `Unavailable` unless the answers outnumber the model's columns, and are not all the same."""
    if len(y) <= column_count:
        text = f"Sample B has {len(y)} rows to fit {column_count} columns"
        raise Unavailable(because(Code.TOO_FEW_ROWS_TO_FIT, text))
    if y.min() != y.max():
        return

    if y[0] == family.low:
        answers = "no cases"
    elif y[0] == family.high:
        answers = "only cases"
    else:
        answers = "one value only"
    raise Unavailable(because(Code.CONSTANT_OUTCOME, f"the outcome has {answers} among the rows of Sample B fitted"))


def maximum_likelihood(
    family: Family, x: Matrix, y: Floats, near: Floats | None = None, last_step: float = LAST_STEP
) -> Solution:
    """Return the β for which Σ (y − m) x = 0. Raise `NoSolution` under separation.

    A start `near` the root saves iterations, and the search from it ends at a step of size `last_step`. Only failure
    from the plain start, which has no slopes, shows separation. So that start is tried if the other fails.
    """
    unit_weights = np.ones(len(y))
    totals = x.total(y)

    # Rows that repeat a few patterns are cheap however many they are, and a linear model takes only one step.
    is_costly = x.pattern is None and len(x) > _MANY_ROWS and not family.is_linear
    with suppress(Unavailable):
        if near is None and is_costly:
            near = _pilot_coefficients(family, x, y)
        if near is not None:
            return match_totals(family, x, unit_weights, totals, near, last_step)

    try:
        return match_totals(family, x, unit_weights, totals, start=intercept_only(x, family.link(y.mean())))
    except Unavailable:
        raise NoSolution(SEPARATION) from None


def _pilot_coefficients(family: Family, x: Matrix, y: Floats) -> Floats:
    subsample = np.arange(0, len(y), _PILOT_TAKES_ONE_IN)
    require_variation(family, y[subsample], _PILOT_ROWS_PER_COLUMN * x.width)
    return maximum_likelihood(family, x.rows(subsample), y[subsample]).coefficients


def _gamma_maximum_likelihood(family: Family, x: Matrix, y: Floats) -> Solution:
    """Return the β for which Σ (y/m − 1) x = 0.

    That is Σ y exp(−β'x) x = Σ x, a log-linear problem in −β with the answers as its weights.
    """
    start = intercept_only(x, -family.link(y.mean()))
    negated = match_totals(family, x, weights=y, totals=x.total(np.ones(len(y))), start=start)
    return Solution(-negated.coefficients, negated.iterations)


def _null_space(gram: Floats, kept: Ints) -> Floats:
    """Return a direction for each dropped column: that column, less its regression on the kept ones.

    `gram` is Σ x x' for all of the model's columns.
    """
    dropped = np.delete(np.arange(len(gram)), kept)
    directions = np.eye(len(gram))[dropped]
    if len(dropped):
        regressions = solve_linear(gram[kept][:, kept], gram[kept][:, dropped])
        directions[:, kept] = -regressions.T
    return directions
