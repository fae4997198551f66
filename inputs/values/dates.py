"""Dates written as text."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats

_TIME = r"(?:[ T](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[AaPp][Mm])?)?"
_ZONE = r"(?: ?(?:Z|UTC|GMT)?(?:[+-]\d\d?:?\d{0,2})?)"
_YEAR_FIRST = re.compile(rf"^(?P<year>\d{{4}})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?){_TIME}{_ZONE}$")
_YEAR_LAST = re.compile(rf"^(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<year>\d{{4}}){_TIME}{_ZONE}$")
EPOCH = np.datetime64("1970-01-01", "s")


def is_date(text: str) -> bool:
    return bool(_YEAR_FIRST.match(text) or _YEAR_LAST.match(text))


def as_days(texts: Sequence[str], only_years: bool = False) -> Floats:
    """Since 1970, by the clock as written; NaN for a text that is no date."""
    series = pd.Series(list(texts), dtype=object)
    first, last = (series.str.extract(each) for each in (_YEAR_FIRST, _YEAR_LAST))
    day, month = last["day"].astype(float), last["month"].astype(float)
    if (month > 12).any() and not (day > 12).any():
        last = last.rename(columns={"day": "month", "month": "day"})
    elif not (only_years or (day > 12).any() or (last["mark"] == ".").any()) and (day - month).abs().max() > 0:
        raise InputError("its dates do not show whether the day or the month comes first. Write them as 2026-03-01.")
    parts = first.where(first["year"].notna(), last[first.columns])
    whole = pd.to_datetime(
        parts["year"] + "-" + parts["month"] + "-" + parts["day"], format="%Y-%m-%d", errors="coerce"
    )
    hour, minute, second = (parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * parts["half"].isin(["PM", "pm", "Pm", "pM"]))
    days = (whole.to_numpy("datetime64[s]") - EPOCH) / np.timedelta64(1, "D")
    return np.asarray(days + (3600 * hour + 60 * minute + second).to_numpy() / 86_400)


def as_times(days: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(days * 86_400).astype("datetime64[s]"))
