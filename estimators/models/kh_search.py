"""The search for one cell's Kim-Haziza root: one strategy an attempt, with a record of each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Outcome, Rows
from surveyblend.estimators.failures import NEEDS_CELLS, NO_SUCH_FORM, NoSolution, NotConverged, Unavailable
from surveyblend.estimators.models.columns import separating_levels
from surveyblend.estimators.models.kim_haziza import STRATEGIES, Equations
from surveyblend.estimators.models.outcome import maximum_likelihood, require_variation
from surveyblend.estimators.models.records import Attempt, FitRecord, succeeded
from surveyblend.estimators.models.selection import FitData
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, take
from surveyblend.estimators.reasons import Code, Reason, because, text_of

_CLOSE_ENOUGH_TO_START = 3e-3


@dataclass(frozen=True)
class KHFit:
    data: FitData
    alpha: Floats
    beta: Floats
    iterations: int


class KHSearch:
    def __init__(self, fits: Fits, outcome: Outcome, rows: Rows) -> None:
        self._outcome, self._rows, self._settings = outcome, rows, fits.analysis.settings
        self.attempts: list[Attempt] = []
        self._fit: KHFit | None = None
        self._hopeless: Reason | None = None
        try:
            self._prepare(fits)
        except Unavailable as failure:
            self._hopeless = failure.reason

    def _prepare(self, fits: Fits) -> None:
        if fits.analysis.margins_only:
            raise Unavailable(NEEDS_CELLS)
        if self._outcome.per or self._outcome.quantile:
            raise Unavailable(NO_SUCH_FORM)
        outcome, family = self._outcome, self._outcome.family
        self._data = data = fits.data(outcome.joint_model, self._rows)
        y = take(outcome.b, self._rows.b)
        require_variation(family, y, data.x_b.width)
        # A gaussian outcome is solved in standard units, so that the tolerance means the same in cents as in years.
        self._centre, self._scale = (float(y.mean()), float(y.std())) if family.name == "gaussian" else (0.0, 1.0)
        y = (y - self._centre) / self._scale if family.name == "gaussian" else y
        beta = self._made_beta(fits, self._rows)
        if beta is None:
            near = self._made_beta(fits, fits.answered(fits.analysis.everyone, outcome))
            try:
                beta = maximum_likelihood(family, data.x_b, y, near, _CLOSE_ENOUGH_TO_START).coefficients
            except NoSolution as failure:
                cure = separating_levels(outcome.joint_model, self._rows.b, y, (family.low, family.high))
                raise NoSolution(because(Code.SEPARATION, f"{failure}{cure}")) from None
        self._start = np.concatenate([fits.selection_start(outcome.joint_model, self._rows), beta])
        x_a, (d,) = data.x_a.collapse(data.d)
        x_b, (count, total) = data.x_b.collapse(np.ones(len(y)), y)
        self._equations = Equations(family, x_a, d, x_b, count, total / count, data.link)

    def _made_beta(self, fits: Fits, rows: Rows) -> Floats | None:
        """The maximum-likelihood β on these rows, if it is already there in this search's columns and units."""
        outcome, made = self._outcome, fits.made_outcome(self._outcome, rows)
        if made is None or made.penalised or outcome.joint_model is not outcome.model or made.family.name == "gaussian":
            return None
        return made.beta if np.array_equal(made.columns.kept, self._data.columns.kept) else None

    @property
    def settled(self) -> bool:
        """Whether another attempt would be useless."""
        return bool(self._fit or self._hopeless) or len(self.attempts) == len(self._settings.strategies)

    def attempt(self) -> None:
        """Try the next strategy."""
        if self.settled:
            return
        strategy = self._settings.strategies[len(self.attempts)]
        try:
            solution = STRATEGIES[strategy](self._equations, self._start, self._settings)
        except NotConverged as failure:
            self.attempts.append(Attempt(strategy, False, str(failure)))
            return
        self.attempts.append(Attempt(strategy, True, f"{solution.iterations} iterations"))
        alpha, beta = self._equations.split(solution.coefficients)
        beta = beta * self._scale
        beta[0] += self._centre
        self._fit = KHFit(self._data, alpha, beta, solution.iterations)

    def result(self) -> KHFit | None:
        """After every attempt that is left."""
        while not self.settled:
            self.attempt()
        return self._fit

    @property
    def failure(self) -> Reason | None:
        if self.result():
            return None
        tried = "; ".join(f"{attempt.strategy}: {attempt.detail}" for attempt in self.attempts)
        return self._hopeless or because(Code.NOT_CONVERGED, f"KH did not converge ({tried})")

    def record(self) -> FitRecord:
        name, formula = f"Kim-Haziza {self._outcome.name} [{self._rows.key}]", self._outcome.joint_model.formula
        if (fit := self.result()) is None:
            return FitRecord(
                name, "Kim-Haziza", formula, self._rows.key, text_of(self.failure), attempts=tuple(self.attempts)
            )
        parts = {"selection": fit.alpha, "outcome": fit.beta}
        return succeeded(name, "Kim-Haziza", self._rows, fit.data.columns, fit.iterations, parts, tuple(self.attempts))
