"""The search for one cell's Kim-Haziza (KH) fit. A cell is one outcome in one domain.

KH solves for the selection model's coefficients α and the outcome model's β together, on the domain's own rows of both
samples. `kim_haziza.py` has the equations, and several strategies for solving them. A search tries one strategy in each
attempt, so that a workflow can run the attempts as retries, and it keeps a record of them all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Outcome, Rows
from surveyblend.estimators.failures import NEEDS_CELLS, NO_SUCH_FORM, NoSolution, NotConverged, Unavailable
from surveyblend.estimators.models.kim_haziza import STRATEGIES, Equations
from surveyblend.estimators.models.levels_at_fault import cure_for_separation
from surveyblend.estimators.models.outcome import maximum_likelihood, require_variation
from surveyblend.estimators.models.records import Attempt, FitRecord, record_of_success
from surveyblend.estimators.models.selection import FitData
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, take
from surveyblend.estimators.numerics.newton import Solution
from surveyblend.estimators.reasons import Code, Reason, because, text_of

_METHOD = "Kim-Haziza"
_CLOSE_ENOUGH_TO_START = 3e-3  # a last step for the fit that only gives the search its starting β


@dataclass(frozen=True)
class KHFit:
    """A root of the equations. The coefficients are for the columns that `data` keeps."""

    data: FitData
    alpha: Floats
    beta: Floats
    iterations: int


@dataclass(frozen=True)
class _Problem:
    """What every strategy starts from. The equations are for the outcome (y − y_centre) / y_scale."""

    data: FitData
    equations: Equations
    start: Floats  # α followed by β
    y_centre: float
    y_scale: float

    def fit_from(self, solution: Solution) -> KHFit:
        """Return the solution as a fit, with β back in the outcome's own units."""
        alpha, scaled_beta = self.equations.split(solution.coefficients)
        beta = scaled_beta * self.y_scale
        beta[0] += self.y_centre
        return KHFit(self.data, alpha, beta, solution.iterations)


class KHSearch:
    """One cell's search. `attempts` lists the strategies that it has tried so far."""

    def __init__(self, fits: Fits, outcome: Outcome, rows: Rows) -> None:
        self._outcome = outcome
        self._rows = rows
        self._settings = fits.analysis.settings
        self.attempts: list[Attempt] = []
        self._fit: KHFit | None = None
        self._why_hopeless: Reason | None = None  # if this is set, there is no problem to solve and nothing is tried
        try:
            self._problem = _set_up(fits, outcome, rows)
        except Unavailable as failure:
            self._why_hopeless = failure.reason

    @property
    def settled(self) -> bool:
        """Return whether another attempt would be useless: a root is found, none can be, or no strategy is left."""
        if self._fit is not None or self._why_hopeless is not None:
            return True
        return len(self.attempts) == len(self._settings.strategies)

    def attempt(self) -> None:
        """Try the next strategy, unless the search is settled."""
        if self.settled:
            return

        strategy = self._settings.strategies[len(self.attempts)]
        try:
            solution = STRATEGIES[strategy](self._problem.equations, self._problem.start, self._settings)
        except NotConverged as failure:
            self.attempts.append(Attempt(strategy, converged=False, detail=str(failure)))
            return
        self.attempts.append(Attempt(strategy, converged=True, detail=f"{solution.iterations} iterations"))
        self._fit = self._problem.fit_from(solution)

    def result(self) -> KHFit | None:
        """Finish the search, and return the fit; None if there is none."""
        while not self.settled:
            self.attempt()
        return self._fit

    @property
    def failure(self) -> Reason | None:
        """Finish the search, and return why it found no fit; None if it found one."""
        if self.result() is not None:
            return None
        if self._why_hopeless is not None:
            return self._why_hopeless
        details = "; ".join(f"{attempt.strategy}: {attempt.detail}" for attempt in self.attempts)
        return because(Code.NOT_CONVERGED, f"KH did not converge ({details})")

    def record(self) -> FitRecord:
        """Finish the search, and return its record for the audit trail."""
        fit = self.result()
        name = f"{_METHOD} {self._outcome.name} [{self._rows.key}]"
        if fit is None:
            return FitRecord(
                id=name,
                method=_METHOD,
                formula=self._outcome.joint_model.formula,
                rows=self._rows.key,
                failure=text_of(self.failure),
                attempts=tuple(self.attempts),
            )
        return record_of_success(
            name,
            _METHOD,
            self._rows,
            columns=fit.data.columns,
            iterations=fit.iterations,
            coefficients={"selection": fit.alpha, "outcome": fit.beta},
            attempts=tuple(self.attempts),
        )


def _set_up(fits: Fits, outcome: Outcome, rows: Rows) -> _Problem:
    """Return the equations, which start from each model's separate fit. Raise `Unavailable` if KH cannot serve."""
    if fits.analysis.margins_only:
        raise Unavailable(NEEDS_CELLS)
    if outcome.denominator is not None or outcome.quantile is not None:
        raise Unavailable(NO_SUCH_FORM)

    data = fits.data(outcome.joint_model, rows)
    y = take(outcome.b, rows.b)
    require_variation(outcome.family, y, data.x_b.width)

    y_centre = 0.0
    y_scale = 1.0
    if outcome.family.is_linear:  # in standard units, the tolerance means the same for cents as for years
        y_centre = float(y.mean())
        y_scale = float(y.std())
        y = (y - y_centre) / y_scale

    beta = _starting_beta(fits, outcome, data, y)
    alpha = fits.selection_start(outcome.joint_model, rows)

    distinct_a = data.x_a.collapse(data.d)
    distinct_b = data.x_b.collapse(np.ones(len(y)))
    equations = Equations(
        outcome.family,
        x_a=distinct_a.x,
        d=distinct_a.weights,
        x_b=distinct_b.x,
        count=distinct_b.weights,
        y=distinct_b.sum_over_copies(y) / distinct_b.weights,
        link=data.link,
    )
    return _Problem(data, equations, np.concatenate([alpha, beta]), y_centre, y_scale)


def _starting_beta(fits: Fits, outcome: Outcome, data: FitData, y: Floats) -> Floats:
    """Return the maximum-likelihood β on the domain's rows of B. Raise `NoSolution` under separation."""
    stored = _stored_beta(fits, outcome, data, data.rows)
    if stored is not None:
        return stored

    everyone = fits.rows_for(fits.analysis.everyone, outcome)
    whole_sample_beta = _stored_beta(fits, outcome, data, everyone)
    try:
        solution = maximum_likelihood(
            outcome.family, data.x_b, y, near=whole_sample_beta, last_step=_CLOSE_ENOUGH_TO_START
        )
    except NoSolution as failure:
        cure = cure_for_separation(outcome.joint_model, data.rows.b, y, outcome.family)
        raise NoSolution(because(Code.SEPARATION, f"{failure}{cure}")) from None
    return solution.coefficients


def _stored_beta(fits: Fits, outcome: Outcome, data: FitData, rows: Rows) -> Floats | None:
    """Return the maximum-likelihood β on `rows`, if the store already has it in this search's columns and units."""
    fit = fits.stored_outcome_fit(outcome, rows)
    if fit is None or fit.penalised:
        return None
    if fit.family.is_linear:  # the search standardises such an outcome, and the stored fit does not
        return None
    same_columns = outcome.joint_model is outcome.model and np.array_equal(fit.columns.kept, data.columns.kept)
    return fit.beta if same_columns else None
