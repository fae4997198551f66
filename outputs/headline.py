"""The headline and totals tables. Both follow from the table of estimates alone, so a rerun can make them again."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from surveyblend.estimators.estimates import Estimate
from surveyblend.estimators.intervals import reliability
from surveyblend.estimators.ladder import Ladder, choose, disagreement
from surveyblend.outputs.estimates import CELL, LEADING

_OF_THE_CELL = [*CELL, "family", "n_probability", "n_nonprobability", "computed_by"]
_OF_THE_ESTIMATOR = [
    "estimate",
    "se",
    "ci_low",
    "ci_high",
    "df",
    "weight",
    "rows_used",
    "bootstrap_se",
    "bootstrap_failed",
]


def as_estimates(table: pd.DataFrame) -> list[Estimate]:
    return [Estimate(*row) for row in zip(*(table[name].tolist() for name in Estimate._fields), strict=True)]


def headline_table(estimates: pd.DataFrame, ladder: Ladder) -> pd.DataFrame:
    about = estimates.drop_duplicates(CELL).filter(_OF_THE_CELL).reset_index(drop=True)
    cells: dict[tuple[str, str], dict[str, Estimate]] = {key: {} for key in _keys(about)}
    consulted = estimates[estimates["estimator"].isin(ladder.consulted)]
    position = {}
    for row, (key, estimate) in enumerate(zip(_keys(consulted), as_estimates(consulted), strict=True)):
        cells[key][estimate.estimator], position[key, estimate.estimator] = estimate, row
    overall = {outcome: disagreement(ladder, cell) for (outcome, domain), cell in cells.items() if domain == "all"}
    choices = [choose(ladder, cell, overall.get(outcome, math.nan)) for (outcome, _), cell in cells.items()]
    chosen = [position.get((key, choice.estimator or ""), -1) for key, choice in zip(cells, choices, strict=True)]
    numbers = consulted.filter(_OF_THE_ESTIMATOR).reset_index(drop=True).reindex(chosen).reset_index(drop=True)
    table = pd.concat([about, numbers], axis=1).assign(
        estimator=[choice.estimator or "" for choice in choices],
        status=[choice.status for choice in choices],
        reason=[choice.reason for choice in choices],
        disagreement_p=[choice.disagreement_p for choice in choices],
    )
    estimate, se, df, rows = (table[name].to_numpy(float) for name in ("estimate", "se", "df", "rows_used"))
    table["reliability"] = reliability(estimate, se, df, rows, (table["family"] == "binomial").to_numpy())
    trailing = ["disagreement_p", "reliability", "family", "bootstrap_se", "bootstrap_failed", "computed_by"]
    return table.filter([*LEADING, *trailing])


def _keys(table: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(table["outcome"].tolist(), table["domain"].tolist(), strict=True))


def totals_table(headline: pd.DataFrame, sizes: Mapping[str, float | None]) -> pd.DataFrame:
    """The known size times the headline, for the domains that have one."""
    size = np.array([sizes[label] or np.nan for label in headline["domain"]], dtype=float)
    scaled = {name: headline[name] * size for name in ("estimate", "se", "ci_low", "ci_high")}
    table = headline.assign(size=size, **scaled)[~np.isnan(size)].reset_index(drop=True)
    return table[[*CELL, "estimator", "size", *scaled, "df", "status", "reason", "reliability"]]
