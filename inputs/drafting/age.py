"""Finds the column of one file that gives the respondent's age: in years, as a year of birth, or in bands.

It also finds the survey's year, which turns a year of birth into an age. `age_groups.py` makes groups from both.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.background import could_be_respondents_age
from surveyblend.inputs.drafting.profiles import Level, Profile, Quantiles
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.values import dates
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.values.codes import code_and_label

OLDEST_AGE = 110
_MOST_CODES = 12  # up to this many distinct numbers are codes of bands, and no ages
_PENALTY_FOR_YEAR_OF_BIRTH = 0.02  # in the share who answered, since it also needs the survey's year
_DATES_SAMPLED = 200  # roughly

_NAMES_AGE = re.compile(r"\b(r?age[ds]?|agegr\w*|agecat\w*|edad|alter|how old)\b")
_NAMES_BIRTH = re.compile(r"birth|\b(born|yob)\b")
_NAMES_AN_EVENT = re.compile(r"\b(when|first|at|started|left)\b")  # as in "Age when you left school"
# Such as "25-44", "Aged 45 to 64", "65+" or "65 years and over".
_BAND = re.compile(
    r"(?:age[ds]? )?(?P<start>\d\d?) ?(?:(?:-|–|to|a|à|bis) ?\d{1,3}\b.*|\+.*|(?:years? )?(?:and|or|y|et) \D+)", re.I
)
# Such as "Under 25" or "24 or younger".
_YOUNGEST_BAND = re.compile(r"(?:under|below|less than|younger than|<) ?\d\d\b.*|\d\d\D+(under|younger|less)", re.I)


@dataclass(frozen=True)
class Age:
    """A column that gives ages. It holds the age in years, unless it is a year of birth or has bands."""

    profile: Profile
    is_year_of_birth: bool = False
    # The column's levels, by the age at which their band starts. A band such as "Under 25" starts at 0.
    bands: dict[int, list[Level]] = field(default_factory=dict)


def find_age(columns: Sequence[Profile]) -> Age | None:
    """Return the file's age column, if it has one. A number is preferred to bands, and then the most answered."""
    ages = []
    for column in columns:
        if column.share_answered > 0.5 and could_be_respondents_age(column):
            age = _as_age(column)
            if age is not None:
                ages.append(age)
    return max(ages, key=_preference, default=None)


def _preference(age: Age) -> tuple[bool, float]:
    penalty = _PENALTY_FOR_YEAR_OF_BIRTH if age.is_year_of_birth else 0
    return not age.bands, age.profile.share_answered - penalty


def _as_age(column: Profile) -> Age | None:
    description = column.description
    names_age = bool(_NAMES_AGE.search(description))

    if column.quantiles is None:  # the answers are words
        bands = _bands(column.levels) if names_age else {}
        return Age(column, bands=bands) if bands else None

    if _look_like_years_of_birth(column.quantiles) and (names_age or _NAMES_BIRTH.search(description)):
        return Age(column, is_year_of_birth=True)

    holds_codes = 0 < len(column.levels) <= _MOST_CODES
    if names_age and not holds_codes and _look_like_ages(column.quantiles) and not _NAMES_AN_EVENT.search(description):
        return Age(column)
    return None


def _look_like_years_of_birth(quantiles: Quantiles) -> bool:
    """Return whether the numbers are calendar years, most of which spread over more than ten years."""
    return 1900 <= quantiles.p10 < quantiles.p90 - 10 < 2100


def _look_like_ages(quantiles: Quantiles) -> bool:
    """Return whether nearly all of the numbers are possible ages, which spread over more than five years."""
    return 0 <= quantiles.p1 < quantiles.p99 - 5 <= OLDEST_AGE


def _bands(levels: Sequence[Level]) -> dict[int, list[Level]]:
    """Return the levels by the age at which each starts, or nothing if any level is no band of ages."""
    bands: dict[int, list[Level]] = {}
    for level in levels:
        _, label = code_and_label(level.text)
        band = _BAND.fullmatch(label)
        if _YOUNGEST_BAND.fullmatch(label):
            start = 0
        elif band:
            start = int(band["start"])
        else:
            return {}
        bands.setdefault(start, []).append(level)
    return bands


def survey_year(table: Table) -> int | None:
    """Return the year of the first column of dates, or of years, on which nearly all rows agree to within one."""
    for name, column in table.columns.items():
        years = _years_in(name, column)
        if not len(years):
            continue
        earliest, latest = np.quantile(years, [0.02, 0.98])
        if latest - earliest <= 1 and 1930 < np.median(years) < 2200:
            return int(np.median(years))
    return None


def _years_in(name: str, column: Column) -> Floats:
    """Return the years of some of a column's dates, or the numbers of a column named for a year; else nothing."""
    if isinstance(column.values, Categories) and column.holds_dates:
        step = max(len(column.values.levels) // _DATES_SAMPLED, 1)
        days = dates.as_days(column.values.levels[::step], only_years=True)
        return np.asarray(dates.as_times(days).year.dropna().to_numpy(float))
    if re.search("year|yyyy", f"{name} {column.title}", re.IGNORECASE):
        numbers = column.numbers()
        return numbers[~np.isnan(numbers)]
    return np.empty(0)
