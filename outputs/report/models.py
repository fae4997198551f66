"""What the report shows of the weighting and the fits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from surveyblend.estimators.models.records import PENALISED
from surveyblend.outputs.tables.fits import ROLES

_MOST_TROUBLED = 200


def figure(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def weighting(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any] | None:
    balance, overlap = tables["balance"], tables["overlap"]
    if not len(overlap):
        return None
    gaps = balance[["gap_before", "gap_after"]].astype(float).fillna(0)
    reach = max(0.25, 1.1 * gaps.abs().to_numpy().max(initial=0))
    tallest = overlap[["population", "nonprobability"]].to_numpy().max()
    balance = balance.assign(
        before_at=50 + 50 * gaps["gap_before"] / reach, after_at=50 + 50 * gaps["gap_after"] / reach
    )
    return {
        "balance": balance.to_dict("records"),
        "band": 50 * 0.1 / reach,
        "bars": (100 * overlap[["population", "nonprobability"]] / tallest).to_numpy().tolist(),
        "ends": [
            f"1 in {figure(1 / value)}" for value in (overlap["propensity_from"].min(), overlap["propensity_to"].max())
        ],
        "weights": tables["weight_summary"].to_dict("records"),
    }


def fits(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Coefficients are shown for the whole population only: those of a small domain say too much about its people."""
    records, cells = tables["fits"], tables["cells"]
    overall = cells[cells["domain"] == (tables["headline"].get("wave", pd.Series([""])).iloc[-1] or "all")]
    shown = {(row[role], row["computed_by"]) for row in overall.to_dict("records") for role in ROLES}
    coefficients = tables["coefficients"]
    coefficients = coefficients[coefficients.set_index(["fit", "computed_by"]).index.isin(shown)]
    rows = records.to_dict("records")
    formulas = {(row["fit"], row["computed_by"]): row["formula"] for row in rows}
    troubled = [row for row in rows if row["failure"] or len(row["attempts"]) > 1 or row["method"] == PENALISED]
    return {
        "terms": {
            row["outcome"]: formulas.get((row["outcome_fit"], row["computed_by"])) for row in overall.to_dict("records")
        },
        "count": len(rows),
        "failed": sum(bool(row["failure"]) for row in rows),
        "retried": sum(len(row["attempts"]) > 1 for row in rows),
        "troubled": troubled[:_MOST_TROUBLED],
        "more": max(len(troubled) - _MOST_TROUBLED, 0),
        "coefficients": [
            {"fit": name, "table": _by_term(own)} for name, own in coefficients.groupby("fit", sort=False)
        ],
    }


def _by_term(coefficients: pd.DataFrame) -> pd.DataFrame:
    return coefficients.pivot_table("coefficient", "term", "model", sort=False)
