"""Summarises a backtest: for each outcome and estimator, the true against the claimed variance, and the efficiency.

A backtest splits Sample A many times, estimates from one part, and judges the estimates by the part that is held out.
Its `cells` have a row for each `split`, `outcome`, `domain` and `estimator`, with three variances:

- `true`: the estimate's squared error, less the held-out part's own variance;
- `claimed`: the square of the estimate's standard error;
- `alone`: the same as `true`, but for Sample A on its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.errors import InputError

EVERY_OUTCOME = "(all outcomes)"
_ENOUGH_OUTCOMES = 5  # to judge the error by how they differ


class _Ratio(NamedTuple):
    value: float
    se: float


class _SummaryRow(NamedTuple):
    outcome: str
    estimator: str
    cells: int
    true_over_claimed: float
    true_over_claimed_se: float
    efficiency: float
    efficiency_se: float
    claimed_efficiency_of_study: float


@np.errstate(all="ignore")
def backtest_table(cells: pd.DataFrame, at_full_size: pd.DataFrame, estimators: Sequence[str]) -> pd.DataFrame:
    """Return a row for each outcome and estimator and, if there are several outcomes, for all of them together.

    `at_full_size` has `claimed` and `alone` for each cell and estimator, as the study gives them with all of Sample A.
    """
    if cells.empty:
        raise InputError("No domain has 30 answers in the part of Sample A that is held out. Lower --rows.")

    cells_by_outcome = dict(list(cells.groupby("outcome", sort=False)))
    if len(cells_by_outcome) > 1:
        cells_by_outcome[EVERY_OUTCOME] = cells

    rows = []
    for outcome, of_outcome in cells_by_outcome.items():
        has_enough_outcomes = of_outcome["outcome"].nunique() >= _ENOUGH_OUTCOMES
        unit_columns = ["outcome"] if has_enough_outcomes else ["outcome", "domain"]
        for estimator in estimators:
            of_estimator = of_outcome[of_outcome["estimator"] == estimator]
            if of_estimator.empty:
                continue
            true_over_claimed = _ratio_of_sums(of_estimator, "true", "claimed", unit_columns)
            efficiency = _ratio_of_sums(of_estimator, "alone", "true", unit_columns)
            same_cells = at_full_size.merge(of_estimator[["outcome", "domain", "estimator"]].drop_duplicates())
            of_study = same_cells["alone"].sum() / same_cells["claimed"].sum()
            rows.append(_SummaryRow(outcome, estimator, len(of_estimator), *true_over_claimed, *efficiency, of_study))
    return pd.DataFrame(rows, columns=list(_SummaryRow._fields))


def _ratio_of_sums(cells: pd.DataFrame, numerator: str, denominator: str, unit_columns: list[str]) -> _Ratio:
    """Return the ratio of two columns' sums, with its linearised standard error.

    The error has two parts: from split to split, and from one unit to the next. A unit is an outcome, or a cell.
    """
    denominator_total = cells[denominator].sum()
    if not denominator_total > 0:  # the error is too small to tell from the held-out part's own
        return _Ratio(np.nan, np.nan)

    ratio = cells[numerator].sum() / denominator_total
    residuals = cells[numerator] - ratio * cells[denominator]

    variance = 0.0
    for group_columns in (["split"], unit_columns):
        group_totals = residuals.groupby([cells[column] for column in group_columns]).sum()
        if len(group_totals) > 1:
            variance += len(group_totals) * group_totals.var()
    return _Ratio(ratio, np.sqrt(variance) / denominator_total)
