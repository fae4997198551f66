"""Spells out the dates of an SPSS, Stata or SAS column from the numbers that the file stores.

The library that reads those files makes Python's dates, which end with the year 9999, and refuses a whole file for one
date beyond that. Such a date is usually a slip, or stands for "never". NumPy's dates have no such limit.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.inputs.values.dates import SECONDS_IN_A_DAY

_LARGEST_SECONDS = 1e18  # NumPy counts seconds in 64 bits


class Clock(NamedTuple):
    """How a column counts time."""

    start: str  # the day that 0 stands for
    seconds_in_a_unit: float


SPSS_CLOCK = Clock("1582-10-14", seconds_in_a_unit=1)


def stata_clock(display_format: str) -> Clock:
    """Return the clock of a Stata column: milliseconds if it shows the time of day, as `%tc` does, or else days."""
    shows_time = re.match(r"%-?t[cC]", display_format)
    return Clock("1960-01-01", seconds_in_a_unit=0.001 if shows_time else SECONDS_IN_A_DAY)


def sas_clock(display_format: str) -> Clock:
    """Return the clock of a SAS column: seconds if it shows the time of day, as `DATETIME20` does, or else days."""
    shows_time = re.search(r"DT|TIME|AMPM", display_format.upper())
    return Clock("1960-01-01", seconds_in_a_unit=1 if shows_time else SECONDS_IN_A_DAY)


def spelled_dates(stored: pd.Series, clock: Clock) -> pd.Series:
    """Return each stored number as text such as `2026-03-01`, with the time of day if any of them has one."""
    seconds = np.round(stored.to_numpy(float, na_value=np.nan) * clock.seconds_in_a_unit)
    is_missing = np.isnan(seconds)
    seconds = np.clip(np.where(is_missing, 0, seconds), -_LARGEST_SECONDS, _LARGEST_SECONDS)

    times = np.datetime64(clock.start, "s") + seconds.astype("timedelta64[s]")
    has_time_of_day = (seconds % SECONDS_IN_A_DAY).any()
    texts = np.datetime_as_string(times, unit="s" if has_time_of_day else "D")
    return pd.Series(np.char.replace(texts, "T", " "), dtype=object).mask(is_missing)
