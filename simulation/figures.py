"""Draws an experiment's summary as the paper does: a line for each scenario, and a point on it for each estimator.

Each point has a bar of two Monte Carlo errors on either side. `summary.py` makes the table that is drawn.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surveyblend.simulation.replicates import HEADLINE, UNGUARDED

_COMPONENTS = ["HT", "Hajek", "PL1", "KH1", "PL2", "KH2"]
_COMBINATIONS = ["HT+PL1", "HT+KH1", "Hajek+PL2", "Hajek+KH2"]
_BAND_HEIGHT = 0.6  # one scenario's points spread over this much of the gap between two scenarios


class _Series(NamedTuple):
    """The points of one colour: one column of the summary, for one estimator."""

    estimator: str
    column: str
    label: str


def draw_figures(summary: pd.DataFrame, folder: Path) -> None:
    """Write `coverage.png`, `se_ratio.png` and `efficiency.png` into the folder."""
    coverage_panels = {
        "Components (Wald)": _by_estimator("coverage_wald", _COMPONENTS),
        "Combinations (Wald)": _by_estimator("coverage_wald", _COMBINATIONS),
        "Default headline": _by_estimator("coverage", [HEADLINE]),
    }
    coverage = _draw(summary, coverage_panels, reference=0.95, title="Coverage of 95% intervals")
    coverage.savefig(folder / "coverage.png")

    se_panels = {
        "Components": _by_estimator("se_ratio", _COMPONENTS),
        "Combinations": _by_estimator("se_ratio", [*_COMBINATIONS, HEADLINE]),
    }
    se_ratio = _draw(summary, se_panels, reference=1, title="Mean estimated SE over empirical SE")
    se_ratio.savefig(folder / "se_ratio.png")

    efficiency_panels = {
        name: [_Series(name, "predicted_efficiency", label="predicted"), _Series(name, "efficiency", label="actual")]
        for name in _COMBINATIONS
    }
    efficiency_panels["Default headline"] = _by_estimator("efficiency", [UNGUARDED, HEADLINE])
    efficiency = _draw(summary, efficiency_panels, reference=1, title="Efficiency against the better component")
    efficiency.savefig(folder / "efficiency.png")


def _by_estimator(column: str, estimators: Sequence[str]) -> list[_Series]:
    return [_Series(estimator, column, label=estimator) for estimator in estimators]


def _draw(summary: pd.DataFrame, panels: Mapping[str, Sequence[_Series]], reference: float, title: str) -> Figure:
    """Return a figure with these panels side by side, by heading. Each has a vertical line at `reference`."""
    # A scenario's name begins with its outcome's, so this keeps each outcome's scenarios together.
    scenarios = sorted(summary["scenario"].unique(), key=lambda scenario: scenario.split(";")[0])
    figure = Figure(figsize=(4 + 3 * len(panels), 2.4 + 0.24 * len(scenarios)), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True)
    half_an_inch_below = (0.5, -0.5 / figure.get_figheight())

    for axes, (heading, all_series) in zip(all_axes, panels.items(), strict=True):
        for position, series in enumerate(all_series):
            offset = _BAND_HEIGHT * (position + 0.5) / len(all_series) - _BAND_HEIGHT / 2
            _draw_series(axes, summary, series, scenarios, offset)
        axes.axvline(reference, color="grey", lw=0.8)
        axes.set_title(heading, fontsize=10)
        drawn_series, _labels = axes.get_legend_handles_labels()
        if drawn_series:
            axes.legend(loc="upper center", bbox_to_anchor=half_an_inch_below, ncols=2, fontsize=8)

    all_axes[0].set_yticks(range(len(scenarios)), scenarios, fontsize=8)
    all_axes[0].invert_yaxis()
    figure.suptitle(title)
    return figure


def _draw_series(axes: Axes, summary: pd.DataFrame, series: _Series, scenarios: Sequence[str], offset: float) -> None:
    """Draw the series' points, each `offset` from its scenario's line. Draw nothing if the summary has none."""
    mcse_column = f"{series.column}_mcse"
    rows = summary[summary["estimator"] == series.estimator].set_index("scenario")
    rows = rows.reindex(index=scenarios, columns=[series.column, mcse_column])
    if rows[series.column].notna().any():
        heights = np.arange(len(scenarios)) + offset
        errors = 2 * rows[mcse_column]
        axes.errorbar(rows[series.column], heights, xerr=errors, fmt="o", ms=3, lw=0.6, label=series.label)
