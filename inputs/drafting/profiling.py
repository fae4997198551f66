"""Makes a `Profile` of each column that could be a variable or an outcome of a study.

A level is one distinct value of a column. Each level is taken for an answer, for a code that means no answer (a
"missing code") such as "Refused" or -9, or for one of the `special_values`. A level's key is its spelling made uniform,
so that `02` and `2.0` are one.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.profiles import Level, Profile, Quantiles, SpecialValue, total_rows
from surveyblend.inputs.drafting.special_values import (
    Conventions,
    conventions_of,
    interpret,
    means_no_answer,
    says_zero,
)
from surveyblend.inputs.drafting.words import is_bare_number, number_in_label
from surveyblend.inputs.readers.table import Column, Table, labelled_as_other_numbers
from surveyblend.inputs.values.categories import Categories, level_key, natural_order, spell
from surveyblend.inputs.values.meanings import SENTINELS
from surveyblend.inputs.variables.type_inference import FEW_VALUES, looks_categorical, suspect_codes

_MOST_LEVELS = 4 * FEW_VALUES  # with more distinct values, a column holds amounts or free text
_MOST_WORDS_AMONG_NUMBERS = FEW_VALUES // 3
_MOST_COUNTS_AS_CATEGORIES = 7  # so few answers, such as 0, 1, 2 and "3+", need no amount for the last
_SMALLEST_GAP = 5  # between the numbers and a code that is none of them; a scale's labelled end is nearer
_ROWS_FOR_QUANTILES = 5000  # roughly; a long column is thinned to this many, for speed
_INNER_QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # those of `Quantiles`, between its minimum and maximum
_SHARE_DISTINCT_IN_AN_ID = 0.98
_NAME_OF_AN_ID = re.compile(r"(^|[\W_])id$", re.IGNORECASE)
# Survey platforms export, under a question's own title, the order in which its answers were shown and its timing.
_TITLE_OF_PLATFORM_COLUMN = re.compile(r" - Display Order|^Timing - ")
_NAME_OF_PLATFORM_COLUMN = re.compile(r"_DO_")


class _Tally(NamedTuple):
    """A column's distinct values, and how many rows hold each."""

    codes: list[float | str]
    counts: Floats


def profile_columns(table: Table) -> list[Profile]:
    """Return a profile of each column, other than ids, free text, dates, select-all cells and constants."""
    conventions = conventions_of(table)
    profiles = []
    for name, column in table.columns.items():
        is_from_platform = _TITLE_OF_PLATFORM_COLUMN.search(column.title) or _NAME_OF_PLATFORM_COLUMN.search(name)
        if is_from_platform or _NAME_OF_AN_ID.search(name):
            continue
        profile = _profile(name, column, conventions)
        if profile is not None:
            profiles.append(profile)
    return profiles


def _profile(name: str, column: Column, conventions: Conventions) -> Profile | None:
    """Return the column's profile, or None if a study could not use the column."""
    tally = _tally(column)
    decimal_mark_is_unclear = column.decimal == "?"
    if len(tally.codes) < 2 or column.is_select_all or decimal_mark_is_unclear or column.holds_dates:
        return None

    if len(tally.codes) > _MOST_LEVELS:
        is_free_text = looks_categorical(column) and not _is_mostly_numbers(column)
        return None if is_free_text else _profile_of_numbers(name, column, conventions, levels=[])

    levels = [_level(column, code, int(count)) for code, count in zip(tally.codes, tally.counts, strict=True)]
    if not column.has_declared_order:  # a file that declares its categories also gives their order
        levels.sort(key=_order_in_file)
    answers = [level for level in levels if not means_no_answer(level, column, conventions)]
    if len(answers) < 2:
        return None
    if _are_numbers(answers):
        return _profile_of_numbers(name, column, conventions, levels)

    # Among words, a bare code that the file's other columns label as no answer is none here either.
    answers = [level for level in answers if level.text not in conventions.missing_keys]
    if len(answers) < 2:
        return None
    missing = [level for level in levels if level not in answers]
    return Profile(name, column, levels=tuple(answers), missing=tuple(missing), answered=total_rows(answers))


def _order_in_file(level: Level) -> tuple[float, list[tuple[int, str]]]:
    return natural_order(spell(level.code if level.number is None else level.number))


