"""What a column's values suggest: that it is categorical, or that some of its numbers mean missing.

A column holds floats, or else `Categories`: distinct texts, called levels, and a code for each row. Either may come
with value labels, as SPSS and Stata files give them. A *sentinel* is a number that surveys often use for a missing
answer, such as −9, 98 or 777.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, level_key

FEW_VALUES = 30  # so few distinct numbers may be the codes of categories

# A value label that says that there was no answer, in English, French, Spanish, German, Dutch or Polish.
NON_ANSWER = re.compile(
    r"refus|don.{0,3}t know|do not know|missing|no (answer|response)|not (answered|applicable|asked|stated|ascertained)"
    r"|inapplicable|unknown|prefer not|rather not say|undetermined|left blank|skipped|declined? to|can.?t (say|choose)"
    r"|^(dk|n/?a|dk/\w+|not sure|unsure|valid skip)$"
    r"|ne sai[st] pas|sans réponse|no sabe|no contesta|^ns/nc$|wei(ß|ss) nicht|keine angabe|weet niet|nie wiem",
    re.IGNORECASE,
)

_NINES = [10**digits - offset for digits in range(2, 10) for offset in (1, 2, 3)]  # 99, 98, 97, 999, …
_REPEATED_DIGITS = [66, 77, 88, 666, 777, 888, 6666, 7777, 8888]
_LONG_SENTINELS = _NINES + _REPEATED_DIGITS
_SENTINELS = frozenset([9, *range(-9, 0), *_LONG_SENTINELS, *(-code for code in _LONG_SENTINELS)])
_NUMERIC_CODE = re.compile(r"-?[0-9]+(\.[0-9]+)?")

_NUMBERS_PER_STRAY_WORD = 5  # with more distinct numbers than this for each word, the words are faults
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

    labels = {float(code): label for code, label in column.labels.items() if _NUMERIC_CODE.fullmatch(code)}
    answers = _answers_by_label(labels)
    suspects = {
        code
        for code, label in labels.items()
        if _label_suggests_missing(code, label) and code not in answers and (numbers == code).any()
    }
    # A sentinel that lies far from the rest is at one end, so most columns need no further pass.
    if lowest in _SENTINELS or np.fmax.reduce(numbers) in _SENTINELS:
        suspects.update(_outlying_sentinels(numbers, answers))
    return sorted(suspects)


def _label_suggests_missing(code: float, label: str) -> bool:
    """Any label on a sentinel does, except on 9, which is often a point of a scale."""
    return bool(NON_ANSWER.search(label)) or (code in _SENTINELS and code != 9)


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
    is_sentinel = np.isin(numbers, list(_SENTINELS - answers))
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
