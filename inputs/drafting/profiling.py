"""Makes a `Profile` of each column that could be a variable or an outcome of a study.

A level is one distinct value of a column. Each level is taken either for an answer, or for a code that means no answer
(a "missing code"), such as "Refused" or -9. A level's key is its spelling made uniform, so that `02` and `2.0` are one.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.profiles import Level, Profile, Quantiles, total_rows
from surveyblend.inputs.readers.table import Column, Table, labelled_as_other_numbers
from surveyblend.inputs.values.categories import Categories, level_key, natural_order, spell
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.recoding import ERROR_CELL
from surveyblend.inputs.variables.type_inference import FEW_VALUES, NON_ANSWER, looks_categorical, suspect_codes

_MOST_LEVELS = 4 * FEW_VALUES  # with more distinct values, a column holds amounts or free text
_MOST_WORDS_AMONG_NUMBERS = FEW_VALUES // 3
_COLUMNS_FOR_A_CONVENTION = 5  # that label a code as no answer, for it to mean that in an unlabelled column too
_ROWS_FOR_QUANTILES = 5000  # roughly; a long column is thinned to this many, for speed
_INNER_QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # those of `Quantiles`, between its minimum and maximum
_SHARE_DISTINCT_IN_AN_ID = 0.98
_NAME_OF_AN_ID = re.compile(r"(^|[\W_])id$", re.IGNORECASE)


class _Tally(NamedTuple):
    """A column's distinct values, and how many rows hold each."""

    codes: list[float | str]
    counts: Floats


def profile_columns(table: Table) -> list[Profile]:
    """Return a profile of each column, other than ids, free text, dates, select-all cells and constants."""
    file_missing_keys = _missing_keys_of_file(table)
    profiles = []
    for name, column in table.columns.items():
        profile = _profile(name, column, file_missing_keys)
        if profile is not None and not _NAME_OF_AN_ID.search(name):
            profiles.append(profile)
    return profiles


def _missing_keys_of_file(table: Table) -> set[str]:
    """Return the keys of the codes that several columns label as no answer, and that none labels as an answer."""
    times_missing: Counter[str] = Counter()
    answer_keys = set()
    for column in table.columns.values():
        for key, label in column.labels.items():
            if NON_ANSWER.search(label):
                times_missing[key] += 1
            else:
                answer_keys.add(key)
    return {
        key for key, times in times_missing.items() if times >= _COLUMNS_FOR_A_CONVENTION and key not in answer_keys
    }


def _profile(name: str, column: Column, file_missing_keys: set[str]) -> Profile | None:
    """Return the column's profile, or None if a study could not use the column."""
    tally = _tally(column)
    decimal_mark_is_unclear = column.decimal == "?"
    if len(tally.codes) < 2 or column.is_select_all or decimal_mark_is_unclear or column.holds_dates:
        return None

    if len(tally.codes) > _MOST_LEVELS:
        is_free_text = looks_categorical(column) and not _is_mostly_numbers(column)
        if is_free_text:
            return None
        return _profile_of_numbers(name, column, file_missing_keys, answers=[], missing=[])

    levels = [_level(column, code, int(count)) for code, count in zip(tally.codes, tally.counts, strict=True)]
    if not column.has_declared_order:  # a file that declares its categories also gives their order
        levels.sort(key=lambda level: natural_order(spell(level.code)))
    missing = [level for level in levels if _means_no_answer(level, column, file_missing_keys)]
    answers = [level for level in levels if level not in missing]
    if len(answers) < 2:
        return None

    worded_answers = sum(not _is_number(level.text) for level in answers)
    if 2 * worded_answers < len(answers):
        return _profile_of_numbers(name, column, file_missing_keys, answers=answers, missing=missing)
    return Profile(name, column, levels=tuple(answers), missing=tuple(missing), answered=total_rows(answers))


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
    if not isinstance(code, str) and code.is_integer():
        code = int(code)
    return Level(text=column.labels.get(level_key(code), spell(code)), code=code, rows=rows)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d+([.,]\d+)?", text))


def _is_mostly_numbers(column: Column) -> bool:
    """Return whether under a fifth of the column's levels are words."""
    return not isinstance(column.values, Categories) or 5 * column.level_is_word.sum() < len(column.level_is_word)


def _means_no_answer(level: Level, column: Column, file_missing_keys: set[str]) -> bool:
    if level.text.casefold() in MISSING_WORDS or NON_ANSWER.search(level.text) or ERROR_CELL.fullmatch(level.text):
        return True
    # A single digit is too often a real answer to be judged by the file's other columns.
    key = level_key(level.code)
    return key in file_missing_keys and key not in column.labels and len(spell(level.code)) > 1


def _profile_of_numbers(
    name: str, column: Column, file_missing_keys: set[str], answers: Sequence[Level], missing: Sequence[Level]
) -> Profile | None:
    """Return the profile of a column of numbers, or None if it turns out to hold text or ids.

    `answers` and `missing` are its levels as sorted so far. Both are empty if it has too many levels to list.
    """
    coded = column.as_codes()  # a level such as `10 - Completely` becomes the number 10
    stray_words = _levels_that_are_words(coded)
    if _is_text_after_all(column, coded, stray_words):
        return None
    missing = list(dict.fromkeys([*missing, *stray_words]))
    missing_keys = {level_key(level.code) for level in missing}

    numbers = coded.numbers()
    for code in _numbers_that_mean_no_answer(column, numbers, file_missing_keys):
        rows = int((numbers == code).sum())
        if rows and level_key(code) not in missing_keys:
            missing.append(_level(column, code, rows))
            missing_keys.add(level_key(code))

    answers = [level for level in answers if level_key(level.code) not in missing_keys]
    numbers_are_labels = bool(labelled_as_other_numbers(column))
    if numbers_are_labels:
        if not answers or not all(_is_number(level.text) for level in answers):
            return None
        amounts = np.repeat([float(level_key(level.text)) for level in answers], [level.rows for level in answers])
    else:
        missing_numbers = [float(key) for key in missing_keys if _is_number(key) and "," not in key]
        amounts = numbers[np.isfinite(numbers) & ~np.isin(numbers, missing_numbers)]

    quantiles = _quantiles(amounts)
    if quantiles is None:
        return None
    return Profile(
        name,
        column,
        levels=tuple(answers),
        missing=tuple(missing),
        answered=len(amounts),
        quantiles=quantiles,
        numbers_are_labels=numbers_are_labels,
    )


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


def _numbers_that_mean_no_answer(column: Column, numbers: Floats, file_missing_keys: set[str]) -> list[float]:
    """Return the codes that look like no answer in this column alone, and then the file's own missing codes."""
    file_codes = [
        float(key) for key in sorted(file_missing_keys) if _is_number(key) and len(key) > 1 and key not in column.labels
    ]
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
