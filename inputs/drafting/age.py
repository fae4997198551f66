"""Age groups that both files can give, from an age, a year of birth, or bands."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surveyblend.inputs.drafting.background import about_the_respondent, said
from surveyblend.inputs.drafting.profiles import Level, Profile
from surveyblend.inputs.drafting.spelling import Origin, in_formula
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values import dates
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.values.codes import code_and_label

_USUAL_EDGES = (30, 45, 60, 75)
_OLDEST = 110
_BAND = re.compile(
    r"(?:age[ds]? )?(\d\d?) ?(?:(?:-|–|to|a|à|bis) ?(\d{1,3})\b.*|\+.*|(?:years? )?(?:and|or|y|et) \D+)", re.I
)
_YOUNGEST_BAND = re.compile(r"(?:under|below|less than|younger than|<) ?\d\d\b.*|\d\d\D+(under|younger|less)", re.I)


@dataclass(frozen=True)
class Age:
    profile: Profile
    born: bool
    bands: dict[int, list[Level]]  # by the age at which each starts; none if it is a number


def find_age(profiles: Sequence[Profile]) -> Age | None:
    """A number before bands, and then the one that most people answered."""
    found = []
    for each in (each for each in profiles if each.share_answered > 0.5 and about_the_respondent(each)):
        text, q = said(each), each.quantiles
        aged = re.search(r"\b(r?age[ds]?|agegr\w*|agecat\w*|edad|alter|how old)\b", text)
        if q is not None and 1900 <= q[2] < q[-3] - 10 < 2100 and (aged or re.search(r"birth|\b(born|yob)\b", text)):
            found.append(Age(each, True, {}))
        elif q is not None and aged and len(each.levels) not in range(1, 13) and 0 <= q[1] < q[-2] - 5 <= _OLDEST:
            found += [] if re.search(r"\b(when|first|at|started|left)\b", text) else [Age(each, False, {})]
        elif each.worded and aged and (bands := _bands(each.levels)):
            found.append(Age(each, False, bands))
    return max(found, key=lambda age: (not age.bands, age.profile.share_answered - 0.02 * age.born), default=None)


def _bands(levels: Sequence[Level]) -> dict[int, list[Level]]:
    bands: dict[int, list[Level]] = {}
    for level in levels:
        text = code_and_label(level.text)[1]
        youngest, band = _YOUNGEST_BAND.fullmatch(text), _BAND.fullmatch(text)
        if not youngest and not band:
            return {}
        bands.setdefault(int(band[1]) if band and not youngest else 0, []).append(level)
    return bands


def survey_year(table: Table) -> int | None:
    """From a column of dates, or of years, on which nearly all rows agree."""
    for name, column in table.columns.items():
        if isinstance(column.values, Categories) and column.holds_dates:
            some = column.values.levels[:: max(len(column.values.levels) // 200, 1)]
            years = dates.as_times(dates.as_days(some, only_years=True)).year.dropna().to_numpy(float)
        elif re.search("year|yyyy", f"{name} {column.title}", re.IGNORECASE):
            years = (numbers := column.numbers())[~np.isnan(numbers)]
        else:
            continue
        if len(years) and np.ptp(np.quantile(years, [0.02, 0.98])) <= 1 and 1930 < np.median(years) < 2200:
            return int(np.median(years))
    return None


def age_groups(ages: Sequence[Age], years: Sequence[int | None]) -> tuple[list[Origin], str] | None:
    """Each sample's origin, and a remark. None if the two files' bands share no edge."""
    banded = [set(each.bands) for each in ages if each.bands]
    known = next(filter(None, years), None)
    in_years = [each.profile.quantiles[1] for each in ages if not each.born and each.profile.quantiles is not None]
    youngest = min([*in_years, *(min(each) or 18 for each in banded)], default=18)
    used, ranges = [], []
    for age, year in zip(ages, years, strict=True):
        q = age.profile.quantiles
        used.append(year or known or (int(q[-2] + youngest) if age.born and q is not None else 0))
        if q is not None:
            ranges.append((used[-1] - q[::-1] if age.born else q)[[0, 2, 4, -2]])
    start = int(max(min([*(each[0] for each in ranges), *(min(each) for each in banded)]), 0))
    if banded:
        edges = sorted(set.intersection(*banded) - {min(each) for each in banded})
    else:
        edges = [edge for edge in (18, *_USUAL_EDGES) if all(each[1] - 5 < edge < each[3] - 3 for each in ranges)]
        edges = [edge for edge in edges if edge > start + 5]
    if not edges:
        return None
    names = [f"under {edges[0]}", *(f"{low}-{high - 1}" for low, high in pairwise(edges)), f"{edges[-1]}+"]
    origins = [_origin(age, year, edges, names) for age, year in zip(ages, used, strict=True)]
    guessed = any(each.born for each in ages) and not known
    return origins, "no date tells the survey's year, so check it" * guessed


def _origin(age: Age, year: int, edges: list[int], names: list[str]) -> Origin:
    profile, missing = age.profile, [each.code for each in age.profile.missing]
    recode: dict[str, list[Code]] = {name: [] for name in names}
    if age.bands:
        for start, levels in age.bands.items():
            recode[names[int(np.searchsorted(edges, start, side="right"))]] += [each.text for each in levels]
        return Origin(profile.name, missing_codes=missing, recode=recode)
    assert profile.quantiles is not None
    column = f"label({in_formula(profile.name)})" if profile.by_label else in_formula(profile.name)
    whole = not (profile.quantiles % 1).any() and not np.nan_to_num(profile.column.numbers() % 1).any()
    expression = f"{year} - {column}" if age.born else column if whole else f"floor({column})"
    low, high = (year - _OLDEST, year) if age.born else (0, _OLDEST)
    if not profile.by_label:
        missing += [f"..{low - 1}"] * bool(profile.quantiles[0] < low) + [f"{high + 1}.."] * bool(
            profile.quantiles[-1] > high
        )
    ranges = [f"..{edges[0] - 1}", *(f"{low}..{high - 1}" for low, high in pairwise(edges)), f"{edges[-1]}.."]
    recode = {name: [own] for name, own in zip(names, ranges, strict=True)}
    return Origin(profile.name, None if expression == in_formula(profile.name) else expression, missing, recode)
