"""What `explain` tells of the standardised figure, the differences and the trends of one cell's domain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from surveyblend.outputs.archive import Run
from surveyblend.outputs.text import display, interval, records

_Row = dict[str, Any]


def comparisons_of(run: Run, outcome: str, domain: str) -> dict[str, list[_Row]]:
    """Return the cell's rows in each of those tables. A standardised figure and a trend also have their `parts`."""
    headline, standardised, differences, trends = (
        table[table["outcome"] == outcome]
        for table in map(run.table, ("headline", "standardised", "differences", "trends"))
    )
    all_parts = run.table("parts")
    own_parts = all_parts[all_parts["domain"] == domain]

    def with_parts(row: _Row) -> _Row:
        parts = own_parts[own_parts["over"] == row.get("over", "")]
        return row | {"parts": _with_figures(parts, standardised if row.get("standardised") else headline)}

    return {
        "standardised": [with_parts(row) for row in records(standardised[standardised["domain"] == domain])],
        "differences": records(differences[(differences["domain"] == domain) | (differences["minus"] == domain)]),
        "trends": [with_parts(row) for row in records(trends[trends["domain"] == domain])],
    }


def comparisons_in_words(comparisons: dict[str, list[_Row]]) -> Iterator[str]:
    """Yield a line for each figure of `comparisons_of`, and one for each of its parts."""
    for row in comparisons["standardised"]:
        yield f"Standardised: {_figure(row, row['family'])}."
        yield from _parts(row)

    for row in comparisons["differences"]:
        sides = f"{row['domain']} {'over' if row['measure'] == 'ratio' else 'minus'} {row['minus']}"
        yield f"{sides}{', standardised' if row['standardised'] else ''}: {_figure(row, '')}."

    for row in comparisons["trends"]:
        yield f"Slope over {row['over']}{', standardised' if row['standardised'] else ''}: {_figure(row, '')}."
        yield from _parts(row)


def _with_figures(parts: pd.DataFrame, figures: pd.DataFrame) -> list[_Row]:
    columns = ["domain", "estimator", "estimate", "se", "computed_by"]
    of_parts = figures[columns].rename(columns={"domain": "part"})
    return records(parts[["band", "part", "weight"]].merge(of_parts, how="left", on="part"))


def _figure(row: _Row, family: str) -> str:
    if row["estimate"] is None:
        return f"no estimate, as {row['reason']}"
    text = (
        f"{display(row['estimate'], family, row['se'])} ({interval(row['ci_low'], row['ci_high'], family, row['se'])})"
    )
    return f"{text}; review it, as {row['caution']}" if row.get("caution") else text


def _parts(row: _Row) -> Iterator[str]:
    for part in row["parts"]:
        figure = display(part["estimate"], row["family"], part["se"]) or "no estimate"
        origin = f", by {part['estimator']} in run {part['computed_by']}" if part["estimator"] else ""
        yield f"  {part['weight']:+.4f} times {figure} in {part['part'] or part['band']}{origin}"
