"""What the audit trail keeps of each fit: how it was made, and its coefficients or why it failed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from surveyblend.estimators.analysis import Model, Outcome, Rows
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.columns import Columns
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats

# The values of a record's `method`, for an outcome model.
_MAXIMUM_LIKELIHOOD = "maximum likelihood"
PENALISED = "Firth-penalised likelihood"


@dataclass(frozen=True)
class Attempt:
    """One try at solving the Kim-Haziza equations."""

    strategy: str
    converged: bool
    detail: str  # the number of iterations, or why it failed


@dataclass(frozen=True)
class FitRecord:
    """The record of one fit, whether it succeeded or not."""

    id: str  # what was fitted, and on which rows, such as `outcome smokes [all]`
    method: str
    formula: str
    rows: str  # the key of the rows that were fitted
    failure: str = ""  # why the fit failed; empty if it succeeded
    iterations: int = 0
    dropped: tuple[str, ...] = ()  # the columns that were constant or aliased on those rows

    # By model, "selection" or "outcome", and then by column. They are in the covariates' own units.
    coefficients: dict[str, dict[str, float]] = field(default_factory=dict)

    attempts: tuple[Attempt, ...] = ()  # only a Kim-Haziza fit has any


def record_of_success(
    name: str,
    method: str,
    rows: Rows,
    columns: Columns,
    iterations: int,
    coefficients: dict[str, Floats],
    attempts: tuple[Attempt, ...] = (),
) -> FitRecord:
    """Return the record of a fit that succeeded. `coefficients` holds each model's, for the standardised columns."""
    return FitRecord(
        id=name,
        method=method,
        formula=columns.model.formula,
        rows=rows.key,
        iterations=iterations,
        dropped=columns.dropped,
        coefficients={model: columns.in_original_units(values) for model, values in coefficients.items()},
        attempts=attempts,
    )


def cell_records(fits: Fits, outcome: Outcome, fit_rows: Rows, outcome_rows: Rows) -> tuple[FitRecord, ...]:
    """Return the records of the three fits behind one outcome in one domain, and make any that the store lacks.

    They are the selection model on `fit_rows`, by pseudo-likelihood and by calibration, and the outcome model on
    `outcome_rows`. The store keeps the records too, so cells that share a fit share its record.
    """
    model = fits.selection_model(outcome)
    return (
        _selection_record(fits, "selection", "pseudo-likelihood", fits.selection, model, fit_rows),
        _selection_record(fits, "calibration", "calibration", fits.calibration, model, fit_rows),
        _outcome_record(fits, outcome, outcome_rows),
    )


def _selection_record(
    fits: Fits, kind: str, method: str, get_fit: Callable[[Model, Rows], SelectionFit], model: Model, rows: Rows
) -> FitRecord:
    name = f"{kind} [{rows.key}]"

    def make() -> FitRecord:
        try:
            fit = get_fit(model, rows)
        except Unavailable as failure:
            return FitRecord(name, method, model.formula, rows.key, failure=str(failure))
        return record_of_success(name, method, rows, fit.data.columns, fit.iterations, {"selection": fit.alpha})

    return fits.once(("record", name), make)


def _outcome_record(fits: Fits, outcome: Outcome, rows: Rows) -> FitRecord:
    name = f"outcome {outcome.name} [{rows.key}]"

    def make() -> FitRecord:
        try:
            fit = fits.outcome(outcome, rows)
        except Unavailable as failure:
            return FitRecord(name, _MAXIMUM_LIKELIHOOD, outcome.model.formula, rows.key, failure=str(failure))
        method = PENALISED if fit.penalised else _MAXIMUM_LIKELIHOOD
        return record_of_success(name, method, rows, fit.columns, fit.iterations, {"outcome": fit.beta})

    return fits.once(("record", name), make)
