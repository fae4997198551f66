"""Makes age groups that both files can give, whether each has an age in years, a year of birth, or bands.

An edge is the age at which a group starts: the edges 30 and 45 make the groups "under 30", "30-44" and "45+". If a file
has bands, the edges are those of its bands. Otherwise they are the usual ones, as far as both samples reach them.
Ages that only one sample covers get a group of their own, which the study's `keep` then leaves out.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from surveyblend.inputs.drafting.age import OLDEST_AGE, Age
from surveyblend.inputs.drafting.age_coverage import Coverage, common_coverage
from surveyblend.inputs.drafting.origins import Origin
from surveyblend.inputs.drafting.profiles import Profile, Quantiles
from surveyblend.inputs.drafting.toml_text import in_formula
from surveyblend.inputs.study.keys import Code

_USUAL_EDGES = (18, 30, 45, 60, 75)
_USUAL_YOUNGEST_AGE = 18


class AgeGroups(NamedTuple):
    """The groups' names, and how each sample's column is recoded to them."""

    names: list[str]  # of the groups that both samples cover; none if the files' bands share no edge
    uncovered: list[str]  # the names of the groups that only one covers
    coverage: Coverage
    origins: list[Origin]  # Sample A's, and then Sample B's
    year_is_guessed: bool  # whether a year of birth is used, though neither file tells the survey's year


def common_age_groups(ages: Sequence[Age], survey_years: Sequence[int | None]) -> AgeGroups:
    """Return groups that both files can give.

    Both arguments give Sample A's value, and then Sample B's. A survey's year is None where its file does not tell it.
    """
    known_year = next((year for year in survey_years if year), None)
    # A file that does not tell its year is taken to be from the other file's.
    years = [year or known_year or _guess_year(age, ages) for age, year in zip(ages, survey_years, strict=True)]

    year_is_guessed = known_year is None and any(age.is_year_of_birth for age in ages)
    coverage = common_coverage(ages, years)

    has_bands = any(age.bands for age in ages)
    edges = _edges_of_bands(ages) if has_bands else _usual_edges_within(ages, years, coverage)
    lower_cut = [] if coverage.youngest is None else [coverage.youngest]
    upper_cut = [] if coverage.oldest is None else [coverage.oldest + 1]
    inner_edges = [edge for edge in edges if (coverage.youngest or 0) < edge <= (coverage.oldest or OLDEST_AGE)]
    edges = [*lower_cut, *inner_edges, *upper_cut]
    if not edges:
        return AgeGroups([], [], coverage, [Origin(age.profile.name) for age in ages], year_is_guessed)

    middle_names = [f"{start}-{next_start - 1}" for start, next_start in pairwise(edges)]
    names = [f"under {edges[0]}", *middle_names, f"{edges[-1]}+"]
    origins = [
        _origin_from_bands(age, edges, names) if age.bands else _origin_from_numbers(age, year, edges, names)
        for age, year in zip(ages, years, strict=True)
    ]
    covered = names[len(lower_cut) : len(names) - len(upper_cut)]
    uncovered = [name for name in names if name not in covered]
    return AgeGroups(covered, uncovered, coverage, origins, year_is_guessed)


def _guess_year(age: Age, both_ages: Sequence[Age]) -> int:
    """Return the year in which this file's latest born are as old as the other file's youngest; 0 if none is needed."""
    if not age.is_year_of_birth:
        return 0

    youngest_ages: list[float] = []
    for other in both_ages:
        if other.bands:
            # A band such as "Under 25" starts at 0, and so does not tell how young its people are.
            youngest_ages.append(min(other.bands) or _USUAL_YOUNGEST_AGE)
        elif not other.is_year_of_birth:
            youngest_ages.append(_quantiles_of_column(other).p1)
    return int(_quantiles_of_column(age).p99 + min(youngest_ages, default=_USUAL_YOUNGEST_AGE))


def _quantiles_of_column(age: Age) -> Quantiles:
    assert age.profile.quantiles is not None  # only bands have none
    return age.profile.quantiles


def _edges_of_bands(ages: Sequence[Age]) -> list[int]:
    """Return the ages at which every file that has bands starts one, other than its first."""
    edges_by_file = [set(age.bands) - {min(age.bands)} for age in ages if age.bands]
    return sorted(set.intersection(*edges_by_file))


def _usual_edges_within(ages: Sequence[Age], years: Sequence[int], coverage: Coverage) -> list[int]:
    """Return the usual edges that lie well inside both samples' ranges of age."""
    samples = [_quantiles_of_age(age, year) for age, year in zip(ages, years, strict=True)]
    youngest = coverage.youngest or int(max(min(sample.minimum for sample in samples), 0))
    above = max(youngest + 5, *(sample.p10 - 5 for sample in samples))
    below = min(sample.p99 - 3 for sample in samples)
    return [edge for edge in _USUAL_EDGES if above < edge < below]


