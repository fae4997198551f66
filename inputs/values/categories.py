"""The two kinds of values that a column can hold, and the rule for when two spellings are one level.

A column holds either numbers (an array of floats, with NaN where missing) or `Categories`. A level is the text of one
category. Files spell the same level in different ways, such as `02` and `2`, so levels are compared by their level
key: see `level_key`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, take

_NUMERAL = re.compile(
    r"""
    (?P<sign>[+-]?)
    0*(?P<whole>[0-9]+?)            # without its leading zeros
    (?:
        (?:\.|,(?![0-9]{3}$))       # a comma before exactly three digits may separate thousands
        (?P<fraction>[0-9]*?)0*     # without its trailing zeros
    )?
    """,
    re.VERBOSE,
)
_LONGEST_NUMERAL = 39  # in characters; anything longer is compared as text
_TRUTH_KEYS = {"true": "1", "false": "0"}
_EXPONENT_FROM = 1e16  # Python writes a float of this size or more with an exponent


@dataclass(frozen=True)
class Categories:
    """A categorical column: the text of each level once, and for each row the position of its level."""

    codes: Ints  # positions in `levels`; −1 where missing
    levels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.codes)

    def counts(self, weights: Floats | None = None) -> Floats:
        """Return the number of rows at each level, or the total of their weights. Missing rows are not counted."""
        with_missing_first = np.bincount(self.codes + 1, weights, minlength=len(self.levels) + 1)
        return np.asarray(with_missing_first[1:], dtype=float)

    def renamed(self, names: Sequence[str | None], levels: Sequence[str] | None = None) -> Categories:
        """Return the same rows with a new name for each level. Equal names merge, and None becomes missing.

        `levels` lists the result's levels in order. By default they are the names, in the order of first appearance.
        """
        if levels is None:
            levels = list(dict.fromkeys(name for name in names if name is not None))

        code_of_level = {level: code for code, level in enumerate(levels)}
        new_codes = [-1 if name is None else code_of_level[name] for name in names]
        if new_codes == list(range(len(names))):
            return Categories(self.codes, tuple(levels))  # no row's code changes, so the array is not copied

        # A missing row's code, −1, picks the last entry.
        lookup = np.array([*new_codes, -1], dtype=np.int32)
        return Categories(lookup[self.codes], tuple(levels))

    def where(self, chosen: Sequence[bool] | Bools) -> Bools:
        """Return which rows have a chosen level. `chosen` has a flag for each level; a missing row is never chosen."""
        lookup = np.append(chosen, False).astype(bool)
        return np.asarray(lookup[self.codes])

    def numbers_by_row(self, level_numbers: Floats) -> Floats:
        """Return each row's entry of `level_numbers`, which has a number for each level. A missing row gets NaN."""
        lookup = np.append(level_numbers, np.nan)
        return np.asarray(lookup[self.codes])


Values = Floats | Categories


def is_missing(values: Values) -> Bools:
    """Return which rows are missing."""
    if isinstance(values, Categories):
        return values.codes < 0
    return np.isnan(values)


def on_rows(values: Values, rows: Ints) -> Values:
    """Return the values at these row positions. Categories keep all their levels, used or not."""
    if isinstance(values, Categories):
        return Categories(take(values.codes, rows), values.levels)
    return take(values, rows)


def as_categories(values: Values) -> Categories:
    """Return the values as categories. Each distinct number becomes a level, in rising order."""
    if isinstance(values, Categories):
        return values

    codes, distinct_numbers = pd.factorize(values + 0.0, sort=True)  # adding zero turns −0.0 into 0.0
    levels = tuple(spell(number) for number in distinct_numbers.tolist())
    return Categories(codes.astype(np.int32), levels)


def spell(code: object) -> str:
    """Return a value as text, with a whole number written as `2` and not as `2.0`."""
    if isinstance(code, float) and code.is_integer() and abs(code) < _EXPONENT_FROM:
        return str(int(code))
    return str(code)


def fold(text: str) -> str:
    """Return the text without the differences that nobody means: letter case, padding and Unicode form."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return " ".join(words)


@lru_cache(maxsize=2**15, typed=True)
def level_key(code: Hashable) -> str:
    """Return the text by which a level, code or label is compared with others.

    The key is equal for `02`, `2` and `2.0`, for `Male` and `male `, and for `TRUE` and `1`.
    """
    text = fold(spell(code)).replace("−", "-").replace("’", "'")
    numeral = _match_numeral(text)
    if numeral is None:
        return _TRUTH_KEYS.get(text, text)

    digits = numeral["whole"]
    if numeral["fraction"]:
        digits += f".{numeral['fraction']}"

    is_negative = numeral["sign"] == "-" and digits != "0"
    return f"-{digits}" if is_negative else digits


def natural_order(level: str) -> tuple[float, list[tuple[int, str]]]:
    """Return a sort key that puts numbers first, by size, and then the other levels, with `9-17` before `18-29`."""
    key = level_key(level)
    number = float(key) if _match_numeral(key) else np.inf

    # The split gives text and runs of digits by turns. A longer run of digits sorts later, as a larger number does.
    pieces = []
    for position, piece in enumerate(re.split("([0-9]+)", key)):
        digit_count = len(piece) if position % 2 == 1 else 0
        pieces.append((digit_count, piece))
    return number, pieces


def _match_numeral(text: str) -> re.Match[str] | None:
    return _NUMERAL.fullmatch(text) if len(text) <= _LONGEST_NUMERAL else None
