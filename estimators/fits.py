"""Makes each fit once, hands it to every cell that can share it, and keeps a record of it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from surveyblend.estimators.arrays import Floats, Matrix, take
from surveyblend.estimators.columns import Columns
from surveyblend.estimators.combination import clustering_effect
from surveyblend.estimators.data import Analysis, Model, Outcome, Rows
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.outcome import OutcomeFit, fit_outcome
from surveyblend.estimators.selection import (
    FitData,
    SelectionFit,
    fit_calibration,
    fit_data,
    fit_pseudo_likelihood,
    flat_selection,
)

Made = TypeVar("Made")


@dataclass(frozen=True)
class Attempt:
    strategy: str
    converged: bool
    detail: str


@dataclass(frozen=True)
class FitRecord:
    """What an audit needs to know of a fit. `failure` is empty when it succeeded."""

    id: str
    method: str
    formula: str
    rows: str
    failure: str = ""
    iterations: int = 0
    dropped: tuple[str, ...] = ()
    coefficients: dict[str, dict[str, float]] = field(default_factory=dict)
    attempts: tuple[Attempt, ...] = ()


def answered(rows: Rows, outcome: Outcome) -> Rows:
    """A row of B with no answer is not in B for that outcome."""
    if not outcome.gaps:
        return rows
    return Rows(f"{rows.key}, answering {outcome.gaps}", rows.a, rows.b[~np.isnan(take(outcome.b, rows.b))])


class Fits:
    """A store of fits. A child sees its parent's and keeps its own apart, so they are freed with their domain."""

    def __init__(self, analysis: Analysis, parent: Fits | None = None) -> None:
        self.analysis = analysis
        self._inherited: dict[Hashable, Any] = parent._made if parent else {}
        self._made: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        store = self._inherited if key in self._inherited else self._made
        if key not in store:
            try:
                store[key] = make()
            except Unavailable as failure:
                store[key] = failure.with_traceback(None)
        if isinstance(store[key], Unavailable):
            raise type(store[key])(*store[key].args)
        return cast(Made, store[key])

    def answered(self, rows: Rows, outcome: Outcome) -> Rows:
        return self.once(("rows", rows.key, outcome.gaps), lambda: answered(rows, outcome))

    def matrices(self, model: Model, rows: Rows) -> tuple[Matrix, Matrix]:
        return self.once(("x", model.formula, rows.key), lambda: (model.a.rows(rows.a), model.b.rows(rows.b)))

    def data(self, model: Model, rows: Rows) -> FitData:
        design, key = self.analysis.design, ("data", model.formula, rows.key)
        return self.once(key, lambda: fit_data(design, model, rows, *self.matrices(model, rows)))

    def selection(self, model: Model, rows: Rows) -> SelectionFit:
        return self.once(("selection", model.formula, rows.key), lambda: fit_pseudo_likelihood(self.data(model, rows)))

    def selection_start(self, model: Model, rows: Rows) -> Floats:
        """The pseudo-likelihood α if there is one: other equations may have a root where it has none."""
        try:
            return self.selection(model, rows).alpha
        except Unavailable:
            return flat_selection(self.data(model, rows))

    def calibration(self, model: Model, rows: Rows) -> SelectionFit:
        return self.once(
            ("calibration", model.formula, rows.key),
            lambda: fit_calibration(self.data(model, rows), self.selection_start(model, rows)),
        )

    def outcome(self, outcome: Outcome, rows: Rows) -> OutcomeFit:
        return self.once(("outcome", outcome.name, rows.key), lambda: fit_outcome(outcome, outcome.model, rows.b))

    def made_outcome(self, outcome: Outcome, rows: Rows) -> OutcomeFit | None:
        """The outcome fit on these rows, only if it is there already."""
        key = ("outcome", outcome.name, rows.key)
        fit = self._inherited.get(key, self._made.get(key))
        return fit if isinstance(fit, OutcomeFit) else None

    def kappa(self, outcome: Outcome, y_a: Floats) -> float:
        def make() -> float:
            everyone = self.answered(self.analysis.everyone, outcome)
            rows = everyone.a[~np.isnan(y_a[everyone.a])]
            try:
                m = self.outcome(outcome, everyone).predict(outcome.model.a.rows(rows))
            except Unavailable:
                m = np.zeros(len(rows))
            return clustering_effect(self.analysis.design, rows, y_a[rows] - m)

        return self.once(("kappa", outcome.name), make)

    def records(self, outcome: Outcome, fit_rows: Rows, outcome_rows: Rows) -> tuple[FitRecord, ...]:
        """The pseudo-likelihood, calibration and outcome fits behind one cell."""
        model = self.analysis.selection_model
        wanted: tuple[tuple[str, Model, Rows, Callable[[], SelectionFit | OutcomeFit]], ...] = (
            ("selection", model, fit_rows, lambda: self.selection(model, fit_rows)),
            ("calibration", model, fit_rows, lambda: self.calibration(model, fit_rows)),
            (f"outcome {outcome.name}", outcome.model, outcome_rows, lambda: self.outcome(outcome, outcome_rows)),
        )
        return tuple(self._record(*each) for each in wanted)

    def _record(self, kind: str, model: Model, rows: Rows, get: Callable[[], SelectionFit | OutcomeFit]) -> FitRecord:
        name = f"{kind} [{rows.key}]"
        method = {"selection": "pseudo-likelihood", "calibration": "calibration"}.get(kind, "maximum likelihood")

        def make() -> FitRecord:
            try:
                fit = get()
            except Unavailable as failure:
                return FitRecord(name, method, model.formula, rows.key, str(failure))
            if isinstance(fit, SelectionFit):
                return succeeded(name, method, rows, fit.data.columns, fit.iterations, {"selection": fit.alpha})
            used = "Firth-penalised likelihood" if fit.penalised else method
            return succeeded(name, used, rows, fit.columns, fit.iterations, {"outcome": fit.beta})

        return self.once(("record", name), make)


def succeeded(
    name: str,
    method: str,
    rows: Rows,
    columns: Columns,
    iterations: int,
    coefficients: dict[str, Floats],
    attempts: tuple[Attempt, ...] = (),
) -> FitRecord:
    original = {part: columns.in_original_units(values) for part, values in coefficients.items()}
    return FitRecord(name, method, columns.model.formula, rows.key, "", iterations, columns.dropped, original, attempts)


@np.errstate(all="ignore")
def fit_shared(analysis: Analysis) -> Fits:
    """Make the fits that domains borrow. A fit on a domain's own rows waits until that domain is estimated."""
    fits = Fits(analysis)
    borrowed = {(analysis.everyone.key,) * 2: (analysis.everyone, analysis.everyone)}
    for domain in analysis.domains:
        if domain.fit_rows.key != domain.rows.key:
            borrowed[domain.fit_rows.key, domain.outcome_fit_rows.key] = domain.fit_rows, domain.outcome_fit_rows
    for outcome in analysis.outcomes:
        for fit_rows, outcome_rows in borrowed.values():
            fits.records(outcome, fits.answered(fit_rows, outcome), fits.answered(outcome_rows, outcome))
        if outcome.a is not None:
            fits.kappa(outcome, outcome.a)
    return fits
