"""The maps of each outcome: one of its headlines, and one of their margins of error.

The margin of error is half the width of the interval. An area that has no figure, or one too imprecise to publish, is
left grey in the first map. The report and `Results.map` both draw from here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.outputs.tables.labels import Labels, label_of
from surveyblend.outputs.tables.shapes import rings_of
from surveyblend.outputs.text import display, display_difference, interval

# Each runs from light to dark in one hue, so it can be read without colour vision and in a grey print.
_COLOURS_OF_ESTIMATES = ("#e3eef9", "#b3d1ec", "#74a9d8", "#3779b8", "#134a85")
_COLOURS_OF_MARGINS = ("#fdeede", "#f9cd9f", "#f0a05a", "#d46f1c", "#93460a")
NO_FIGURE = "#c4c9cf"


class Key(NamedTuple):
    """One colour of a map's legend."""

    colour: str
    words: str


class Map(NamedTuple):
    """One map. `colours` has one for each of the outlines."""

    title: str
    colours: list[str]
    legend: list[Key]


class OutcomeMaps(NamedTuple):
    """The two maps of one outcome."""

    name: str
    descriptions: list[str]  # each area's name and figure, in words
    maps: tuple[Map, Map]


class Atlas(NamedTuple):
    """The areas' outlines, and every outcome's maps of them."""

    outlines: list[str]  # as SVG paths
    width: int
    height: int
    outcomes: list[OutcomeMaps]


def atlas_of(tables: Mapping[str, pd.DataFrame], labels: Labels) -> Atlas | None:
    """Return the maps; None if the study has no shapes."""
    shapes = tables["shapes"]
    if shapes.empty:
        return None
    corners = [ring.max(axis=0) for outline in shapes["outline"] for ring in rings_of(outline)]
    width, height = np.max(corners, axis=0).tolist()

    outcomes = []
    for outcome, cells in tables["headline"].groupby("outcome", sort=False):
        of_areas = cells.set_index("domain").loc[shapes["domain"]]
        if of_areas["estimate"].notna().any():
            outcomes.append(_outcome_maps(str(outcome), of_areas, labels))
    return Atlas(shapes["outline"].tolist(), width, height, outcomes)


def _outcome_maps(outcome: str, cells: pd.DataFrame, labels: Labels) -> OutcomeMaps:
    family = cells["family"].iloc[0]
    precision = float(cells["se"].median())
    publishable = cells["estimate"].where(cells["reliability"] != "suppress")
    margins = (cells["ci_high"] - cells["ci_low"]) / 2

    descriptions = []
    for label, cell in zip(cells.index, cells.itertuples(), strict=True):
        limits = interval(cell.ci_low, cell.ci_high, family, cell.se)
        figure = f"{display(cell.estimate, family, cell.se)} ({limits})" if limits else "no figure"
        descriptions.append(f"{label_of(labels, 'domain', label)}: {figure}")

    def as_estimate(value: float) -> str:
        return display(value, family, precision)

    def as_margin(value: float) -> str:
        return "±" + display_difference(value, family, precision)

    maps = (
        _map("Estimate", publishable, _COLOURS_OF_ESTIMATES, as_estimate, "No figure to publish"),
        _map("Margin of error", margins, _COLOURS_OF_MARGINS, as_margin, "No figure"),
    )
    return OutcomeMaps(outcome, descriptions, maps)


def _map(
    title: str, values: pd.Series, palette: tuple[str, ...], in_words: Callable[[float], str], if_missing: str
) -> Map:
    """The classes are equally wide, so that small differences are not made to look large."""
    legend = []
    colours = np.full(len(values), NO_FIGURE, dtype=object)
    is_known = values.notna().to_numpy()
    if is_known.any():
        class_count = len(palette) if values.max() > values.min() else 1
        edges = np.linspace(values.min(), values.max(), class_count + 1)
        colours[is_known] = np.array(palette)[np.searchsorted(edges[1:-1], values[is_known], side="right")]
        for colour, (low, high) in zip(palette, pairwise(edges), strict=False):
            legend.append(Key(colour, f"{in_words(low)} to {in_words(high)}"))
    if not is_known.all():
        legend.append(Key(NO_FIGURE, if_missing))
    return Map(title, colours.tolist(), legend)
