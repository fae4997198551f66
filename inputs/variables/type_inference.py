"""What a column's values suggest: that it is categorical, or that some of its numbers mean missing."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, level_key

FEW_VALUES = 30
_NINES = [10**digits - offset for digits in range(2, 10) for offset in (1, 2, 3)]
_REPEATED = [digit * (10**digits - 1) // 9 for digits in (2, 3, 4) for digit in (6, 7, 8)]
_SENTINELS = frozenset([9, *_NINES, *_REPEATED, *range(-9, 0), *(-code for code in _NINES + _REPEATED)])
_CODE = re.compile(r"-?[0-9]+(\.[0-9]+)?")
NON_ANSWER = re.compile(
    r"refus|don.{0,3}t know|do not know|missing|no (answer|response)|not (answered|applicable|asked|stated|ascertained)"
    r"|inapplicable|unknown|prefer not|rather not say|undetermined|left blank|skipped|declined? to|can.?t (say|choose)"
    r"|^(dk|n/?a|dk/\w+|not sure|unsure|valid skip)$"
    r"|ne sai[st] pas|sans réponse|no sabe|no contesta|^ns/nc$|wei(ß|ss) nicht|keine angabe|weet niet|nie wiem",
    re.IGNORECASE,
)


def distinct_if_few(numbers: Floats, most: int = FEW_VALUES) -> Floats | None:
    """The distinct values, or None if there are more than `most`. The first rows usually settle it."""
    for part in (numbers[: 20 * most], numbers):
        distinct = pd.unique(part)
        if len(distinct := distinct[~np.isnan(distinct)]) > most:
            return None
    return np.sort(distinct)


def looks_categorical(column: Column) -> bool:
    """Text, labelled or zero-padded. A few words among many numbers are faults in a numeric column."""
    if not isinstance(column.values, Categories):
        distinct = distinct_if_few(column.values, 2 * len(column.labels)) if column.labels else None
        return distinct is not None and 2 * sum(level_key(each) in column.labels for each in distinct) >= len(distinct)
    if column.declared or column.labels:
        return True
    levels, words = column.values.levels, int(column.words.sum())
    if words and len(levels) - words > max(FEW_VALUES, 5 * words) and not any(map(_padded, levels)):
        return False
    return bool(words) or any(_padded(level) or level.casefold() in ("true", "false") for level in levels)


def _padded(level: str) -> bool:
    return level[0] == "0" and level[1:2].isdigit()


def suspect_codes(column: Column) -> list[float]:
    """Codes such as −9 or 999 that lie far from the rest, or whose label says that they are no answer."""
    numbers = column.numbers()
    meant = _answers_by_label(column)
    if np.isnan(low := np.fmin.reduce(numbers)):
        return []
    labelled = [
        float(code)
        for code, label in column.labels.items()
        if _CODE.fullmatch(code)
        and (NON_ANSWER.search(label) or float(code) in _SENTINELS - {9})
        and float(code) not in meant
        and (numbers == float(code)).any()
    ]
    if low not in _SENTINELS and np.fmax.reduce(numbers) not in _SENTINELS:
        return sorted(labelled)
    marked = np.isin(numbers, list(_SENTINELS - meant))
    rest = numbers[~marked & ~np.isnan(numbers)]
    if len(rest) < 2:
        return sorted(labelled)
    low, high = rest.min(), rest.max()
    gap = max((high - low) / 2, 3)
    codes = np.unique(numbers[marked])
    far = codes[
        (codes > high + gap) | (codes < low - gap) | ((codes < 0) & (low >= 0) & (codes.min(initial=0) < -1 or low > 0))
    ]
    return sorted({*labelled, *far.tolist()})


def _answers_by_label(column: Column) -> set[float]:
    """Codes labelled with a number, as 66 is with 1985, or that only continue a run of labelled answers."""
    answers = {
        float(code): label
        for code, label in column.labels.items()
        if _CODE.fullmatch(code) and not NON_ANSWER.search(label)
    }
    return {
        code
        for code, label in answers.items()
        if re.search(r"\d", label) or (code > 0 and all(code - step in answers for step in range(1, 5)))
    }
