"""A study's summary as the paper draws it: each figure by scenario, with two Monte Carlo errors either side."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from surveyblend.simulation.replicates import HEADLINE, UNGUARDED

_COMPONENTS = ["HT", "Hajek", "PL1", "KH1", "PL2", "KH2"]
_COMBINED = ["HT+PL1", "HT+KH1", "Hajek+PL2", "Hajek+KH2"]
Series = list[tuple[str, str]]


def draw_figures(summary: pd.DataFrame, folder: Path) -> None:
    def of(column: str, estimators: list[str]) -> Series:
        return [(name, column) for name in estimators]

    coverage = {
        "Components (Wald)": of("coverage_wald", _COMPONENTS),
        "Combinations (Wald)": of("coverage_wald", _COMBINED),
        "Default headline": of("coverage", [HEADLINE]),
    }
    ratios = {"Components": of("se_ratio", _COMPONENTS), "Combinations": of("se_ratio", [*_COMBINED, HEADLINE])}
    efficiency = {name: [(name, "predicted_efficiency"), (name, "efficiency")] for name in _COMBINED}
    efficiency["Default headline"] = of("efficiency", [UNGUARDED, HEADLINE])
    _draw(summary, coverage, 0.95, "Coverage of 95% intervals").savefig(folder / "coverage.png")
    _draw(summary, ratios, 1, "Mean estimated SE over empirical SE").savefig(folder / "se_ratio.png")
    _draw(summary, efficiency, 1, "Efficiency against the better component").savefig(folder / "efficiency.png")


def _draw(summary: pd.DataFrame, panels: dict[str, Series], reference: float, title: str) -> Figure:
    scenarios = sorted(summary["scenario"].unique(), key=lambda scenario: scenario.split(";")[0])
    figure = Figure(figsize=(4 + 3 * len(panels), 2.4 + 0.24 * len(scenarios)), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True)
    for panel, (heading, series) in zip(axes, panels.items(), strict=True):
        for position, (name, column) in enumerate(series):
            rows = summary[summary["estimator"] == name].set_index("scenario")
            rows = rows.reindex(index=scenarios, columns=[column, f"{column}_mcse"])
            heights = np.arange(len(scenarios)) + 0.6 * (position + 0.5) / len(series) - 0.3
            label = {"predicted_efficiency": "predicted", "efficiency": "actual"}[column] if name == heading else name
            if rows[column].notna().any():
                panel.errorbar(rows[column], heights, xerr=2 * rows.iloc[:, 1], fmt="o", ms=3, lw=0.6, label=label)
        panel.axvline(reference, color="grey", lw=0.8)
        panel.set_title(heading, fontsize=10)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.5 / figure.get_figheight()), ncols=2, fontsize=8)
    axes[0].set_yticks(range(len(scenarios)), scenarios, fontsize=8)
    axes[0].invert_yaxis()
    figure.suptitle(title)
    return figure