def _quantiles_of_age(age: Age, year: int) -> Quantiles:
    quantiles = _quantiles_of_column(age)
    if age.is_year_of_birth:
        # The latest born are the youngest, and the percentiles are symmetric about the median.
        return Quantiles._make(year - year_of_birth for year_of_birth in reversed(quantiles))
    return quantiles


def _origin_from_bands(age: Age, edges: Sequence[int], names: Sequence[str]) -> Origin:
    recode: dict[str, list[Code]] = {name: [] for name in names}
    for start, levels in age.bands.items():
        group = names[bisect_right(edges, start)]
        recode[group] += [level.text for level in levels]
    recode = {name: codes for name, codes in recode.items() if codes}
    return Origin(age.profile.name, missing_codes=[level.code for level in age.profile.missing], recode=recode)


def _origin_from_numbers(age: Age, year: int, edges: Sequence[int], names: Sequence[str]) -> Origin:
    # In a study file, `30..44` is a range that includes both ends, and either end may be left open.
    middle_ranges = [f"{start}..{next_start - 1}" for start, next_start in pairwise(edges)]
    ranges = [f"..{edges[0] - 1}", *middle_ranges, f"{edges[-1]}.."]
    recode: dict[str, list[Code]] = {name: [ages] for name, ages in zip(names, ranges, strict=True)}
    expression = _expression_for_whole_years(age, year)
    for value in age.profile.special_values:
        # A word such as "90+" needs only its group. Any other stays unlisted, for the user to settle.
        if value.amount is not None and not expression:
            recode[names[bisect_right(edges, value.amount)]].append(value.level.code)
    return Origin(
        age.profile.name,
        expression=expression,
        missing_codes=[*(level.code for level in age.profile.missing), *_impossible_ranges(age, year)],
        recode=recode,
    )


def _expression_for_whole_years(age: Age, year: int) -> str | None:
    """Return the expression that gives the age in whole years, or None if the column holds just that."""
    profile = age.profile
    number = in_formula(profile.name)
    if profile.numbers_are_labels:
        number = f"label({number})"

    if age.is_year_of_birth:
        return f"{year} - {number}"
    if _has_fractions(profile):  # 44.5 would fall between the ranges
        return f"floor({number})"
    return number if profile.numbers_are_labels else None


def _has_fractions(profile: Profile) -> bool:
    return bool((np.array(profile.quantiles) % 1).any() or np.nan_to_num(profile.column.numbers() % 1).any())


def _impossible_ranges(age: Age, year: int) -> list[str]:
    """Return ranges of missing codes for the column's values that give no possible age, if it has any."""
    if age.profile.numbers_are_labels:  # a range would apply to the codes, and not to the labels
        return []
    lowest = year - OLDEST_AGE if age.is_year_of_birth else 0
    highest = lowest + OLDEST_AGE

    quantiles = _quantiles_of_column(age)
    ranges = []
    if quantiles.minimum < lowest:
        ranges.append(f"..{lowest - 1}")
    if quantiles.maximum > highest:
        ranges.append(f"{highest + 1}..")
    return ranges
