"""The report's trend plots: a panel for each outcome and domain, with its headline over the waves.

A panel has a line for the headline, a band for its interval, and a dot in each wave where Sample A, the probability
sample, has an estimate of its own. Coordinates are those of SVG, from the panel's top left corner.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveyblend.outputs.report.axes import Axis, Tick
from surveyblend.outputs.tables.schema import CELL
from surveyblend.outputs.text import display_difference, interval_of_difference

_MOST_PANELS = 25  # of one outcome
_WIDTH = 200
_HEIGHT = 100


class Stretch(NamedTuple):
    """Successive waves that all have a headline, as lists of points in SVG's notation."""

    line: str
    band: str


class Dot(NamedTuple):
    """Sample A's own estimate in one wave."""

    x: float
    y: float


class Panel(NamedTuple):
    """One outcome in one domain, over the waves."""

    title: str
    stretches: list[Stretch]
    dots: list[Dot]
    ticks: list[Tick]  # their positions are from the top
    first_wave: str
    last_wave: str
    change: str  # from the wave before the last


class TrendSection(NamedTuple):
    """One outcome's panels."""

    name: str
    panels: list[Panel]
    domains_not_shown: int


def trend_sections(tables: Mapping[str, pd.DataFrame]) -> list[TrendSection]:
    """Return a section for each outcome, or none if the study has fewer than two waves."""
    headline = tables["headline"]
    if "wave" not in headline or headline["wave"].nunique() < 2:
        return []

    estimates = tables["estimates"]
    from_a = estimates.loc[estimates["estimator"] == "Hajek", [*CELL, "estimate"]]
    cells = headline.merge(from_a.rename(columns={"estimate": "estimate_from_a"}), how="left")
    cells["title"] = list(map(_title, cells["domain"], cells["wave"]))
    changes = tables["changes"].set_index(CELL)

    sections = []
    for outcome, cells_of_outcome in cells.groupby("outcome", sort=False):
        time_series = [waves for _title_of_domain, waves in cells_of_outcome.groupby("title", sort=False)]
        panels = []
        for waves in time_series[:_MOST_PANELS]:
            latest_change = changes.loc[outcome, waves["domain"].iloc[-1]]
            if panel := _panel(waves, latest_change):
                panels.append(panel)
        sections.append(TrendSection(str(outcome), panels, domains_not_shown=len(time_series[_MOST_PANELS:])))
    return sections


def _title(domain: str, wave: str) -> str:
    """Return a domain's label without its wave: `sex=F` for `month=3 & sex=F`, and empty for the whole wave."""
    return domain.removeprefix(wave).removeprefix(" & ")


def _panel(waves: pd.DataFrame, latest_change: Any) -> Panel | None:
    """Return the panel for one domain's headlines, which have a row for each wave; None if there is nothing to draw."""
    if waves["estimate"].isna().all():
        return None
    values = waves[["estimate", "ci_low", "ci_high", "estimate_from_a"]]
    low = np.nanmin(values)
    span = np.nanmax(values) - low
    if not span > 0:
        return None

    # Each column of values becomes its y coordinate.
    points = (_HEIGHT * (1 - (values - low) / span)).round(1)
    points["x"] = np.linspace(0, _WIDTH, len(waves)).round(1)
    surveyed = points.dropna(subset="estimate_from_a")

    family = waves["family"].iloc[0]
    return Panel(
        title=waves["title"].iloc[0] or "Whole population",
        stretches=_stretches(points),
        dots=list(map(Dot, surveyed["x"], surveyed["estimate_from_a"])),
        ticks=[Tick(_HEIGHT - tick.position, tick.label) for tick in Axis(low, low + span).ticks(family)],
        first_wave=_level(waves["wave"].iloc[0]),
        last_wave=_level(waves["wave"].iloc[-1]),
        change=_change_in_words(latest_change, family),
    )


def _stretches(points: pd.DataFrame) -> list[Stretch]:
    """Return the line and the band in pieces: a wave with no headline breaks them."""
    stretches = []
    for is_missing, group in groupby(points.itertuples(), key=lambda point: np.isnan(point.estimate)):
        if is_missing:
            continue
        successive = list(group)
        line = [f"{point.x},{point.estimate}" for point in successive]
        # The band is a polygon: along the lower limits, and back along the upper ones.
        lower_edge = [f"{point.x},{point.ci_low}" for point in successive]
        upper_edge = [f"{point.x},{point.ci_high}" for point in reversed(successive)]
        stretches.append(Stretch(line=" ".join(line), band=" ".join(lower_edge + upper_edge)))
    return stretches


def _level(wave: str) -> str:
    """Return the level in a wave's label: `3` for `month=3`."""
    return wave.partition("=")[2]


def _change_in_words(change: Any, family: str) -> str:
    difference = display_difference(change["estimate"], family, change["se"])
    if not difference:
        return "not available"
    return f"{difference} ({interval_of_difference(change['ci_low'], change['ci_high'], family, change['se'])})"
