"""What the forest plot shows, and where."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.outputs.tables.estimates import CELL

SERIES = {"naive": "Naive (Sample B as it is)", "alone": "Sample A alone", "dr": "Doubly robust", "both": "Combined"}
Span = tuple[float, float, float]


def forest_spans(headline: pd.DataFrame, estimates: pd.DataFrame) -> list[dict[str, Span]]:
    """For each headline, the estimate and interval of each series that it has."""
    wanted = {"Naive", "Hajek", "KH2", "PL2", *headline["estimator"]}
    wanted |= {part.name for name in wanted for part in catalogue.parts(name)}
    rows = estimates[estimates["estimator"].isin(wanted) & estimates["estimate"].notna()]
    numbers = rows[["estimate", "ci_low", "ci_high"]].itertuples(index=False, name=None)
    known = dict(zip(rows.set_index([*CELL, "estimator"]).index, numbers, strict=True))
    spans = []
    for outcome, domain, name in headline[[*CELL, "estimator"]].itertuples(index=False):
        from_b = catalogue.parts(name)[-1].name if name and name not in catalogue.FROM_A else "PL2"
        chosen = {"naive": "Naive", "alone": "Hajek", "dr": from_b, "both": name if name in catalogue.COMBINED else ""}
        spans.append(
            {
                series: known[outcome, domain, each]
                for series, each in chosen.items()
                if (outcome, domain, each) in known
            }
        )
    return spans


def marks(spans: Mapping[str, Span], low: float, high: float) -> list[tuple[str, int, str, str, str, bool]]:
    """For each series: its height, where its point and both ends lie along the axis, and whether it runs off."""

    def at(value: float) -> str:
        return f"{100 * min(max((value - low) / (high - low), 0), 1):.1f}%"

    heights = {series: 5 + 8 * position for position, series in enumerate(SERIES)}
    return [
        (
            series,
            heights[series],
            at(point) if low <= point <= high else "",
            at(start),
            at(end),
            start < low or end > high,
        )
        for series, (point, start, end) in spans.items()
    ]


def axis(rows: pd.DataFrame, family: str) -> tuple[float, float]:
    """Wide enough for the reliable cells; a wild interval runs off the edge and does not squeeze the rest."""
    reliable = rows[rows["reliability"] != "suppress"]
    spans = [span for each in (reliable if len(reliable) else rows)["spans"] for span in each.values()]
    values = np.array([*(value for span in spans for value in span), *rows["estimate"]], dtype=float)
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) == 0:
        return 0.0, 1.0
    low, high = values.min() - 0.04 * np.ptp(values), values.max() + 0.04 * np.ptp(values)
    return (max(low, -0.01), min(high, 1.01)) if family == "binomial" else (low, high)


def ticks(low: float, high: float, family: str) -> Iterator[tuple[str, str]]:
    magnitude = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(magnitude * size for size in (1, 2, 5, 10) if (high - low) / (magnitude * size) <= 5)
    for count in range(math.ceil(low / step), math.floor(high / step) + 1):
        value = count * step
        label = f"{100 * value:.6g}%" if family == "binomial" else f"{value:,.10g}"
        yield f"{100 * (value - low) / (high - low):.1f}%", label
