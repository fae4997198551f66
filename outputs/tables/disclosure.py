"""Blanks the numbers that must not leave the archive."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.tables.reason_columns import CODES_COLUMN

# A mean of fewer answers than this comes too close to being somebody's own.
FEWEST_ROWS = 10
_STILL_SHOWN = {"size", "bootstrap_failed"}
_ESTIMATE = [*CELL, "estimator"]


def withhold(tables: Mapping[str, pd.DataFrame], suppressed: bool) -> dict[str, pd.DataFrame]:
    """Always the estimates that rest on a few answers; with `suppressed`, also every cell with that flag."""
    headline, estimates = tables["headline"], tables["estimates"]
    few = (estimates["rows_used"] < FEWEST_ROWS).to_numpy()
    whole = (estimates["domain"] == "all") & estimates["estimate"].notna()
    cells = headline[_among(headline, _ESTIMATE, estimates[few], _ESTIMATE)]
    if suppressed:
        cells = pd.concat([cells, headline[headline["reliability"] == "suppress"]])
    cells = pd.concat([cells, _second_categories(headline, cells)])
    # With its weight and its other part, a combination would give a thin part away.
    thin = (estimates[["n_probability", "n_nonprobability"]] < FEWEST_ROWS).any(axis=1) & estimates["weight"].notna()
    in_thin_cell = _among(estimates, CELL, estimates[thin], CELL) & ~_among(estimates, _ESTIMATE, headline, _ESTIMATE)
    blanked = {name: _among(tables[name], CELL, cells, CELL) for name in ("headline", "estimates", "totals")}
    blanked["estimates"] = blanked["estimates"] | few | in_thin_cell
    # With its other side, a difference would give a blank estimate away.
    hidden = estimates[blanked["estimates"]]
    sides = (_ESTIMATE, ["outcome", "minus", "minus_estimator"])
    for name in ("differences", "changes"):
        blanked[name] = np.any([_among(tables[name], side, hidden, _ESTIMATE) for side in sides], axis=0)
    blanked["bias"] = tables["bias"]["outcome"].isin(estimates.loc[few & whole, "outcome"]).to_numpy()
    return {**tables, **{name: _blank(tables[name], rows) for name, rows in blanked.items()}}


def _second_categories(headline: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """A question's categories sum to 1, so one is never blank alone: the smallest other goes with it."""
    own = headline[
        (headline["family"] == "binomial") & headline["outcome"].str.contains("=") & headline["estimate"].notna()
    ]
    if own.empty or cells.empty:
        return cells[:0]
    keys, blank = (
        [own["outcome"].str.partition("=")[0], own["domain"]],
        pd.Series(_among(own, CELL, cells, CELL), own.index),
    )
    others = own[(blank.groupby(keys).transform("sum") == 1) & ~blank].sort_values("estimate", kind="stable")
    return others.groupby([key[others.index] for key in keys]).head(1)


def _among(table: pd.DataFrame, keys: list[str], others: pd.DataFrame, other_keys: list[str]) -> Bools:
    return np.asarray(table.set_index(keys).index.isin(others.set_index(other_keys).index))


def _blank(table: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    rows = np.asarray(rows) & table["estimate"].notna().to_numpy()
    numbers = {
        name: table[name].mask(rows) for name in table if table[name].dtype == float and name not in _STILL_SHOWN
    }
    # A reason such as "no cases" would tell the number.
    remark_columns = [name for pair in CODES_COLUMN.items() for name in pair if name in table]
    remarks = {name: table[name].mask(rows, "withheld") for name in remark_columns}
    return table.assign(**numbers, **remarks)
