"""What the report shows of the fitted models: how many failed or were retried, and the whole population's coefficients.

A fit is one model fitted to one set of rows. A solver that fails may try again with another strategy, and each try is
an attempt.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.estimators.models.records import PENALISED
from surveyblend.outputs.tables.fits import whole_population_cells

_MOST_TROUBLED = 200


class FitsSection(NamedTuple):
    """The report's section on models and convergence."""

    tried: int
    failed: int
    retried: int
    troubled: list[dict[str, Any]]  # the rows of `fits` for the first that failed, were retried or were penalised
    troubled_not_shown: int
    formulas: dict[str, str | None]  # of each outcome's model in the whole population, after any choice of terms
    coefficients: dict[str, pd.DataFrame]  # by fit: a row for each term, and a column for each model in the fit


def fits_section(tables: Mapping[str, pd.DataFrame]) -> FitsSection:
    """Return the section, from tables that have passed through `withhold`.

    That leaves the coefficients of the whole population only: those of a small domain say too much about its people.
    """
    fits = tables["fits"].to_dict("records")
    troubled = [fit for fit in fits if fit["failure"] or _was_retried(fit) or fit["method"] == PENALISED]

    formula_of_fit = {(fit["fit"], fit["computed_by"]): fit["formula"] for fit in fits}
    formulas = {
        cell.outcome: formula_of_fit.get((cell.outcome_fit, cell.computed_by))
        for cell in whole_population_cells(tables).itertuples()
    }
    coefficients = {
        str(name): rows.pivot_table(values="coefficient", index="term", columns="model", sort=False)
        for name, rows in tables["coefficients"].groupby("fit", sort=False)
    }
    return FitsSection(
        tried=len(fits),
        failed=sum(bool(fit["failure"]) for fit in fits),
        retried=sum(map(_was_retried, fits)),
        troubled=troubled[:_MOST_TROUBLED],
        troubled_not_shown=len(troubled[_MOST_TROUBLED:]),
        formulas=formulas,
        coefficients=coefficients,
    )


def _was_retried(fit: Mapping[str, Any]) -> bool:
    return len(fit["attempts"]) > 1
