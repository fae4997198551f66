"""Finds the column of one file that gives the respondent's age: in years, as a year of birth, or in bands.

It also finds the survey's year, which turns a year of birth into an age. `age_groups.py` makes groups from both.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.background import could_be_respondents_age
from surveyblend.inputs.drafting.profiles import Level, Profile, Quantiles
from surveyblend.inputs.drafting.vocabulary import FILLER_WORDS, FRAME_WORDS, WORDS_ABOUT_AGE
from surveyblend.inputs.drafting.words import spaced_words, words
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.values import dates
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.values.codes import code_and_label

OLDEST_AGE = 110
_MOST_CODES = 12  # up to this many distinct numbers are codes of bands, and no ages
_PENALTY_FOR_YEAR_OF_BIRTH = 0.02  # in the share who answered, since it also needs the survey's year
_DATES_SAMPLED = 200  # roughly

_NAMES_AGE = re.compile(r"\b((r|pp|rid)?age([ds]|p|yrs?)?|age(gr|gp|cat|band|cl|rang)\w*|edad|alter|how old)\b")
_NAMES_BIRTH = re.compile(r"birth|\b(born|yob)\b")
# An age may be that at some event, as in "Age when education ended". These phrases do not speak of one.
_SAYS_NOW = re.compile(r"\b(at|on|when) (the |your )?(time of (the )?)?(last birthday|interview\w*|screening|survey)")
_NAMES_AN_EVENT = re.compile(
    r"\b(when|first|at(?! least)|start\w*|began|left|end\w*|finish\w*|complet\w*|stop\w*|educ\w*|school\w*|marri\w*"
    r"|wed|retire\w*|diagnos\w*|onset|arriv\w*|immigra\w*|youngest|[eo]ldest|ideal)\b"
)
_ASKS_AGE_PLAINLY = re.compile(r"\b(how old are you|what is your age|were you born)\b")
_LONGEST_PREFIX = 4  # letters of a name's first word, such as `dem` or `cps`, that may stand for a survey or a section
# Such as "25-44", "Aged 45 to 64", "65+" or "65 years and over".
_BAND = re.compile(
    r"(?:age[ds]? )?(?P<start>\d\d?) ?"
    r"(?:(?:-|–|to|a|à|bis) ?(?P<end>\d{1,3})\b.*|\+.*|(?:years? )?(?:and|or|y|et) \D+)",
    re.I,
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
    starts_open: bool = False  # whether the first band is like "Under 25"
    oldest: int | None = None  # the age at which the last band ends; None if it is open, or if there are no bands
    doubt: str = ""  # why it may not be the respondent's present age


def find_age(columns: Sequence[Profile]) -> Age | None:
    """Return the file's age column, if it has one. It prefers no doubt, then a number, then the most answered."""
    ages = []
    for column in columns:
        if column.share_answered > 0.5 and could_be_respondents_age(column) and not _is_at_an_event(column):
            age = _as_age(column)
            if age is not None:
                ages.append(replace(age, doubt=_doubt_of_words(column)))
    return max(ages, key=_preference, default=None)


def _preference(age: Age) -> tuple[bool, bool, float]:
    penalty = _PENALTY_FOR_YEAR_OF_BIRTH if age.is_year_of_birth else 0
    return not age.doubt, not age.bands, age.profile.share_answered - penalty


def is_about_age(column: Profile) -> bool:
    """Return whether the column's name or title speaks of an age or a year of birth, whoever's it is."""
    is_year = column.quantiles is not None and _look_like_years_of_birth(column.quantiles)
    return bool(_NAMES_AGE.search(spaced_words(column.name)) or _NAMES_AGE.match(spaced_words(column.title))) or (
        is_year and bool(_NAMES_BIRTH.search(column.description))
    )


def is_present_age(column: Profile) -> bool:
    """Return whether the column's words say that it is the respondent's age now, in whatever form it holds that."""
    names_age = bool(_NAMES_AGE.search(column.description))
    return (
        names_age and could_be_respondents_age(column) and not _is_at_an_event(column) and not _doubt_of_words(column)
    )


def _is_at_an_event(column: Profile) -> bool:
    return bool(_NAMES_AN_EVENT.search(_SAYS_NOW.sub("", column.description).replace("completed years", "")))


def _doubt_of_words(column: Profile) -> str:
    """Return a doubt if the title, or else the name, has words that an age has no need of."""
    title = spaced_words(column.title)
    if _ASKS_AGE_PLAINLY.search(title):
        return ""
    title_tells = _NAMES_AGE.search(title) or _NAMES_BIRTH.search(title)
    text = _SAYS_NOW.sub("", title if title_tells else spaced_words(column.name)).replace("completed years", "")
    further_words = [word for word in words(_NAMES_AGE.sub("", text)) if _adds_to_age(word)]
    if further_words and text.startswith(further_words[0]) and len(further_words[0]) <= _LONGEST_PREFIX:
        further_words.pop(0)
    return (
        f'{column.name} also says "{" ".join(further_words[:3])}", and may be some other age' if further_words else ""
    )


def _adds_to_age(word: str) -> bool:
    is_usual = word in WORDS_ABOUT_AGE or word in FILLER_WORDS or word in FRAME_WORDS or _NAMES_BIRTH.search(word)
    return word.isalpha() and len(word) > 1 and not is_usual


def _as_age(column: Profile) -> Age | None:
    description = column.description
    names_age = bool(_NAMES_AGE.search(description))

    if column.quantiles is None:  # the answers are words
        return _as_bands(column) if names_age else None

    if _look_like_years_of_birth(column.quantiles) and (names_age or _NAMES_BIRTH.search(description)):
        return Age(column, is_year_of_birth=True)

    holds_codes = 0 < len(column.levels) <= _MOST_CODES
    if names_age and not holds_codes and _look_like_ages(column.quantiles):
        return Age(column)
    return None


def _look_like_years_of_birth(quantiles: Quantiles) -> bool:
    """Return whether the numbers are calendar years, most of which spread over more than ten years."""
    return 1900 <= quantiles.p10 < quantiles.p90 - 10 < 2100


def _look_like_ages(quantiles: Quantiles) -> bool:
    """Return whether nearly all of the numbers are possible ages, which spread over more than five years."""
    return 0 <= quantiles.p1 < quantiles.p99 - 5 <= OLDEST_AGE


def _as_bands(column: Profile) -> Age | None:
    """Return the column as bands of ages; None if any of its levels is no band."""
    bands: dict[int, list[Level]] = {}
    ends: dict[int, int] = {}  # by start, for the bands that say where they end
    starts_open = False
    for level in column.levels:
        _, label = code_and_label(level.text)
        band = _BAND.fullmatch(label)
        if _YOUNGEST_BAND.fullmatch(label):
            start = 0
            starts_open = True
        elif band:
            start = int(band["start"])
            if band["end"]:
                ends[start] = min(int(band["end"]), OLDEST_AGE)
        else:
            return None
        bands.setdefault(start, []).append(level)
    return Age(column, bands=bands, starts_open=starts_open, oldest=ends.get(max(bands)))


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