def _are_numbers(answers: Sequence[Level]) -> bool:
    """Return whether the answers are amounts or the points of a scale, though some may have labels."""
    is_bare = [is_bare_number(level.text) for level in answers]
    has_unnumbered_words = any(level.number is None and not says_zero(level.text) for level in answers)
    if has_unnumbered_words and len(answers) <= _MOST_COUNTS_AS_CATEGORIES:
        return False
    # A short scale may label most of its points, as in "Poor", 2, "Fair", 4, "Good". Every second one is then bare.
    labels_every_second_point = len(answers) > 2 and is_bare[1] and is_bare[-2] and not has_unnumbered_words
    return 2 * sum(is_bare) > len(answers) or labels_every_second_point


def _tally(column: Column) -> _Tally:
    """Return the column's distinct values and their counts. With more than `_MOST_LEVELS`, both may be incomplete."""
    if isinstance(column.values, Categories):
        counts = column.values.counts()
        used_levels = [level for level, count in zip(column.values.levels, counts, strict=True) if count]
        return _Tally(list(used_levels), counts[counts > 0])

    # The first rows usually show that there are too many values to list, which saves counting them all.
    first_distinct = pd.unique(column.values[: 20 * _MOST_LEVELS])
    if len(first_distinct) > _MOST_LEVELS + 1:  # one of them may be NaN
        return _Tally(first_distinct.tolist(), np.ones(len(first_distinct)))

    positions, distinct = pd.factorize(column.values)  # an empty cell has position -1
    counts = np.bincount(positions + 1, minlength=1)[1:].astype(float)
    return _Tally(distinct.tolist(), counts)


def _level(column: Column, code: float | str, rows: int) -> Level:
    if isinstance(code, str):
        return Level(column.labels.get(level_key(code), code), code, rows, number=number_in_label(code))
    if code.is_integer():
        code = int(code)
    return Level(column.labels.get(level_key(code), spell(code)), code, rows, number=code)


def _is_mostly_numbers(column: Column) -> bool:
    """Return whether under a fifth of the column's levels are words."""
    return not isinstance(column.values, Categories) or 5 * column.level_is_word.sum() < len(column.level_is_word)


def _profile_of_numbers(name: str, column: Column, conventions: Conventions, levels: Sequence[Level]) -> Profile | None:
    """Return the profile of a column of numbers, or None if it turns out to hold text or ids.

    `levels` are all of its levels, or none if it has too many to list.
    """
    coded = column.as_codes()  # a level such as `10 - Completely` becomes the number 10
    stray_words = _levels_that_are_words(coded)
    if _is_text_after_all(column, coded, stray_words):
        return None

    numbers = coded.numbers()
    unusual = _unusual_levels(column, coded, conventions, levels) + stray_words
    is_ordinary = np.isfinite(numbers) & ~column.matching([level.code for level in unusual])
    unusual_keys = {level_key(level.code) for level in unusual}
    answers = [level for level in levels if level_key(level.code) not in unusual_keys]

    amounts = numbers[is_ordinary]
    numbers_are_labels = bool(labelled_as_other_numbers(column))
    if numbers_are_labels:
        answers = [replace(level, number=number_in_label(level.text)) for level in answers]
        if not answers or any(level.number is None for level in answers):
            return None
        amounts = np.repeat(np.array([level.number for level in answers], float), [level.rows for level in answers])
    if len(amounts) < 2:
        return None

    missing, special_values = _missing_and_special(unusual, column, conventions, amounts)
    special_amounts = [np.full(value.level.rows, value.amount) for value in special_values if value.amount is not None]
    quantiles = _quantiles(np.concatenate([amounts, *special_amounts]))
    if quantiles is None:
        return None
    return Profile(
        name,
        column,
        levels=tuple(answers),
        missing=tuple(missing),
        answered=len(amounts) + total_rows(value.level for value in special_values),
        quantiles=quantiles,
        numbers_are_labels=numbers_are_labels,
        special_values=tuple(special_values),
    )


def _unusual_levels(column: Column, coded: Column, conventions: Conventions, levels: Sequence[Level]) -> list[Level]:
    """Return the levels, other than stray words, that are not to be taken at their face value."""
    stray_texts = {level.text for level in _levels_that_are_words(coded)}
    listed = levels or _labelled_levels(column)
    unusual = [level for level in listed if means_no_answer(level, column, conventions)]
    unusual = [level for level in unusual if level.text not in stray_texts]

    numbers = np.where(column.matching([level.code for level in unusual]), np.nan, coded.numbers())
    if np.isnan(numbers).all():
        return unusual
    codes = _far_codes_with_words(listed, numbers)
    codes += _numbers_that_stand_out(
        column, np.where(np.isin(numbers, codes), np.nan, numbers), conventions.missing_keys
    )
    codes += [level.number for level in listed if level.number and _is_code_for_zero(level, listed)]

    level_of_number = {level.number: level for level in listed}
    for code in dict.fromkeys(codes):
        rows = int((numbers == code).sum())
        if rows:
            unusual.append(level_of_number.get(code) or _level(column, float(code), rows))
    return unusual


