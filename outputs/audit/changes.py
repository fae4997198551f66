"""What differs between two runs: data, settings, code and numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.outputs.archive import Run
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.text import records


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
        "settings": list(changed_keys(before.manifest["study"], after.manifest["study"])),
        "code": list(changed_keys(before.manifest["code"], after.manifest["code"])),
        "estimates_moved": len(moved_rows(before.table("estimates"), after.table("estimates"), [*CELL, "estimator"])),
        "headline": records(headline),
    }
