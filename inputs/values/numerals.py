"""Numbers written as text: decimal marks, thousands separators and the usual words for missing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.estimators.numerics.arrays import Floats

Decimal = Literal[".", ",", "?"]
# These mean missing only among numbers. "None" is left out: beside 1 and 2 it usually means zero.
MISSING_WORDS = frozenset({"na", "n/a", "nan", "null", ".", "#n/a", "#null!", "<na>"})
_EXPONENT = r"([eE][+-]?\d{1,3})?"


def _pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}((\{other}\d{{3}})+|([ '’\x{{a0}}\x{{202f}}]\d{{3}})+)"
    return rf"^[+\-−]?((\d+|{grouped})(\{mark}\d*)?|\{mark}\d+){_EXPONENT}$"


def parse(texts: Sequence[str] | pa.Array, mark: Decimal) -> Floats:
    """NaN where a text is no number. An undecided mark reads as a point, and must be refused by the caller."""
    mark = "," if mark == "," else "."
    cells = pa.array(texts, pa.string()) if isinstance(texts, Sequence) else texts
    cells = pc.if_else(pc.match_substring_regex(cells, _pattern(mark)), cells, None)
    cells = pc.replace_substring_regex(pc.replace_substring(cells, "−", "-"), rf"[^0-9eE+\-{mark}]", "")
    numbers = pc.cast(pc.replace_substring(cells, ",", "."), pa.float64())
    return np.array(numbers.to_numpy(zero_copy_only=False), dtype=float)


def evident_mark(texts: pa.Array) -> Decimal | Literal["1,234", "1.234"] | None:
    """The decimal mark that only one reading allows, or the shape that allows both; None if no number has a mark."""
    marked = texts.filter(pc.match_substring_regex(texts, r"[.,]"))
    point, comma = (pc.match_substring_regex(marked, _pattern(mark)).to_numpy(zero_copy_only=False) for mark in ".,")
    only_point, only_comma = int((point & ~comma).sum()), int((comma & ~point).sum())
    if only_point or only_comma:
        return "." if only_point >= only_comma else ","
    if not point.any():
        return None
    return "1,234" if pc.any(pc.match_substring(marked.filter(point), ",")).as_py() else "1.234"
