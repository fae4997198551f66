"""The trend figures: each domain's headline over the waves, and its latest change."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.outputs.report import forest
from surveyblend.outputs.text import display, interval

_MOST_PANELS, _WIDTH, _HEIGHT = 25, 200, 100


def trend_sections(tables: Mapping[str, pd.DataFrame]) -> list[dict[str, Any]]:
    headline, estimates = tables["headline"], tables["estimates"]
    if "wave" not in headline or headline["wave"].nunique() < 2:
        return []
    alone = estimates.loc[estimates["estimator"] == "Hajek", ["outcome", "domain", "estimate"]]
    table = headline.merge(alone.rename(columns={"estimate": "alone"}), how="left")
    table["panel"] = [
        label.removeprefix(wave).removeprefix(" & ") for label, wave in table[["domain", "wave"]].to_numpy()
    ]
    changes, sections = tables["changes"].set_index(["outcome", "domain"]), []
    for outcome, own in table.groupby("outcome", sort=False):
        series = [each for _, each in own.groupby("panel", sort=False)]
        panels = [_panel(each, changes.loc[outcome, each["domain"].iloc[-1]]) for each in series[:_MOST_PANELS]]
        sections.append({"name": outcome, "panels": list(filter(None, panels)), "more": len(series[_MOST_PANELS:])})
    return sections


def _panel(rows: pd.DataFrame, change: Any) -> dict[str, Any] | None:
    values, family = rows[["estimate", "ci_low", "ci_high", "alone"]].to_numpy(), rows["family"].iloc[0]
    if np.isnan(values[:, 0]).all() or not (span := np.nanmax(values) - (low := np.nanmin(values))) > 0:
        return None
    x, y = np.linspace(0, _WIDTH, len(rows)).round(1), (_HEIGHT * (1 - (values - low) / span)).round(1)
    # A wave with no figure breaks the line.
    runs = [run[~np.isnan(y[run, 0])] for run in np.split(np.arange(len(x)), np.flatnonzero(np.isnan(y[:, 0])))]

    def path(at: np.ndarray, column: int) -> str:
        return " ".join(f"{x[each]},{y[each, column]}" for each in at)

    first, last = (label.partition("=")[2] for label in rows["wave"].iloc[[0, -1]])
    moved = display(change["estimate"], family, change["se"]).replace("%", " points")
    limits = interval(change["ci_low"], change["ci_high"], family, change["se"]).replace("%", "")
    return {
        "title": rows["panel"].iloc[0] or "Whole population",
        "lines": [(path(run, 0), f"{path(run, 1)} {path(run[::-1], 2)}") for run in runs if len(run)],
        "surveys": [(at, height) for at, height in zip(x, y[:, 3], strict=True) if math.isfinite(height)],
        "ticks": [(_HEIGHT - float(at.rstrip("%")), label) for at, label in forest.ticks(low, low + span, family)],
        "first": first,
        "last": last,
        "change": f"{moved} ({limits})" if moved else "not available",
    }
