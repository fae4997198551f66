"""The table `parts`, which says which domains each standardised figure and each trend is a weighted sum of."""

from __future__ import annotations

import pandas as pd

from surveyblend.estimators.inference.comparisons import slope_coefficients
from surveyblend.inputs.domains.comparisons import Requested
from surveyblend.outputs.tables.declarations import PARTS
from surveyblend.outputs.tables.frames import frame_from_rows


def parts_table(requested: Requested) -> pd.DataFrame:
    """Return a row for each band of a standardised figure, and for each point of a trend."""
    rows = [
        {"domain": figure.domain, "over": "", "part": band.domain or "", "band": band.name, "weight": band.share}
        for figure in requested.standardised
        for band in figure.bands
    ]
    # A trend may be asked for both crude and standardised, and has the same points either way.
    for trend in {(trend.domain, trend.over): trend for trend in requested.trends}.values():
        weights = slope_coefficients(trend.comparison.positions)
        for figure, weight in zip(trend.comparison.figures, weights, strict=True):
            rows.append(
                {"domain": trend.domain, "over": trend.over, "part": figure.domain, "band": "", "weight": weight}
            )
    return frame_from_rows(PARTS, rows)


def bands_in(parts: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are bands of a standardised figure."""
    return parts[parts["over"] == ""]
