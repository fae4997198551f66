"""A file's column as a user's check expects to find it: text, dates, whole numbers or decimals."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.errors import InputError
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values import dates, numerals
from surveyblend.inputs.values.categories import Categories, as_categories, level_key, spell
from surveyblend.inputs.variables.type_inference import looks_categorical

_ON_TEXT = re.compile("regex|like_pattern|lengths|strftime|dateutil|json")
_LONG_WHOLE = re.compile(r"-?[1-9]\d{15,}")
_VALUES = ("min_value", "max_value", "value_set")


def as_checked(column: Column, expectation: str, arguments: Mapping[str, Any]) -> pd.Series:
    cells, types = column.values, str(arguments.get("type_", arguments.get("type_list", ""))).casefold()
    if _ON_TEXT.search(expectation):
        return _texts(as_categories(cells))
    if isinstance(cells, Categories) and column.holds_dates and _about_dates(expectation, arguments, types):
        with suppress(InputError):
            days = dates.as_days(cells.levels)
            if not (np.isnan(days) & column.words).any():
                return pd.Series(dates.as_times(np.append(days, np.nan)[cells.codes]))
    if isinstance(cells, Categories) and (looks_categorical(column) or column.words.any()):
        return _texts(cells)
    if isinstance(cells, Categories) and any(map(_LONG_WHOLE.fullmatch, cells.levels)):  # too long for a float
        exact = [
            int(text) if text.lstrip("-").isdigit() else x
            for text, x in zip(cells.levels, column.level_numbers, strict=True)
        ]
        return pd.Series(np.array([*exact, None], dtype=object)[cells.codes])
    numbers = column.numbers()
    if "int" in types:
        whole = np.isfinite(numbers) & (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
        if whole.all():
            return pd.Series(numbers.astype(np.int64))
        return pd.Series([int(x) if fits else x for x, fits in zip(numbers.tolist(), whole, strict=True)], dtype=object)
    return pd.Series(numbers)


def _texts(cells: Categories) -> pd.Series:
    return pd.Series(np.array([*cells.levels, None], dtype=object)[cells.codes], dtype=object)


def _about_dates(expectation: str, arguments: Mapping[str, Any], types: str) -> bool:
    given = [each for key in _VALUES for each in np.ravel(np.array(arguments.get(key, []), dtype=object))]
    ordered = any(word in expectation for word in ("increasing", "decreasing", "greater_than"))
    return ordered or "date" in types or "timestamp" in types or any(dates.is_date(str(each)) for each in given)


def arguments_for(values: pd.Series, arguments: Mapping[str, Any]) -> dict[str, Any]:
    made = dict(arguments)
    if values.dtype.kind == "M":
        for key in ("min_value", "max_value"):
            if isinstance(text := made.get(key), str) and dates.is_date(text):
                whole_day = key == "max_value" and ":" not in text and not made.get("strict_max")
                made[key] = _time(text, 1 - 1 / 86_400 if whole_day else 0)
    if isinstance(listed := made.get("value_set"), list):
        made["value_set"] = [code if isinstance(code, list | dict) else _as_held(code, values) for code in listed]
    return made


def _time(text: str, later: float = 0) -> Any:
    return dates.as_times(dates.as_days([text]) + later)[0].to_pydatetime()


def _as_held(code: Any, values: pd.Series) -> Any:
    """The library would never match 1 with "1", so a check against either could not fail."""
    if values.dtype.kind == "M":
        return _time(str(code))
    levels = values.dropna().unique() if values.dtype == object else ()
    if any(isinstance(level, str) for level in levels):
        alike = (level for level in levels if level_key(level) == level_key(code))
        return code if isinstance(code, str) else next(alike, spell(code))
    if not isinstance(code, str):
        return code
    number = float(numerals.parse([level_key(code)], ".")[0])
    return int(code) if _LONG_WHOLE.fullmatch(code) else code if np.isnan(number) else number
