"""The fitted models as tables: `fits`, their `coefficients`, and `cells`, which names the fits behind each cell.

A cell is one outcome in one domain. Many cells share a fit. In the archive these tables also have `computed_by`, the
run that made the row, because a rerun carries over fits that have the same names as its own.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.models.records import FitRecord
from surveyblend.outputs.tables.declarations import CELLS, COEFFICIENTS, FIT_ROLES, FITS
from surveyblend.outputs.tables.schema import TableDeclaration


def fit_tables(cells: Components) -> dict[str, pd.DataFrame]:
    """Return the three tables by name, without `computed_by`."""
    fits_by_id = {fit.id: fit for fits_of_cell in cells.fits for fit in fits_of_cell}
    return {
        FITS.name: _fits_table(fits_by_id.values()),
        COEFFICIENTS.name: _coefficients_table(fits_by_id.values()),
        CELLS.name: _cells_table(cells),
    }


def fits_behind(cells: pd.DataFrame) -> set[tuple[str, str]]:
    """Return each fit that these rows of `cells` rest on, as its name and the run that computed it."""
    return {(fit, run_id) for role in FIT_ROLES for fit, run_id in cells[[role, "computed_by"]].to_numpy()}


def whole_population_label(headline: pd.DataFrame) -> str:
    """Return the label of the domain that is the whole population. With waves, that is the latest wave's."""
    # Runs by 0.2.0 and earlier have no column for the wave. In a study without waves, it is empty.
    latest_wave = headline["wave"].iloc[-1] if "wave" in headline else ""
    return str(latest_wave or "all")


def whole_population_cells(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of `cells` for the whole population: one for each outcome."""
    cells = tables["cells"]
    return cells[cells["domain"] == whole_population_label(tables["headline"])]


def _fits_table(fits: Iterable[FitRecord]) -> pd.DataFrame:
    rows = [
        {
            "fit": fit.id,
            "method": fit.method,
            "formula": fit.formula,
            "rows": fit.rows,
            "failure": fit.failure,
            "iterations": fit.iterations,
            "dropped": list(fit.dropped),
            "attempts": [asdict(attempt) for attempt in fit.attempts],
        }
        for fit in fits
    ]
    return _table(FITS, rows)


def _coefficients_table(fits: Iterable[FitRecord]) -> pd.DataFrame:
    rows = []
    for fit in fits:
        for model, coefficients in fit.coefficients.items():
            rows += [(fit.id, model, term, coefficient) for term, coefficient in coefficients.items()]

    # If every fit failed there are no rows, from which pandas could infer the types.
    return _table(COEFFICIENTS, rows).astype({"fit": "str", "model": "str", "term": "str", "coefficient": float})


def _cells_table(cells: Components) -> pd.DataFrame:
    no_fits = [""] * len(FIT_ROLES)
    rows = []
    for outcome, domain, fits in zip(cells.outcome, cells.domain, cells.fits, strict=True):
        fit_ids = [fit.id for fit in fits] or no_fits
        rows.append((outcome, domain, *fit_ids))
    return _table(CELLS, rows)


def _table(declaration: TableDeclaration, rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[name for name in declaration.columns if name != "computed_by"])
