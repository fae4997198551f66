"""What a column's values suggest: that it is categorical, or that some of its numbers mean missing.

A column holds floats, or else `Categories`: distinct texts, called levels, and a code for each row. Either may come
with value labels, as SPSS and Stata files give them. A *sentinel* is a number that surveys often use for a missing
answer, such as −9, 98 or 777. It may also stand for an amount, as 88 does for "None".
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, level_key
from surveyblend.inputs.values.meanings import NON_ANSWER, SENTINELS, means_no_answer, means_zero

FEW_VALUES = 30  # so few distinct numbers may be the codes of categories

_NUMERIC_CODE = re.compile(r"-?[0-9]+(\.[0-9]+)?")

_NUMBERS_PER_STRAY_WORD = 5  # with more distinct numbers than this for each word, the words are faults
_SHORTEST_FAR_CODE = 9  # from here on, a code and its negative are more likely sentinels than the ends of a scale
_SMALLEST_GAP = 3  # between a sentinel and the other values
_LENGTH_OF_A_RUN = 4  # labelled answers just below a code, which show that it is an answer too


def distinct_if_few(numbers: Floats, most: int = FEW_VALUES) -> Floats | None:
    """Return the distinct values in order, without NaN; None if there are more than `most`."""
    # The first rows usually settle it, which saves a pass over a long column.
    for part in (numbers[: 20 * most], numbers):
        distinct = pd.unique(part)
        distinct = distinct[~np.isnan(distinct)]
        if len(distinct) > most:
            return None
    return np.sort(distinct)


def looks_categorical(column: Column) -> bool:
    """Return whether the column holds words, labelled codes, zero-padded codes, or true and false."""
    if not isinstance(column.values, Categories):
        return _is_mostly_labelled(column.values, column)
    if column.has_declared_order or column.labels:
        return True

    levels = column.values.levels
    words = int(column.level_is_word.sum())
    # A few words among many numbers are faults in a numeric column.
    has_many_numbers = len(levels) - words > max(FEW_VALUES, _NUMBERS_PER_STRAY_WORD * words)
    if words and not has_many_numbers:
        return True
    if any(_is_zero_padded(level) for level in levels):
        return True
    return not words and any(level.casefold() in ("true", "false") for level in levels)


def _is_mostly_labelled(numbers: Floats, column: Column) -> bool:
    """Return whether at least half of the distinct numbers have a value label."""
    if not column.labels:
        return False
    distinct = distinct_if_few(numbers, 2 * len(column.labels))
    if distinct is None:
        return False
    labelled = sum(level_key(number) in column.labels for number in distinct)
    return 2 * labelled >= len(distinct)


def _is_zero_padded(level: str) -> bool:
    return level[0] == "0" and level[1:2].isdigit()


def suspect_codes(column: Column) -> list[float]:
    """Return, in order, the numbers in the column that may stand for a missing answer.

    They are the sentinels that lie far from the other values, and the codes whose labels suggest as much.
    """
    numbers = column.numbers()
    lowest = np.fmin.reduce(numbers)
    if np.isnan(lowest):
        return []

    labels = _labels_by_number(column)
    answers = _answers_by_label(labels)
    if lowest < 0:
        answers |= _points_around_zero(numbers, labels)
    suspects = {
        code
        for code, label in labels.items()
        if _label_suggests_missing(code, label) and code not in answers and (numbers == code).any()
    }
    # A sentinel that lies far from the rest is at one end, so most columns need no further pass.
    if lowest in SENTINELS or np.fmax.reduce(numbers) in SENTINELS:
        suspects.update(_outlying_sentinels(numbers, answers))
    return sorted(suspects)


def codes_for_zero(column: Column) -> list[float]:
    """Return the codes that are labelled "None" or the like, and that stand apart from the amounts, as 88 may."""
    labels = _labels_by_number(column)
    candidates = [code for code, label in labels.items() if code != 0 and means_zero(label)]
    if not candidates:
        return []

    numbers = column.numbers()
    suspects = suspect_codes(column)
    amounts = numbers[~np.isin(numbers, [*candidates, *suspects]) & ~np.isnan(numbers)]
    # On a scale, "None" is one point among others that have words.
    is_a_scale = any(code in amounts and not re.search(r"\d", label) for code, label in labels.items())
    codes = []
    for code in candidates:
        is_above_the_amounts = len(amounts) > 0 and code > amounts.max() and not is_a_scale
        if (code in suspects or is_above_the_amounts) and code in numbers:
            codes.append(code)
    return codes


def _labels_by_number(column: Column) -> dict[float, str]:
    return {float(code): label for code, label in column.labels.items() if _NUMERIC_CODE.fullmatch(code)}


def _points_around_zero(numbers: Floats, labels: dict[float, str]) -> set[float]:
    """Return the points of a scale such as −3 to 3, whose negative codes are answers; none if there is no such scale.

    It reaches as far below zero as above. Its ends have labels, or else every point is in use.
    """
    distinct = distinct_if_few(numbers)
    if distinct is None:
        return set()
    non_answers = {code for code, label in labels.items() if means_no_answer(label)}
    codes = {*distinct.tolist(), *labels} - non_answers
    reach = max((code for code in codes if code < _SHORTEST_FAR_CODE and -code in codes), default=0)
    points = {float(point) for point in range(-int(reach), int(reach) + 1)}

    goes_on_above = any(reach < code and code not in SENTINELS for code in codes)
    has_labelled_ends = {reach, -reach} <= labels.keys()
    is_a_scale = (has_labelled_ends or points <= codes) and not goes_on_above and not points & non_answers
    return points if is_a_scale else set()


def _label_suggests_missing(code: float, label: str) -> bool:
    """Any label on a sentinel does, except on 9, which is often a point of a scale."""
    return bool(NON_ANSWER.search(label)) or (code in SENTINELS and code != 9)


def _answers_by_label(labels: dict[float, str]) -> set[float]:
    """Return the codes whose labels show them to be answers, even if they are sentinels.

    Such a code is labelled with a number, as 66 may be with 1985, or only continues a run of labelled answers.
    """
    candidates = {code: label for code, label in labels.items() if not NON_ANSWER.search(label)}
    answers = set()
    for code, label in candidates.items():
        continues_a_run = code > 0 and all(code - step in candidates for step in range(1, _LENGTH_OF_A_RUN + 1))
        if continues_a_run or re.search(r"\d", label):
            answers.add(code)
    return answers


def _outlying_sentinels(numbers: Floats, answers: set[float]) -> list[float]:
    """Return the sentinels that lie over half the other values' range beyond them, or are the only negative values."""
    is_sentinel = np.isin(numbers, list(SENTINELS - answers))
    ordinary = numbers[~is_sentinel & ~np.isnan(numbers)]
    if len(ordinary) < 2:
        return []

    low = ordinary.min()
    high = ordinary.max()
    gap = max((high - low) / 2, _SMALLEST_GAP)
    sentinels = np.unique(numbers[is_sentinel])
    outlying = (sentinels > high + gap) | (sentinels < low - gap)

    # A lone −1 next to 0 may be a point of a scale such as −1, 0, 1.
    may_be_on_the_scale = low == 0 and sentinels.min(initial=0) >= -1
    if low >= 0 and not may_be_on_the_scale:
        outlying |= sentinels < 0
    return [float(code) for code in sentinels[outlying]]
