"""A backtest's result: for each outcome and estimator, the true against the claimed variance, and the efficiency."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveyblend.errors import InputError

EVERY_OUTCOME = "(all outcomes)"
_ENOUGH_OUTCOMES = 5  # to judge the error by how they differ


@np.errstate(all="ignore")
def backtest_table(cells: pd.DataFrame, estimators: Sequence[str]) -> pd.DataFrame:
    if cells.empty:
        raise InputError("No domain has 30 answers in the part of Sample A that is held out. Lower --rows.")
    outcomes, rows = dict(list(cells.groupby("outcome", sort=False))), []
    if len(outcomes) > 1:
        outcomes[EVERY_OUTCOME] = cells
    for outcome, own in outcomes.items():
        units = ["outcome"] if own["outcome"].nunique() >= _ENOUGH_OUTCOMES else ["outcome", "domain"]
        for name in estimators:
            if len(found := own[own["estimator"] == name]):
                ratios = *_ratio(found, "true", "claimed", units), *_ratio(found, "alone", "true", units)
                rows.append((outcome, name, len(found), *ratios))
    columns = ["cells", "true_over_claimed", "true_over_claimed_se", "efficiency", "efficiency_se"]
    return pd.DataFrame(rows, columns=["outcome", "estimator", *columns])


def _ratio(rows: pd.DataFrame, top: str, bottom: str, units: list[str]) -> tuple[float, float]:
    """Its error has two parts: from split to split, and from one domain or outcome to the next."""
    total = rows[bottom].sum()
    if not total > 0:  # the error is too small to tell from the held-out part's own
        return np.nan, np.nan
    ratio, variance = rows[top].sum() / total, 0.0
    for keys in (["split"], units):
        residuals = (rows[top] - ratio * rows[bottom]).groupby([rows[key] for key in keys]).sum()
        variance += len(residuals) * residuals.var() if len(residuals) > 1 else 0
    return ratio, np.sqrt(variance) / total
