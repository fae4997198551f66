"""Tables and numbers as text: CSV and JSON at full precision for programs, and rounded figures for people."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

# How a text begins if a spreadsheet would take it for a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# A figure with no standard error is rounded as if it were this many standard errors from zero.
_ASSUMED_STANDARD_ERRORS = 30
_MOST_DECIMALS = 12
_MOST_DECIMALS_OF_A_PERCENTAGE = 3


def to_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV. A text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text_columns = [name for name in table if not is_numeric_dtype(table[name])]
    escaped = {name: table[name].astype(object).map(_escape_formula) for name in text_columns}
    return str(table.assign(**escaped).to_csv(index=False, lineterminator="\n"))


def _escape_formula(value: object) -> object:
    # The value decides, since a column's type for text differs between versions of pandas.
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return value


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the table's rows as dicts that JSON can hold: a missing or infinite number becomes None."""
    return [{name: _json_value(value) for name, value in row.items()} for row in table.to_dict("records")]


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Return the value as JSON. A DataFrame becomes a list of its rows."""
    if isinstance(value, pd.DataFrame):
        value = records(value)
    return json.dumps(value, indent=1, allow_nan=False) + "\n"


def display(value: float | None, family: str, se: float | None = None) -> str:
    """Return a figure to the digits that its standard error supports; empty if there is no figure.

    A prevalence, whose family is "binomial", is given as a percentage, down to the first digit of its standard error.
    Any other figure goes down to the second.
    """
    if value is None or not math.isfinite(value):
        return ""
    if se is None or not se > 0:
        se = abs(value) / _ASSUMED_STANDARD_ERRORS or 1

    if family == "binomial":
        decimals = min(max(_place_of_first_digit(100 * se), 1), _MOST_DECIMALS_OF_A_PERCENTAGE)
        return f"{value * 100:,.{decimals}f}%"
    decimals = min(max(_place_of_first_digit(se) + 1, 0), _MOST_DECIMALS)
    return f"{value:,.{decimals}f}"


def _place_of_first_digit(number: float) -> int:
    """Return the decimal place of a positive number's first digit: 2 for 0.03, and −1 for 30."""
    return -math.floor(math.log10(number))


def interval(low: float | None, high: float | None, family: str, se: float | None) -> str:
    """Return an interval as "low to high", rounded as its figure is; empty if either limit is missing."""
    limits = [display(limit, family, se) for limit in (low, high)]
    return " to ".join(limits) if all(limits) else ""


def display_difference(value: float | None, family: str, se: float | None) -> str:
    """Return a difference as `display` would, but in percentage points if it is between prevalences."""
    return display(value, family, se).replace("%", " points")


def interval_of_difference(low: float | None, high: float | None, family: str, se: float | None) -> str:
    """Return a difference's interval. It has no unit, since it stands beside the difference, which has."""
    return interval(low, high, family, se).replace("%", "")
