"""What differs between two runs: their data, settings, code and numbers. This is what `surveyblend diff` shows.

A rerun holds cells that its ancestors computed, each under its own study and code. The column `computed_by` names the
run behind each cell.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.outputs.archive import Run
from surveyblend.outputs.tables.declarations import result_tables
from surveyblend.outputs.tables.schema import CELL
from surveyblend.outputs.text import records

# With waves, a new delivery changes the scale on which every model is solved, and with that the last digits of every
# wave. A relative change below this is no revision.
_ROUNDING = 1e-6
_SHOWN_BEFORE_AND_AFTER = ("estimator", "estimate", "se", "reliability")


def compare_runs(before: Run, after: Run) -> dict[str, Any]:
    """Return what changed from one run to the other, and which numbers moved, in a form that JSON can hold."""
    old_headline = before.table("headline")
    new_headline = after.table("headline")
    makers = _makers_by_domain(old_headline, new_headline)
    tolerance = _ROUNDING if "waves" in after.manifest["study"] else 0.0

    counts = {}
    for table in result_tables():
        if table.counted_by_diff:
            moved = moved_rows(before.table(table.name), after.table(table.name), table.keys, tolerance)
            counts[f"{table.name}_moved"] = len(moved)

    return {
        "before": before.id,
        "after": after.id,
        "data": list(_changed_files(before, after)),
        "settings": _changes_behind_cells(before, after, makers, "study"),
        "code": _changes_behind_cells(before, after, makers, "code"),
        **counts,
        "waves_added": _waves_added(old_headline, new_headline),
        "headline": records(_moved_headlines(old_headline, new_headline, tolerance)),
    }


def flatten(settings: Any, key: str = "") -> dict[str, Any]:
    """Return nested settings by their dotted keys, as the study file's errors name them: `domains[1].by`."""
    if isinstance(settings, Mapping):
        prefix = f"{key}." if key else ""
        children = {prefix + name: value for name, value in settings.items()}
    elif _is_list_of_sections(settings):
        children = {f"{key}[{number}]": value for number, value in enumerate(settings, 1)}
    else:
        return {key: settings}

    flat: dict[str, Any] = {}
    for child_key, value in children.items():
        flat |= flatten(value, child_key)
    return flat


def _is_list_of_sections(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(section, Mapping) for section in value)


def changed_keys(before: Any, after: Any) -> Iterator[dict[str, Any]]:
    """Yield the `key`, and the values `before` and `after`, of each nested setting that differs."""
    old_settings = flatten(before)
    new_settings = flatten(after)
    for key in old_settings | new_settings:
        # An absent key and an empty list mean the same.
        if old_settings.get(key, []) != new_settings.get(key, []):
            yield {"key": key, "before": old_settings.get(key), "after": new_settings.get(key)}


def moved_rows(before: pd.DataFrame, after: pd.DataFrame, keys: list[str], tolerance: float = 0.0) -> pd.DataFrame:
    """Return the rows that differ in any column that both tables have, or that one of the tables lacks.

    Rows are matched on `keys`. Each other column appears twice, with `_before` and `_after`. `tolerance` is relative.
    """
    compared_columns = [name for name in before if name in after and name not in (*keys, "computed_by")]

    # A study may ask for one difference twice, so rows are matched by their turn as well.
    before = before.assign(_turn=before.groupby(keys).cumcount())
    after = after.assign(_turn=after.groupby(keys).cumcount())
    pairs = before.merge(after, how="outer", on=[*keys, "_turn"], suffixes=("_before", "_after"), indicator=True)

    has_moved = (pairs["_merge"] != "both").to_numpy()
    for name in compared_columns:
        has_moved = has_moved | _column_has_moved(pairs, name, tolerance)
    return pairs[has_moved]


def _column_has_moved(pairs: pd.DataFrame, name: str, tolerance: float) -> Bools:
    old = pairs[f"{name}_before"]
    new = pairs[f"{name}_after"]
    if old.dtype.kind not in "fi" or new.dtype.kind not in "fi":
        return np.asarray(old != new, dtype=bool)

    # A figure near zero has no relative precision, so its standard error sets a floor.
    has_floor = name != "se" and "se_before" in pairs
    floor = tolerance * pairs["se_before"].fillna(0).to_numpy() if has_floor else 0
    with np.errstate(invalid="ignore"):  # NumPy 1's isclose takes no array of floors
        is_near = (np.abs(old - new) <= floor + tolerance * np.abs(new)) & np.isfinite(new)
    both_missing = np.isnan(old) & np.isnan(new)
    return np.asarray(~(is_near | (old == new) | both_missing), dtype=bool)


def _moved_headlines(old_headline: pd.DataFrame, new_headline: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    moved = moved_rows(old_headline, new_headline, CELL, tolerance)
    shown = [f"{name}_{when}" for name in _SHOWN_BEFORE_AND_AFTER for when in ("before", "after")]
    return moved[[*CELL, *shown]].assign(
        family=moved["family_after"].fillna(moved["family_before"]),
        change=moved["estimate_after"] - moved["estimate_before"],
    )


def _waves_added(old_headline: pd.DataFrame, new_headline: pd.DataFrame) -> list[str]:
    if "wave" not in new_headline:  # as in runs by 0.2.0 and earlier
        return []
    # A wave's label is also that of its whole population, as a domain.
    old_domains = set(old_headline["domain"])
    return [wave for wave in new_headline["wave"].unique() if wave and wave not in old_domains]


def _changed_files(before: Run, after: Run) -> Iterator[dict[str, Any]]:
    """Yield a change for each role whose input has another hash, with the names of the two `files`."""
    old_inputs = before.manifest["inputs"]
    new_inputs = after.manifest["inputs"]
    old_hashes = {role: entry["sha256"] for role, entry in old_inputs.items()}
    new_hashes = {role: entry["sha256"] for role, entry in new_inputs.items()}

    for change in changed_keys(old_hashes, new_hashes):
        role = change["key"]
        names = [inputs.get(role, {}).get("name", "none") for inputs in (old_inputs, new_inputs)]
        yield change | {"files": names}


def _makers_by_domain(old_headline: pd.DataFrame, new_headline: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each domain that both runs have, with the id of the run that computed it in each."""
    old_makers = old_headline[["domain", "computed_by"]].drop_duplicates()
    new_makers = new_headline[["domain", "computed_by"]].drop_duplicates()
    return old_makers.merge(new_makers, on="domain", suffixes=("_before", "_after"))


def _changes_behind_cells(before: Run, after: Run, makers: pd.DataFrame, manifest_key: str) -> list[dict[str, Any]]:
    """Return the changes to the "study" or the "code", each with the `domains` that it reaches: None for all."""
    changes: dict[str, dict[str, Any]] = {}
    for (old_maker, new_maker), domains in makers.groupby(["computed_by_before", "computed_by_after"], sort=False):
        old_settings = before.history()[old_maker][manifest_key]
        new_settings = after.history()[new_maker][manifest_key]
        for change in changed_keys(old_settings, new_settings):
            # Several pairs of runs may show the same change. It may hold lists, so its text is its key.
            entry = changes.setdefault(repr(change), change | {"domains": []})
            entry["domains"] += domains["domain"].tolist()

    for entry in changes.values():
        if len(entry["domains"]) == len(makers):
            entry["domains"] = None
    return list(changes.values())
