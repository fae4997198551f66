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
ROW_KEYS |= {"bias": ["outcome", "grouping"], "changes": CELL}
# A new delivery changes the scale on which every model is solved, and with that the last digits of every wave.
_ROUNDING = 1e-6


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
            with np.errstate(invalid="ignore"):  # NumPy 1's isclose takes no array of floors
                near = np.abs(old - new) <= floor + tolerance * np.abs(new)
            moved = moved | ~((near & np.isfinite(new)) | (old == new) | (np.isnan(old) & np.isnan(new)))
        else:
            moved = moved | (old != new).to_numpy()
    return both[moved]


def _changes_behind(before: Run, after: Run, makers: pd.DataFrame, part: str) -> list[dict[str, Any]]:
    """A rerun's cells have several makers, so a change has the `domains` that it reaches: None for all."""
    reached: dict[str, dict[str, Any]] = {}
    for (first, second), own in makers.groupby(["computed_by_x", "computed_by_y"], sort=False):
        for change in changed_keys(before.history()[first][part], after.history()[second][part]):
            reached.setdefault(repr(change), change | {"domains": []})["domains"] += own["domain"].tolist()
    return [each | {"domains": None} if len(each["domains"]) == len(makers) else each for each in reached.values()]


def _changed_files(before: Run, after: Run) -> Iterator[dict[str, Any]]:
    inputs = [run.manifest["inputs"] for run in (before, after)]
    for change in changed_keys(*({role: entry["sha256"] for role, entry in own.items()} for own in inputs)):
        yield change | {"files": [own.get(change["key"], {}).get("name", "none") for own in inputs]}


def compare_runs(before: Run, after: Run) -> dict[str, Any]:
    old, new = before.table("headline"), after.table("headline")
    old_makers, new_makers = (table[["domain", "computed_by"]].drop_duplicates() for table in (old, new))
    makers = old_makers.merge(new_makers, on="domain")
    tolerance = _ROUNDING if "waves" in after.manifest["study"] else 0.0
    headline = moved_rows(old, new, CELL, tolerance)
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
        "data": list(_changed_files(before, after)),
        "settings": _changes_behind(before, after, makers, "study"),
        "code": _changes_behind(before, after, makers, "code"),
        **{
            f"{name}_moved": len(moved_rows(before.table(name), after.table(name), ROW_KEYS[name], tolerance))
            for name in ("estimates", "differences", "totals")
        },
        "waves_added": [
            each for each in new.get("wave", old[:0]["domain"]).unique() if each and each not in set(old["domain"])
        ],
        "headline": records(headline),
    }
