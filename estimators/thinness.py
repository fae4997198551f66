"""When a domain is too thin for an estimator to be its headline. docs/simulation.md has the evidence."""

from __future__ import annotations

from surveyblend.estimators.cell import Cell

KH_ROWS_PER_COLUMN = 20
KH_CASES_PER_COLUMN = 5
ROWS_IN_B = 10


def thinness(cell: Cell, method: str) -> str:
    """The reason to pass over this method; empty if there is none."""
    rows_b = len(cell.y_b)
    if method in ("HT", "Hajek", "MI", "Naive"):
        return ""
    if rows_b < ROWS_IN_B:
        return f"the domain has fewer than {ROWS_IN_B} rows in Sample B"
    if method != "KH":
        return ""
    columns = len(cell.search.result().beta)
    if min(len(cell.d), rows_b) < KH_ROWS_PER_COLUMN * columns:
        return f"too thin for KH: under {KH_ROWS_PER_COLUMN} rows in a sample for each of {columns} columns"
    if cell.outcome.family.name == "binomial":
        cases = float(cell.y_b.sum())
        if min(cases, rows_b - cases) < KH_CASES_PER_COLUMN * columns:
            return f"too thin for KH: under {KH_CASES_PER_COLUMN} cases or non-cases for each of {columns} columns"
    return ""
