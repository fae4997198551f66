"""The headline and totals tables. Both follow from the table of estimates alone, so a rerun can make them again."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from surveyblend.estimators.estimates import Estimate
from surveyblend.estimators.intervals import reliability
from surveyblend.estimators.ladder import Ladder, choose, disagreement
from surveyblend.outputs.tables.estimates import CELL, LEADING

_OF_THE_CELL = (*CELL, "family", "n_probability", "n_nonprobability", "computed_by")
_OF_THE_ESTIMATOR = ("estimate", "se", "ci_low", "ci_high", "df", "weight", "rows_used")
_BOOTSTRAP = ("bootstrap_se", "bootstrap_failed")
_COLUMNS = (*LEADING, "disagreement_p", "reliability", "family", *_BOOTSTRAP, "computed_by")


def as_estimates(table: pd.DataFrame) -> list[Estimate]:
    return [Estimate(*row) for row in zip(*(table[name].tolist() for name in Estimate._fields), strict=True)]


def headline_table(estimates: pd.DataFrame, ladder: Ladder) -> pd.DataFrame:
    keys = list(zip(estimates["outcome"].tolist(), estimates["domain"].tolist(), strict=True))
    a_row_of = {key: row for row, key in enumerate(keys)}
    cells: dict[tuple[str, str], dict[str, Estimate]] = {key: {} for key in a_row_of}
    consulted, row_of = np.flatnonzero(estimates["estimator"].isin(ladder.consulted)), {}
    for row, estimate in zip(consulted.tolist(), as_estimates(estimates.take(consulted)), strict=True):
        cells[keys[row]][estimate.estimator], row_of[keys[row], estimate.estimator] = estimate, row
    overall = {outcome: disagreement(ladder, cell) for (outcome, domain), cell in cells.items() if domain == "all"}
    choices = [choose(ladder, cell, overall.get(outcome, math.nan)) for (outcome, _), cell in cells.items()]
    chosen = np.array([row_of.get((key, each.estimator or ""), -1) for key, each in zip(cells, choices, strict=True)])
    columns = {name: estimates[name].array.take(list(a_row_of.values())) for name in _OF_THE_CELL if name in estimates}
    for name in (*_OF_THE_ESTIMATOR, *_BOOTSTRAP):
        if name in estimates:
            columns[name] = np.where(chosen < 0, np.nan, estimates[name].to_numpy(float)[chosen])
    value, se, df, rows = (columns[name] for name in ("estimate", "se", "df", "rows_used"))
    columns |= {
        "estimator": [choice.estimator or "" for choice in choices],
        "status": [choice.status for choice in choices],
        "reason": [choice.reason for choice in choices],
        "disagreement_p": [choice.disagreement_p for choice in choices],
        "reliability": reliability(value, se, df, rows, np.asarray(columns["family"] == "binomial")),
    }
    return pd.DataFrame({name: columns[name] for name in _COLUMNS if name in columns})


def disputed_outcomes(headline: pd.DataFrame, fall_back_below: float) -> list[str]:
    """Those on which the samples disagree in the whole population."""
    clashes = np.flatnonzero(headline["disagreement_p"].to_numpy() < fall_back_below)
    return [headline["outcome"].iloc[row] for row in clashes if headline["domain"].iloc[row] == "all"]


def a_stands_alone(headline: pd.DataFrame, fall_back_below: float) -> pd.Series:
    """The cells in which a disagreement, there or in the whole population, shuts Sample B out."""
    disputed = headline["outcome"].isin(disputed_outcomes(headline, fall_back_below))
    return disputed | (headline["disagreement_p"] < fall_back_below)


def totals_table(headline: pd.DataFrame, sizes: Mapping[str, float | None]) -> pd.DataFrame:
    """The known size times the headline, for the domains that have one."""
    size = np.array([sizes[label] or np.nan for label in headline["domain"].tolist()], dtype=float)
    known = ~np.isnan(size)
    columns = {name: headline[name].array[known] for name in (*CELL, "estimator")} | {"size": size[known]}
    columns |= {name: (headline[name].to_numpy() * size)[known] for name in ("estimate", "se", "ci_low", "ci_high")}
    return pd.DataFrame(
        columns | {name: headline[name].array[known] for name in ("df", "status", "reason", "reliability")}
    )
