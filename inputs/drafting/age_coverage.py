"""Compares the ages that the two samples cover, so that a draft does not weight adults up to stand for children.

A sample's coverage ends at an age if it has almost nobody beyond it, where the other sample has many. A panel that only
thins out among the old has no such end. Nor has a top code, which gathers the oldest people at one age, as "80+" does.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.age import OLDEST_AGE, Age
from surveyblend.inputs.drafting.profiles import total_rows

_FEWEST_BEYOND = 0.02  # of the wider sample; a single year of age is less, and may come from a year of birth
_YEARS_INSIDE = 5  # next to an end, in which the two samples' sizes are compared
_MOST_STRAYS = 0.1  # of the narrower sample, and of the rows that it would have beyond the end if it went on
_CLEAR_DEVIANCE = 25  # a chi-squared on one degree of freedom, far beyond chance even over every age that is tried
_HEAP_AT_A_TOP_CODE = 1.8  # times the rows at each age just below
_YEARS_OF_DOUBT = 10  # in where a band such as "Under 25" starts, judged by its size
_LEAST_IN_COMMON = 0.4  # of either sample; with less, the columns may not be the same thing at all


class Coverage(NamedTuple):
    """The ages that both samples cover. An end is None where neither sample stops before the other."""

    youngest: int | None = None
    oldest: int | None = None
    question: str = ""  # what the user must settle, if the files do not


def common_coverage(ages: Sequence[Age], years: Sequence[int]) -> Coverage:
    """Return the ages that both samples cover. `years` are the surveys' years, which a year of birth needs."""
    rows_a, rows_b = [_rows_by_age(age, year) for age, year in zip(ages, years, strict=True)]

    youngest = _start_of(rows_a, rows_b) or _start_of(rows_b, rows_a)
    oldest = _end_of(rows_a, rows_b) or _end_of(rows_b, rows_a)
    question = ""
    if any(age.starts_open for age in ages):
        youngest = None
        if _open_band_seems_to_differ(ages, [rows_a, rows_b]):
            question = "One sample seems to hold younger people than the other, but its first band does not say."

    cuts = [cut for cut in (youngest, None if oldest is None else oldest + 1) if cut]
    if any(_splits_a_band(age, cut) for age in ages for cut in cuts):
        question = f"Only one sample has people outside the ages {describe(youngest, oldest)}, which split a band."
    if question:
        return Coverage(question=f"{question} Keep the people whom both samples cover, with keep.")

    in_common = slice(youngest, None if oldest is None else oldest + 1)
    if min(rows[in_common].sum() / rows.sum() for rows in (rows_a, rows_b)) < _LEAST_IN_COMMON:
        question = f"The samples share only the ages {describe(youngest, oldest)}. Confirm that both columns are ages."
    return Coverage(youngest, oldest, question)


def describe(youngest: int | None, oldest: int | None) -> str:
    """Return a range of ages in words, such as "18 to 64" or "18 and over"."""
    return f"{youngest or 0} and over" if oldest is None else f"{youngest or 0} to {oldest}"


def _rows_by_age(age: Age, year: int) -> Floats:
    """Return the rows at each age from 0. A band's are spread evenly over it, and an open last band is a top code."""
    rows = np.zeros(OLDEST_AGE + 1)
    if age.bands:
        starts = sorted(age.bands)
        for start, end in pairwise([*starts, (age.oldest or starts[-1]) + 1]):
            rows[start:end] += total_rows(age.bands[start]) / max(end - start, 1)
        return rows

    numbers = age.profile.amounts()
    in_years = np.floor(year - numbers if age.is_year_of_birth else numbers)
    possible = in_years[(in_years >= 0) & (in_years <= OLDEST_AGE)]
    return rows + np.bincount(possible.astype(int), minlength=len(rows))


def _start_of(narrow: Floats, wide: Floats) -> int | None:
    """Return the age at which the first sample starts, if the second clearly starts before it."""
    deviances = np.zeros(len(narrow))
    for start in range(1, len(narrow)):
        inside = slice(start, start + _YEARS_INSIDE)
        table = np.array([[rows[:start].sum(), rows[inside].sum()] for rows in (narrow, wide)])
        (narrow_beyond, narrow_inside), (wide_beyond, wide_inside) = table
        has_almost_nobody = narrow_beyond * wide_inside < _MOST_STRAYS * wide_beyond * narrow_inside
        has_almost_nobody &= narrow_beyond < _MOST_STRAYS * narrow.sum()
        if narrow[start] > 0 and has_almost_nobody and wide_beyond >= _FEWEST_BEYOND * wide.sum():
            deviances[start] = _deviance(table)
    return int(deviances.argmax()) if deviances.max() > _CLEAR_DEVIANCE else None


def _end_of(narrow: Floats, wide: Floats) -> int | None:
    """Return the age at which the first sample ends, if the second clearly goes on and the first has no top code."""
    from_the_top = _start_of(narrow[::-1], wide[::-1])
    if from_the_top is None:
        return None
    oldest = OLDEST_AGE - from_the_top
    just_below = narrow[max(oldest - _YEARS_INSIDE, 0) : oldest]
    return None if narrow[oldest] > _HEAP_AT_A_TOP_CODE * just_below.mean() else oldest


def _deviance(table: Floats) -> float:
    """Return the likelihood-ratio statistic for independence in a table of counts."""
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(2 * (xlogy(table, table) - xlogy(table, expected)).sum())


def _open_band_seems_to_differ(ages: Sequence[Age], rows_by_sample: Sequence[Floats]) -> bool:
    """Return whether the samples seem to start at very different ages, where one has a band such as "Under 25"."""
    starts = []
    for age, rows in zip(ages, rows_by_sample, strict=True):
        if age.starts_open and len(age.bands) > 2:
            # The band is taken to have as many people at each age as the next one has.
            next_start = sorted(age.bands)[1]
            starts.append(max(next_start - rows[:next_start].sum() / rows[next_start], 0))
        elif not age.starts_open:
            starts.append(int(np.argmax(rows.cumsum() > 0.005 * rows.sum())))
    return len(starts) == 2 and abs(starts[0] - starts[1]) > _YEARS_OF_DOUBT


def _splits_a_band(age: Age, cut: int) -> bool:
    """Return whether a band holds people on both sides of this age."""
    if not age.bands or cut in age.bands or cut < min(age.bands):
        return False
    return age.oldest is None or cut <= age.oldest
