"""Tables as text. Users' labels stay text wherever they go."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def to_csv(table: pd.DataFrame) -> str:
    """Full precision. A text that a spreadsheet would take for a formula gets a leading apostrophe."""
    texts = {name: table[name].astype(object).map(_as_text) for name in table if not is_numeric_dtype(table[name])}
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def _as_text(value: object) -> object:
    """By the value, since a column's type for text differs between versions of pandas."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{name: _json_value(value) for name, value in row.items()} for row in table.to_dict("records")]


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(records(value) if isinstance(value, pd.DataFrame) else value, indent=1, allow_nan=False) + "\n"


def display(value: float | None, family: str, se: float | None = None) -> str:
    """A prevalence as a percentage, and any number to the digits that its standard error supports."""
    if value is None or not math.isfinite(value):
        return ""
    scale, unit = (100, "%") if family == "binomial" else (1, "")
    spread = scale * (se if se and se > 0 else abs(value) / 30 or 1)
    first_digit = -math.floor(math.log10(spread))
    decimals = min(max(first_digit, 1), 3) if unit else min(max(first_digit + 1, 0), 12)
    return f"{value * scale:,.{decimals}f}{unit}"


def interval(low: float | None, high: float | None, family: str, se: float | None) -> str:
    limits = [display(limit, family, se) for limit in (low, high)]
    return " to ".join(limits) if all(limits) else ""
