"""Checks that this code gives the tables of an earlier commit: `make same-numbers ARGS=24678aa`.

A change that should move no number runs this. Numbers must agree to a relative 1e-9, and text exactly.
A column that only this code has is no difference.
"""

from __future__ import annotations

import argparse
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from comparison_studies import cases
from earlier_versions import installed

import surveyblend

TOLERANCE = 1e-9
TABLES = (
    *("headline", "estimates", "differences", "totals", "bias", "changes", "gain", "sensitivity"),
    *("balance", "overlap", "weight_summary", "fits", "coefficients", "labels", "validation", "findings", "row_counts"),
)
Tables = dict[str, pd.DataFrame]


def estimate_all(only: str = "") -> dict[str, Tables]:
    """Return the tables of each study whose name contains `only`. A refused study gives its messages."""
    tables_by_study = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, study, probability, nonprobability in cases(Path(folder)):
            if only not in name:
                continue
            try:
                results = surveyblend.estimate(study, probability=probability, nonprobability=nonprobability)
            except surveyblend.InputError as error:
                tables_by_study[name] = {"refusal": pd.DataFrame({"message": str(error).splitlines()})}
            else:
                tables_by_study[name] = {table: getattr(results, table) for table in TABLES}
    return tables_by_study


def differences(before: Tables, after: Tables) -> Iterator[str]:
    """Yield a line for each column that differs."""
    for name, old in before.items():
        new = after.get(name)
        if new is None or len(new) != len(old):
            yield f"{name} is missing, or has another number of rows"
            continue
        for column in old:
            if column not in new:
                yield f"{name}.{column} is missing"
                continue
            moved = np.flatnonzero(~_equal(old[column], new[column]))
            if len(moved):
                first = moved[0]
                example = f"{old[column].iloc[first]!r} became {new[column].iloc[first]!r}"
                yield f"{name}.{column} differs in {len(moved)} rows: {example}"


def _equal(old: pd.Series, new: pd.Series) -> np.ndarray:
    if old.dtype == float:
        return np.isclose(new, old, rtol=TOLERANCE, atol=0, equal_nan=True)
    return old.map(str).to_numpy() == new.map(str).to_numpy()


def _tables_of(commit: str, saved: Path) -> dict[str, Tables]:
    if not saved.exists():
        with installed(commit) as python:
            subprocess.run([python, __file__, "--write", saved], check=True)
    return pickle.loads(saved.read_bytes())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("--only", default="", help="compare only the studies whose name contains this")
    parser.add_argument("--saved", type=Path, help="a file that keeps the earlier commit's tables between runs")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        options.write.write_bytes(pickle.dumps(estimate_all()))
        return 0

    with tempfile.TemporaryDirectory() as folder:
        before = _tables_of(options.commit, options.saved or Path(folder) / "tables.pickle")
    after = estimate_all(options.only)
    lines = [f"{name}: {line}" for name in after for line in differences(before[name], after[name])]
    refused = sum("refusal" in tables for tables in after.values())
    print(*lines, f"{len(after)} studies, of which {refused} are refused: {len(lines)} differences.", sep="\n")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main())
