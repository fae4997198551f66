"""Gives a column the type that a user's check expects of it: text, dates, whole numbers or decimals.

A file is read as floats or as `Categories` (distinct texts, and a code for each row), whatever it held. Great
Expectations compares strictly, so that 1 never equals "1" and a date never equals its text. So the check's column is
converted to suit the check, and then the check's arguments to suit the column.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values import dates, numerals
from surveyblend.inputs.values.categories import Categories, as_categories, level_key, spell
from surveyblend.inputs.variables.type_inference import looks_categorical

_EXPECTATION_ON_TEXT = re.compile("regex|like_pattern|lengths|strftime|dateutil|json")
_EXPECTATION_ON_ORDER = re.compile("increasing|decreasing|greater_than")
_TOO_LONG_FOR_A_FLOAT = re.compile(r"-?[1-9]\d{15,}")
_LARGEST_EXACT_FLOAT = 2**53
_LAST_SECOND_OF_DAY = 1 - 1 / 86_400  # in days


def as_checked(column: Column, expectation: str, arguments: Mapping[str, Any]) -> pd.Series:
    """Return the column's values in the type that this expectation, with these arguments, takes them to have."""
    if _EXPECTATION_ON_TEXT.search(expectation):
        return _as_texts(as_categories(column.values))

    expected_types = str(arguments.get("type_", arguments.get("type_list", ""))).casefold()
    cells = column.values
    if isinstance(cells, Categories):
        if column.holds_dates and _is_about_dates(expectation, arguments, expected_types):
            times = _as_times(column, cells)
            if times is not None:
                return times
        if looks_categorical(column) or column.level_is_word.any():
            return _as_texts(cells)
        if any(_TOO_LONG_FOR_A_FLOAT.fullmatch(level) for level in cells.levels):
            return _as_exact_numbers(column, cells)

    if "int" in expected_types:
        return _as_integers_where_whole(column.numbers())
    return pd.Series(column.numbers())


def _is_about_dates(expectation: str, arguments: Mapping[str, Any], expected_types: str) -> bool:
    """Return whether the check is on the order of the values, asks for a date's type, or compares with a date."""
    if _EXPECTATION_ON_ORDER.search(expectation) or "date" in expected_types or "timestamp" in expected_types:
        return True
    for key in ("min_value", "max_value", "value_set"):
        compared_with = np.ravel(np.array(arguments.get(key, []), dtype=object))
        if any(dates.is_date(str(value)) for value in compared_with):
            return True
    return False


def _as_texts(cells: Categories) -> pd.Series:
    # A missing value has the code −1, and so takes the last entry.
    return pd.Series(np.array([*cells.levels, None], dtype=object)[cells.codes], dtype=object)


def _as_times(column: Column, cells: Categories) -> pd.Series | None:
    """Return the cells as times; None if one is no date, or if day and month cannot be told apart."""
    try:
        days = dates.as_days(cells.levels)
    except InputError:
        return None
    if (np.isnan(days) & column.level_is_word).any():
        return None
    return pd.Series(dates.as_times(np.append(days, np.nan)[cells.codes]))


def _as_exact_numbers(column: Column, cells: Categories) -> pd.Series:
    """Return the whole numbers as Python's integers, so that long ids keep every digit."""
    exact_levels = [
        int(text) if text.lstrip("-").isdigit() else number
        for text, number in zip(cells.levels, column.level_numbers, strict=True)
    ]
    return pd.Series(np.array([*exact_levels, None], dtype=object)[cells.codes])


def _as_integers_where_whole(numbers: Floats) -> pd.Series:
    whole = np.isfinite(numbers) & (np.abs(numbers) < _LARGEST_EXACT_FLOAT) & (numbers == np.round(numbers))
    if whole.all():
        return pd.Series(numbers.astype(np.int64))
    mixed = [int(number) if is_whole else number for number, is_whole in zip(numbers.tolist(), whole, strict=True)]
    return pd.Series(mixed, dtype=object)


def arguments_for(values: pd.Series, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return a check's arguments, with its limits and its `value_set` in the type of the values that it tests."""
    converted = dict(arguments)

    if _holds_times(values):
        for key in ("min_value", "max_value"):
            limit = converted.get(key)
            if isinstance(limit, str) and dates.is_date(limit):
                # A latest date with no time of day allows the whole of that day.
                whole_day = key == "max_value" and ":" not in limit and not converted.get("strict_max")
                converted[key] = _parse_time(limit, days_later=_LAST_SECOND_OF_DAY if whole_day else 0)

    value_set = converted.get("value_set")
    if isinstance(value_set, list):
        converted["value_set"] = [_in_type_of(values, code) for code in value_set]
    return converted


def _holds_times(values: pd.Series) -> bool:
    return bool(values.dtype.kind == "M")


def _parse_time(text: str, days_later: float = 0) -> Any:
    return dates.as_times(dates.as_days([text]) + days_later)[0].to_pydatetime()


def _in_type_of(values: pd.Series, code: Any) -> Any:
    """Return a member of a `value_set` as the values would hold it. Otherwise a check against it could not fail."""
    if isinstance(code, list | dict):
        return code
    if _holds_times(values):
        return _parse_time(str(code))

    levels = values.dropna().unique() if values.dtype == object else ()
    if any(isinstance(level, str) for level in levels):
        if isinstance(code, str):
            return code
        spellings = (level for level in levels if level_key(level) == level_key(code))
        return next(spellings, spell(code))

    # The values are numbers.
    if not isinstance(code, str):
        return code
    if _TOO_LONG_FOR_A_FLOAT.fullmatch(code):
        return int(code)
    number = float(numerals.parse([level_key(code)], ".")[0])
    return code if np.isnan(number) else number
