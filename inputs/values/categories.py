"""The two kinds of values, numbers and categories, and when two spellings are one level."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, take

_NUMERAL = re.compile(r"([+-]?)0*([0-9]+?)(?:(?:\.|,(?![0-9]{3}$))([0-9]*?)0*)?")
_TRUTH = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Categories:
    codes: Ints  # positions in `levels`; −1 where missing
    levels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.codes)

    def counts(self, weights: Floats | None = None) -> Floats:
        return np.asarray(np.bincount(self.codes + 1, weights, len(self.levels) + 1)[1:], dtype=float)

    def renamed(self, names: Sequence[str | None], levels: Sequence[str] | None = None) -> Categories:
        """Equal names merge, and None becomes missing."""
        levels = tuple(dict.fromkeys(name for name in names if name is not None) if levels is None else levels)
        position = {level: index for index, level in enumerate(levels)}
        moves = [-1 if name is None else position[name] for name in names]
        if moves == list(range(len(names))):
            return Categories(self.codes, levels)
        return Categories(np.array([*moves, -1], dtype=np.int32)[self.codes], levels)

    def where(self, chosen: Sequence[bool] | Bools) -> Bools:
        """The rows whose level is chosen."""
        return np.asarray(np.append(chosen, False).astype(bool)[self.codes])


Values = Floats | Categories


def is_missing(values: Values) -> Bools:
    return values.codes < 0 if isinstance(values, Categories) else np.isnan(values)


def on_rows(values: Values, rows: Ints) -> Values:
    return Categories(take(values.codes, rows), values.levels) if isinstance(values, Categories) else take(values, rows)


def as_categories(values: Values) -> Categories:
    if isinstance(values, Categories):
        return values
    codes, numbers = pd.factorize(values + 0.0, sort=True)
    return Categories(codes.astype(np.int32), tuple(map(spell, numbers.tolist())))


def spell(code: object) -> str:
    if isinstance(code, float) and code.is_integer() and abs(code) < 1e16:
        return str(int(code))
    return str(code)


def fold(text: str) -> str:
    """Without the differences that nobody means: letter case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=2**15, typed=True)
def level_key(code: Hashable) -> str:
    """Equal for `02`, `2` and `2.0`, for `Male` and `male `, and for `TRUE` and `1`."""
    text = fold(spell(code)).replace("−", "-").replace("’", "'")
    if len(text) < 40 and (numeral := _NUMERAL.fullmatch(text)):
        sign, whole, fraction = numeral.groups()
        digits = f"{whole}.{fraction}" if fraction else whole
        return f"-{digits}" if sign == "-" and digits != "0" else digits
    return _TRUTH.get(text, text)


def natural_order(level: str) -> tuple[float, list[tuple[int, str]]]:
    """Numbers by size, and `9-17` before `18-29`."""
    key = level_key(level)
    number = float(key) if len(key) < 40 and _NUMERAL.fullmatch(key) else np.inf
    return number, [(len(part) if index % 2 else 0, part) for index, part in enumerate(re.split("([0-9]+)", key))]
