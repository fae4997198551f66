"""What the report shows of Sample B's bias: its size and spread in each grouping, and A against B by domain."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.outputs.report import forest
from surveyblend.outputs.text import display, interval

_MOST_POINTS = 400


def bias_sections(tables: Mapping[str, pd.DataFrame]) -> list[dict[str, Any]]:
    sections, estimates = [], tables["estimates"]
    pairs = estimates[estimates["estimator"].isin(["Hajek", "PL2"])]
    for outcome, own in tables["bias"].dropna(subset="estimate").groupby("outcome", sort=False):
        family = own["family"].iloc[0]
        # A grouping of two says little, and must not squeeze the rest.
        reach = 4 * own["se"].min()
        low = min(0, max(own["ci_low"].min(), own["estimate"].min() - reach))
        high = max(0, min(own["ci_high"].max(), own["estimate"].max() + reach))
        low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
        sections.append(
            {
                "name": outcome,
                "rows": [_row(row, low, high) for row in own.itertuples()],
                "ticks": [(at, label.rstrip("%")) for at, label in forest.ticks(low, high, family)],
                "zero": f"{100 * -low / (high - low):.1f}%",
                "scatter": _scatter(pairs[pairs["outcome"] == outcome], family),
            }
        )
    return sections


def _row(row: Any, low: float, high: float) -> dict[str, Any]:
    def shown(value: float, start: float, end: float) -> tuple[str, str]:
        number = display(value, row.family, row.se).replace("%", " points")
        return (
            (number, interval(start, end, row.family, row.se).replace("%", "")) if math.isfinite(value) else ("–", "")
        )

    return {
        "grouping": "Whole population" if row.grouping == "all" else row.grouping,
        "bias": shown(row.estimate, row.ci_low, row.ci_high),
        "spread": shown(row.spread, row.spread_low, row.spread_high),
        "mark": forest.marks({"dr": (row.estimate, row.ci_low, row.ci_high)}, low, high)[0][2:],
    }


def _scatter(pairs: pd.DataFrame, family: str) -> dict[str, Any] | None:
    """Positions in per cent of a square, for the domains that Sample A measures best."""
    alone, other = (pairs[pairs["estimator"] == name].dropna(subset="estimate") for name in ("Hajek", "PL2"))
    both = alone.merge(other, on="domain", suffixes=("", "_b")).nlargest(_MOST_POINTS, "n_probability")
    values = both[["estimate", "estimate_b"]].to_numpy()
    if len(both) < 2 or not (span := np.ptp(values)) > 0:
        return None
    low, high = values.min() - 0.25 * span, values.max() + 0.25 * span
    low, high = (max(low, 0), min(high, 1)) if family == "binomial" else (low, high)
    places = (100 * (both[["estimate", "ci_low", "ci_high", "estimate_b"]] - low) / (high - low)).clip(0, 100).round(1)
    points = [
        (label, x, start, end, round(100 - y, 1))
        for label, (x, start, end, y) in zip(both["domain"], places.to_numpy().tolist(), strict=True)
    ]
    return {
        "points": points,
        "ticks": [(float(at.rstrip("%")), label) for at, label in forest.ticks(low, high, family)],
    }
