"""What differs between two runs: data, settings, code and numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.outputs.archive import Run
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.text import records

ROW_KEYS = {"estimates": [*CELL, "estimator"], "headline": CELL, "differences": [*CELL, "minus"], "totals": CELL}


def flatten(settings: Any, key: str = "") -> dict[str, Any]:
    """Nested settings by their dotted keys, as the study file's errors name them."""
    if isinstance(settings, Mapping):
        parts = [(f"{key}.{name}" if key else name, value) for name, value in settings.items()]
    elif isinstance(settings, list) and settings and all(isinstance(each, Mapping) for each in settings):
        parts = [(f"{key}[{number}]", value) for number, value in enumerate(settings, 1)]
    else:
        return {key: settings}
    return {name: leaf for inner, value in parts for name, leaf in flatten(value, inner).items()}


def changed_keys(before: Any, after: Any) -> Iterator[dict[str, Any]]:
    old, new = flatten(before), flatten(after)
    for key in old | new:
        if old.get(key, []) != new.get(key, []):
            yield {"key": key, "before": old.get(key), "after": new.get(key)}


def moved_rows(before: pd.DataFrame, after: pd.DataFrame, keys: list[str], tolerance: float = 0.0) -> pd.DataFrame:
    """Rows that differ in any shared column, or that one table lacks. `tolerance` is relative."""
    shared = [name for name in before if name in after and name not in (*keys, "computed_by")]
    # A study may ask for one difference twice, so rows are matched by their turn as well.
    before, after = (table.assign(_turn=table.groupby(keys).cumcount()) for table in (before, after))
    both = before.merge(after, how="outer", on=[*keys, "_turn"], suffixes=("_before", "_after"), indicator=True)
    moved = (both["_merge"] != "both").to_numpy()
    for name in shared:
        old, new = both[f"{name}_before"], both[f"{name}_after"]
        if old.dtype.kind in "fi" and new.dtype.kind in "fi":
            floor = tolerance * both["se_before"].fillna(0).to_numpy() * (name != "se")
            moved = moved | ~np.isclose(old, new, rtol=tolerance, atol=floor, equal_nan=True)
        else:
            moved = moved | (old != new).to_numpy()
    return both[moved]


def _changes_behind(before: Run, after: Run, part: str) -> list[dict[str, Any]]:
    """Between the two runs, and between those that computed each domain: a rerun's cells have several makers."""
    old, new = (run.table("headline")[["domain", "computed_by"]].drop_duplicates() for run in (before, after))
    makers = old.merge(new, on="domain").drop(columns="domain").drop_duplicates().itertuples(index=False)
    changes: list[dict[str, Any]] = []
    for first, second in ((before.id, after.id), *makers):
        found = changed_keys(before.history()[first][part], after.history()[second][part])
        changes += [change for change in found if change not in changes]
    return changes


def compare_runs(before: Run, after: Run) -> dict[str, Any]:
    hashes = [{role: entry["sha256"] for role, entry in run.manifest["inputs"].items()} for run in (before, after)]
    headline = moved_rows(before.table("headline"), after.table("headline"), CELL)
    shown = [
        f"{name}_{when}" for name in ("estimator", "estimate", "se", "reliability") for when in ("before", "after")
    ]
    headline = headline[[*CELL, *shown]].assign(
        family=headline["family_after"].fillna(headline["family_before"]),
        change=headline["estimate_after"] - headline["estimate_before"],
    )
    return {
        "before": before.id,
        "after": after.id,
        "data": list(changed_keys(*hashes)),
        "settings": _changes_behind(before, after, "study"),
        "code": _changes_behind(before, after, "code"),
        **{
            f"{name}_moved": len(moved_rows(before.table(name), after.table(name), ROW_KEYS[name]))
            for name in ("estimates", "differences", "totals")
        },
        "headline": records(headline),
    }