def _far_codes_with_words(levels: Sequence[Level], numbers: Floats) -> list[float]:
    """Return the labelled codes that lie over their own range above the other numbers, as 555 for "Under 1" may."""
    labelled = [level.number for level in levels if level.number is not None and not is_bare_number(level.text)]
    others = numbers[~np.isin(numbers, [*labelled, *SENTINELS]) & ~np.isnan(numbers)]
    if not len(others):
        return []
    gap = max(np.ptp(others), _SMALLEST_GAP)
    return [code for code in labelled if code > others.max() + gap and (numbers == code).any()]


def _labelled_levels(column: Column) -> list[Level]:
    """Return the levels that have a label, of a column with too many levels to list."""
    numbers = column.numbers()
    codes = [float(key) for key in column.labels if re.fullmatch(r"-?\d+", key)]
    levels = [_level(column, code, int((numbers == code).sum())) for code in codes]
    return [level for level in levels if level.rows]


def _is_code_for_zero(level: Level, levels: Sequence[Level]) -> bool:
    """Return whether a level says "None", and is no end of a scale that runs to or from a label such as "A lot"."""
    if not says_zero(level.text) or level.number is None:
        return False
    if level.number == 1:  # the usual start of a scale
        return False
    first_point = next((other for other in levels if other.number == 1), None)
    ends_a_run = any(other.number == level.number - 1 for other in levels)
    return not (ends_a_run and first_point and not is_bare_number(first_point.text))


def _missing_and_special(
    unusual: Sequence[Level], column: Column, conventions: Conventions, amounts: Floats
) -> tuple[list[Level], list[SpecialValue]]:
    """Return those of the unusual levels that mean no answer, and what each of the others stands for."""
    missing = []
    special_values = []
    for level in unusual:
        is_missing = means_no_answer(level, column, conventions) or level.text in conventions.missing_keys
        value = None
        if not is_missing:
            value = interpret(level, column, lowest=amounts.min(), highest=amounts.max())
        if value is None:
            missing.append(level)
        else:
            special_values.append(value)
    return missing, special_values


def _levels_that_are_words(column: Column) -> list[Level]:
    if not isinstance(column.values, Categories):
        return []
    return [
        Level(text=text, code=text, rows=int(count))
        for text, count, is_word in zip(column.values.levels, column.values.counts(), column.level_is_word, strict=True)
        if is_word and count
    ]


def _is_text_after_all(column: Column, coded: Column, stray_words: Sequence[Level]) -> bool:
    """Return whether a column of apparent numbers has too many words, or else holds many codes, such as postcodes."""
    if not isinstance(column.values, Categories):
        return False
    if stray_words:
        return len(stray_words) > _MOST_WORDS_AMONG_NUMBERS
    return len(column.values.levels) > _MOST_LEVELS and looks_categorical(coded)


def _numbers_that_stand_out(column: Column, numbers: Floats, file_missing_keys: set[str]) -> list[float]:
    """Return the codes that look like no amount in this column alone, and then the file's own missing codes."""
    file_codes = [float(key) for key in sorted(file_missing_keys - set(column.labels)) if re.fullmatch(r"-?\d+", key)]
    file_codes = _outside_the_other_numbers(file_codes, numbers)
    without_file_codes = Column(np.where(np.isin(numbers, file_codes), np.nan, numbers), column.labels)
    return [*suspect_codes(without_file_codes), *file_codes]


def _outside_the_other_numbers(codes: list[float], numbers: Floats) -> list[float]:
    """Return the codes that lie clear of the range of the other numbers. A 98 that lies near it may be an age."""
    if not codes:
        return []
    others = numbers[~np.isin(numbers, codes) & ~np.isnan(numbers)]
    if not len(others):
        return []
    return [code for code in codes if not others.min() - 2 < code < others.max() + 5]


def _quantiles(amounts: Floats) -> Quantiles | None:
    """Return the amounts' quantiles. Return None for too few amounts, or for ids: whole numbers that seldom repeat."""
    step = max(len(amounts) // _ROWS_FOR_QUANTILES, 1)
    thinned = np.sort(amounts[::step])
    if len(thinned) < 2:
        return None

    seldom_repeat = len(np.unique(thinned)) > max(FEW_VALUES, _SHARE_DISTINCT_IN_AN_ID * len(thinned))
    if seldom_repeat and not (thinned % 1).any():
        return None
    return Quantiles._make([amounts.min(), *np.quantile(thinned, _INNER_QUANTILES), amounts.max()])
