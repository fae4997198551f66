"""Reads the order and the spacing of waves from their names, such as `2026-03`, `2026Q1` or `w7`.

Sample B's bias is taken to drift with time, so a wave that comes after a gap is further from the one before it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class _TimeFormat(NamedTuple):
    """One way to name waves. The time is the sum of the numbers that `pattern` captures, each times its unit."""

    pattern: str
    units: tuple[float, ...]


# The first format that fits every name is used.
_TIME_FORMATS = (
    _TimeFormat(r"(\d{4})\W?(0[1-9]|1[0-2])\W?([0-3]\d)(?: 00:00:00)?", (365.25, 365.25 / 12, 1)),  # 2026-03-01
    _TimeFormat(r"(\d{4})[-_/.M]?(0[1-9]|1[0-2])", (12, 1)),  # 2026-03
    _TimeFormat(r"(\d{4})[-_ ]?[Qq]([1-4])", (4, 1)),  # 2026Q1
    _TimeFormat(r"((?:19|20)\d\d)", (1,)),  # 2011, which the next format would read as November 2020
    _TimeFormat(r"(\d\d)(0[1-9]|1[0-2])", (12, 1)),  # 2603, for March 2026
    _TimeFormat(r"\D*(\d+)", (1,)),  # w7
)


def may_sort_wrongly(name: str) -> bool:
    """Return whether sorting names like this one may not put the waves in order of time.

    Names of months sort by the alphabet. `11/2025` and `Q3 2025` sort by their first number, which is not the year.
    """
    words = re.findall("[a-z]+", name.casefold())
    names_a_month = any(word[:3] in _MONTHS for word in words)

    numbers = re.findall(r"\d+", name)
    year_is_not_first = len(numbers) > 1 and len(numbers[0]) != 4
    return names_a_month or year_is_not_first


def wave_times(names: Sequence[str], positions: Sequence[int]) -> list[float]:
    """Return each wave's time since the first, where the shortest gap between two waves is one step.

    Dates, months, quarters and whole numbers keep their gaps. Other names are spaced by their `positions` among the
    wave variable's levels. If the times do not rise in the order given, the waves are spaced evenly.
    """
    times = _times_in_names(names)
    if times is None:
        times = np.array(positions, dtype=float)

    gaps = np.diff(times)
    if len(times) < 2 or (gaps <= 0).any():
        return [float(step) for step in range(len(times))]
    return list((times - times[0]) / gaps.min())


def _times_in_names(names: Sequence[str]) -> Floats | None:
    """Return the times in their format's own unit; None if no format fits every name."""
    for time_format in _TIME_FORMATS:
        matches = [re.fullmatch(time_format.pattern, name) for name in names]
        if all(matches):
            numbers = np.array([list(map(float, match.groups())) for match in matches if match])
            return np.asarray(numbers @ time_format.units)
    return None
