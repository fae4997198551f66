"""What the report shows of how Sample B is weighted to the population: balance, overlap, and the weights' spread.

A covariate's gap is Sample B's mean less the population's, in the population's standard deviations. The overlap is a
pair of histograms of the propensity, which is the chance of being in Sample B.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

_SMALL_GAP = 0.1  # the shaded band reaches this far on either side of zero
_LEAST_REACH = 0.25  # the plot of gaps reaches at least this far


class WeightingSection(NamedTuple):
    """The report's section on the weighting. Positions and sizes are percentages of their plot."""

    balance: list[dict[str, Any]]  # the rows of `balance`, with `position_before` and `position_after`
    band: float  # half the width of the band of small gaps
    bars: list[list[float]]  # in each step of propensity, the heights of the population's bar and of Sample B's
    lowest_propensity: str
    highest_propensity: str
    weights: list[dict[str, Any]]  # the rows of `weight_summary`


def weighting_section(tables: Mapping[str, pd.DataFrame]) -> WeightingSection | None:
    """Return the section; None if the selection model has no solution, so that there are no weights."""
    overlap = tables["overlap"]
    if overlap.empty:
        return None

    # A gap of zero is drawn in the middle of the plot, and a gap of `reach` at its edge.
    gaps = tables["balance"][["gap_before", "gap_after"]].astype(float).fillna(0)
    reach = max(_LEAST_REACH, 1.1 * gaps.abs().to_numpy().max(initial=0))
    positions = 50 + 50 * gaps / reach
    balance = tables["balance"].assign(position_before=positions["gap_before"], position_after=positions["gap_after"])

    shares = overlap[["population", "nonprobability"]].to_numpy()
    return WeightingSection(
        balance=balance.to_dict("records"),
        band=50 * _SMALL_GAP / reach,
        bars=(100 * shares / shares.max()).tolist(),
        lowest_propensity=f"1 in {figure(1 / overlap['propensity_from'].min())}",
        highest_propensity=f"1 in {figure(1 / overlap['propensity_to'].max())}",
        weights=tables["weight_summary"].to_dict("records"),
    )


def figure(value: float) -> str:
    """Return a number that has no standard error: to three significant digits, or whole if it is 100 or more."""
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
