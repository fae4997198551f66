"""The results of earlier versions that were wrong, and that this version gives differently on purpose.

`verify --recompute` reports the rows that a correction moves apart from all others, so that they do not look like
tampering. docs/upgrading.md describes each correction.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from surveyblend.errors import counted
from surveyblend.estimators.methods.anchored import ANCHORED
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.archive import Run
from surveyblend.outputs.tables.declarations import BIAS, ESTIMATES
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.outputs.tables.schema import CELL, TableDeclaration


@dataclass(frozen=True)
class Moves:
    """The rows of one table that came out differently."""

    table: TableDeclaration
    rows: pd.DataFrame  # each compared column appears twice, with `_before` and `_after`
    only_in: Mapping[str, pd.Series]  # by column, whether each row differs in that column alone
    recomputed_estimates: pd.DataFrame


@dataclass(frozen=True)
class Correction:
    name: str
    first_version: tuple[int, ...]  # the first that has it
    # Whether its rows are made anew by every rerun. Other rows are carried over as their maker left them.
    is_remade_by_reruns: bool
    explains: Callable[[Moves], pd.Series]  # whether it accounts for each row

    def applies_to(self, run: Run) -> bool:
        """Return whether some of the run's rows were made without this correction."""
        makers = [run.manifest] if self.is_remade_by_reruns else run.history().values()
        return any(_version_of(maker) < self.first_version for maker in makers)


def _version_of(manifest: Mapping[str, Any]) -> tuple[int, ...]:
    major, minor = manifest["code"]["version"].split(".")[:2]
    return int(major), int(minor)


def _anchored_rows(moves: Moves) -> pd.Series:
    if moves.table is BIAS:
        return pd.Series(True, moves.rows.index)
    estimator_columns = moves.rows.filter(regex="^(minus_)?estimator(_before|_after)?$")
    return (estimator_columns == ANCHORED.name).any(axis="columns")


def _quantiles_with_own_guess(moves: Moves) -> pd.Series:
    estimates = moves.recomputed_estimates
    cells = estimates.loc[rows_with_code(estimates, Code.OWN_FIRST_GUESS), CELL]
    if moves.table is ESTIMATES:
        is_such_a_cell = moves.rows.set_index(CELL).index.isin(cells.set_index(CELL).index)
        return pd.Series(is_such_a_cell, moves.rows.index)
    # A cell's test of disagreement can change the headline of the outcome's other cells.
    return moves.rows["outcome"].isin(cells["outcome"])


def _flags_for_skewness(moves: Moves) -> pd.Series:
    if "reliability" not in moves.only_in or "caution_codes" not in moves.rows:
        return pd.Series(False, moves.rows.index)
    was_skewed = rows_with_code(moves.rows.fillna({"caution_codes": ""}), Code.SKEWED, "caution")
    return moves.only_in["reliability"] & was_skewed


def _flags_for_repeats_in_a(moves: Moves) -> pd.Series:
    has_repeats = rows_with_code(moves.recomputed_estimates, Code.REPEATED_PEOPLE_IN_A, "caution").any()
    if not has_repeats or "reliability" not in moves.only_in:
        return pd.Series(False, moves.rows.index)
    return moves.only_in["reliability"]


CORRECTIONS = (
    Correction("the anchored estimator's variances and scales", (0, 4), True, _anchored_rows),
    Correction("a quantile's first guess in a domain far from the rest", (0, 4), False, _quantiles_with_own_guess),
    Correction("the caution for skewness", (0, 4), False, _flags_for_skewness),
    Correction("the caution for repeats in Sample A", (0, 4), False, _flags_for_repeats_in_a),
)


def explained_by(correction: Correction, moves: Moves) -> pd.Series:
    """Return whether the correction accounts for each moved row."""
    explained = correction.explains(moves)
    # An adjusted p-value depends on every other p-value of its table.
    if explained.any() and "p_adjusted" in moves.only_in:
        explained |= moves.only_in["p_adjusted"]
    return explained


def describe(correction: Correction, table: TableDeclaration, rows: pd.DataFrame) -> str:
    """Return a sentence that says how many rows of the table the correction moves, and how far."""
    parts = [f"Corrected since: {correction.name}, in {counted(len(rows), 'row')} of {table.name}"]
    return "; ".join([*parts, *_largest_moves(table, rows)]) + "."


def name_of_row(keys: Iterable[str | bool]) -> str:
    """Return a row's keys as one text. The only key that is a flag says whether the row is standardised."""
    return " / ".join(key if isinstance(key, str) else "standardised" for key in keys if key)


def _largest_moves(table: TableDeclaration, rows: pd.DataFrame) -> Iterator[str]:
    comparable = rows[(rows["se_before"] > 0) & (rows["se_after"] > 0)]
    shift = (comparable["estimate_after"] - comparable["estimate_before"]).abs() / comparable["se_before"]
    if shift.max() > 0:
        where = name_of_row(comparable.loc[shift.idxmax(), table.keys])
        yield f"the largest move is {shift.max():.2f} standard errors ({where})"
        ratio = comparable["se_after"] / comparable["se_before"]
        yield f"standard errors are {ratio.min():.2f} to {ratio.max():.2f} times what they were"

    if lost := int((rows["estimate_before"].notna() & rows["estimate_after"].isna()).sum()):
        yield f"{counted(lost, 'figure')} can no longer be made"
    if "reliability_before" in rows and (flags := int((rows["reliability_before"] != rows["reliability_after"]).sum())):
        yield f"the flag differs in {flags:,}"
