"""What an audit needs to know of each fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from surveyblend.estimators.analysis import Model, Outcome, Rows
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.columns import Columns
from surveyblend.estimators.models.outcome import OutcomeFit
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats

PENALISED = "Firth-penalised likelihood"


@dataclass(frozen=True)
class Attempt:
    strategy: str
    converged: bool
    detail: str


@dataclass(frozen=True)
class FitRecord:
    """`failure` is empty when the fit succeeded."""

    id: str
    method: str
    formula: str
    rows: str
    failure: str = ""
    iterations: int = 0
    dropped: tuple[str, ...] = ()
    coefficients: dict[str, dict[str, float]] = field(default_factory=dict)
    attempts: tuple[Attempt, ...] = ()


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


def cell_records(fits: Fits, outcome: Outcome, fit_rows: Rows, outcome_rows: Rows) -> tuple[FitRecord, ...]:
    """The pseudo-likelihood, calibration and outcome fits behind one cell."""
    model, kind = fits.selection_model(outcome), f"outcome {outcome.name}"
    return (
        _record(fits, "selection", model, fit_rows, lambda: fits.selection(model, fit_rows)),
        _record(fits, "calibration", model, fit_rows, lambda: fits.calibration(model, fit_rows)),
        _record(fits, kind, outcome.model, outcome_rows, lambda: fits.outcome(outcome, outcome_rows)),
    )


def _record(fits: Fits, kind: str, model: Model, rows: Rows, get: Callable[[], SelectionFit | OutcomeFit]) -> FitRecord:
    name = f"{kind} [{rows.key}]"

    def make() -> FitRecord:
        method = {"selection": "pseudo-likelihood", "calibration": "calibration"}.get(kind, "maximum likelihood")
        try:
            fit = get()
        except Unavailable as failure:
            return FitRecord(name, method, model.formula, rows.key, str(failure))
        if isinstance(fit, SelectionFit):
            return succeeded(name, method, rows, fit.data.columns, fit.iterations, {"selection": fit.alpha})
        used = PENALISED if fit.penalised else method
        return succeeded(name, used, rows, fit.columns, fit.iterations, {"outcome": fit.beta})

    return fits.once(("record", name), make)
