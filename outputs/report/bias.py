"""What the report shows of Sample B's bias: its size and spread in each grouping, and A against B by domain.

The bias is how far Sample B, after adjustment, lies above Sample A, the probability sample. A grouping is a set of
domains, such as the regions, and the spread is the standard deviation of the bias across them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveyblend.outputs.report.axes import Axis, Mark, Span, Tick
from surveyblend.outputs.text import display_difference, interval_of_difference

_MOST_POINTS = 400
# The axis reaches this many of the smallest standard error beyond the estimates, and no further.
_REACH_IN_STANDARD_ERRORS = 4
# These are shares of the range of the values, which are added at each end of an axis.
_MARGIN_OF_BIASES = 0.05
_MARGIN_OF_SCATTER = 0.25


class Figure(NamedTuple):
    """A number and its interval, as text."""

    number: str
    interval: str


class BiasRow(NamedTuple):
    """The bias in one grouping."""

    grouping: str
    bias: Figure
    spread: Figure
    mark: Mark


class Point(NamedTuple):
    """One domain in the scatter plot. Positions are percentages of the square, from its top left corner."""

    domain: str
    x: float  # Sample A's estimate
    x_low: float  # the limits of its interval
    x_high: float
    y: float  # Sample B's estimate


class Scatter(NamedTuple):
    """A square plot of Sample B against Sample A. Both sides have the same ticks."""

    points: list[Point]
    ticks: list[Tick]


class BiasSection(NamedTuple):
    """All that is shown of one outcome's bias."""

    name: str
    rows: list[BiasRow]
    ticks: list[Tick]
    zero: float  # the position of no bias
    scatter: Scatter | None


def bias_sections(tables: Mapping[str, pd.DataFrame]) -> list[BiasSection]:
    """Return a section for each outcome whose bias was estimated, and is not withheld."""
    estimates = tables["estimates"].dropna(subset="estimate")
    from_a = estimates[estimates["estimator"] == "Hajek"]
    from_b = estimates[estimates["estimator"] == "PL2"]

    sections = []
    for outcome, biases in tables["bias"].dropna(subset="estimate").groupby("outcome", sort=False):
        family = biases["family"].iloc[0]
        axis = _bias_axis(biases)
        section = BiasSection(
            name=str(outcome),
            rows=[_bias_row(bias, axis) for bias in biases.itertuples()],
            # A bias in a prevalence is in points, and not in per cent.
            ticks=[Tick(tick.position, tick.label.rstrip("%")) for tick in axis.ticks(family)],
            zero=axis.position(0),
            scatter=scatter_of(from_a[from_a["outcome"] == outcome], from_b[from_b["outcome"] == outcome], family),
        )
        sections.append(section)
    return sections


def _bias_axis(biases: pd.DataFrame) -> Axis:
    """Return an axis that takes in zero and every estimate.

    A grouping of two domains says little, and its wide interval must not squeeze the rest.
    """
    reach = _REACH_IN_STANDARD_ERRORS * biases["se"].min()
    low = min(0, max(biases["ci_low"].min(), biases["estimate"].min() - reach))
    high = max(0, min(biases["ci_high"].max(), biases["estimate"].max() + reach))
    margin = _MARGIN_OF_BIASES * (high - low)
    return Axis(low - margin, high + margin)


def _bias_row(row: Any, axis: Axis) -> BiasRow:
    bias = Span(row.estimate, row.ci_low, row.ci_high)
    spread = Span(row.spread, row.spread_low, row.spread_high)
    grouping = "Whole population" if row.grouping == "all" else row.grouping
    return BiasRow(
        grouping=f"{row.source}: {grouping}" if row.source else grouping,
        bias=_figure(bias, row.family, row.se),
        spread=_figure(spread, row.family, row.se),
        mark=axis.mark(bias),
    )


def _figure(span: Span, family: str, se: float) -> Figure:
    if not math.isfinite(span.estimate):
        return Figure("–", "")
    return Figure(
        display_difference(span.estimate, family, se), interval_of_difference(span.low, span.high, family, se)
    )


def scatter_of(from_a: pd.DataFrame, from_b: pd.DataFrame, family: str) -> Scatter | None:
    """Return the plot of other estimates against Sample A's, where those are best; None if there is nothing to draw."""
    pairs = from_a.merge(from_b, on="domain", suffixes=("", "_b")).nlargest(_MOST_POINTS, "n_probability")
    values = pairs[["estimate", "estimate_b"]].to_numpy()
    if len(pairs) < 2 or not np.ptp(values) > 0:
        return None

    low = values.min() - _MARGIN_OF_SCATTER * np.ptp(values)
    high = values.max() + _MARGIN_OF_SCATTER * np.ptp(values)
    axis = Axis(max(low, 0), min(high, 1)) if family == "binomial" else Axis(low, high)

    def position(value: float) -> float:
        return min(max(axis.position(value), 0.0), 100.0)

    points = [
        Point(
            domain=pair.domain,
            x=position(pair.estimate),
            x_low=position(pair.ci_low),
            x_high=position(pair.ci_high),
            y=round(100 - position(pair.estimate_b), 1),
        )
        for pair in pairs.itertuples()
    ]
    return Scatter(points, axis.ticks(family))
