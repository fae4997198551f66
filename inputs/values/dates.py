"""Reads dates that are written as text, and holds them as days since 1 January 1970.

A date has its year first (`2026-03-01`) or last (`1/3/2026`, `1.3.2026`). A time of day may follow, and becomes a
fraction of a day. A time zone is allowed and ignored, so a time counts as the clock showed it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats

SECONDS_IN_A_DAY = 86_400
_FIRST_YEAR = 1970

_TIME = r"(?:[ T](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<am_pm>[AaPp][Mm])?)?"
_ZONE = r"(?: ?(?:Z|UTC|GMT)?(?:[+-]\d\d?:?\d{0,2})?)"
_YEAR_FIRST = re.compile(
    rf"^(?P<year>\d{{4}}|[1-9]\d{{4,8}}(?=-\d\d-\d\d))[-/](?P<month>\d\d?)[-/](?P<day>\d\d?){_TIME}{_ZONE}$"
)
_YEAR_LAST = re.compile(
    rf"^(?P<day>\d\d?)(?P<separator>[-/.])(?P<month>\d\d?)(?P=separator)(?P<year>\d{{4}}){_TIME}{_ZONE}$"
)


def is_date(text: str) -> bool:
    """Return whether a text has the shape of a date. The day need not exist in the calendar."""
    return bool(_YEAR_FIRST.match(text) or _YEAR_LAST.match(text))


def as_days(texts: Sequence[str], only_years: bool = False) -> Floats:
    """Return each text as days since 1970; NaN for a text that is no date.

    Raise `InputError` if the texts do not show whether the day or the month comes first. A caller that needs
    `only_years` is spared that refusal.
    """
    series = pd.Series(list(texts), dtype=object)

    # Each of these tables has a row for each text, and a column for each named part of the pattern.
    year_first = series.str.extract(_YEAR_FIRST)
    year_last = _settle_day_and_month(series.str.extract(_YEAR_LAST), only_years)
    parts = year_first.where(year_first["year"].notna(), year_last[year_first.columns])

    return np.asarray(_whole_days(parts) + _seconds_since_midnight(parts) / SECONDS_IN_A_DAY)


def as_times(days: Floats) -> pd.DatetimeIndex:
    """Return days since 1970 as pandas times, to the nearest second."""
    seconds = np.round(days * SECONDS_IN_A_DAY)
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def _settle_day_and_month(parts: pd.DataFrame, only_years: bool) -> pd.DataFrame:
    """Return the parts of dates that end in the year, with day and month exchanged if the month comes first."""
    first_number = parts["day"].astype(float)
    second_number = parts["month"].astype(float)

    if (first_number > 12).any():
        return parts
    if (second_number > 12).any():
        return parts.rename(columns={"day": "month", "month": "day"})

    has_dots = (parts["separator"] == ".").any()  # those who write 1.3.2026 put the day first
    order_matters = (first_number - second_number).abs().max() > 0
    if order_matters and not has_dots and not only_years:
        raise InputError("its dates do not show whether the day or the month comes first. Write them as 2026-03-01.")
    return parts


def _whole_days(parts: pd.DataFrame) -> Floats:
    """Return each date as days since 1970; NaN if the calendar lacks it. pandas would stop at the year 9999."""
    numbers = parts[["year", "month", "day"]].astype(float).fillna(0)
    year, month, day = numbers.to_numpy(int).T
    months = (12 * (year - _FIRST_YEAR) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")

    exists = (year >= 1) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(exists, days.astype(np.int64), np.nan)


def _seconds_since_midnight(parts: pd.DataFrame) -> Floats:
    """Return each date's time of day in seconds; 0 for a date without a time."""
    hour = parts["hour"].astype(float).fillna(0)
    minute = parts["minute"].astype(float).fillna(0)
    second = parts["second"].astype(float).fillna(0)

    on_24_hour_clock = parts["am_pm"].isna()
    after_noon = parts["am_pm"].isin(["PM", "pm", "Pm", "pM"])
    hour = hour.where(on_24_hour_clock, hour % 12 + 12 * after_noon)
    return np.asarray(3600 * hour + 60 * minute + second)
