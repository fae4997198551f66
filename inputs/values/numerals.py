"""Reads numbers that are written as text: decimal marks, thousands separators and the usual words for missing.

The decimal mark is the point or comma before a fraction. Whichever of the two is not the mark may separate thousands,
as may a space or an apostrophe. So `1,234` is a number under either mark, but not the same number.

Whole columns are handled by Arrow's functions, which are far quicker than a loop in Python.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.estimators.numerics.arrays import Bools, Floats

Decimal = Literal[".", ",", "?"]  # a column's decimal mark, where "?" means that its numbers could be read both ways
MarkEvidence = Literal[".", ",", "1,234", "1.234"]  # what a column shows of its mark: see `evident_mark`

# These mean missing only among numbers. "None" is left out: beside 1 and 2 it usually means zero.
MISSING_WORDS = frozenset({"na", "n/a", "nan", "null", ".", "#n/a", "#null!", "<na>"})


def is_missing_word(text: str) -> bool:
    """Return whether a text is one of the usual words for a missing number, in any letter case."""
    return text.casefold() in MISSING_WORDS


def parse(texts: Sequence[str] | pa.Array, mark: Decimal) -> Floats:
    """Return each text as a number; NaN where a text is no number.

    The undecided mark "?" is read as a point, so the caller must refuse such a column before it uses the values.
    """
    if mark != ",":
        mark = "."
    cells = pa.array(texts, pa.string()) if isinstance(texts, Sequence) else texts

    is_number = pc.match_substring_regex(cells, _number_pattern(mark))
    cells = pc.if_else(is_number, cells, None)

    # Bring what is left to the one spelling that Arrow can cast.
    cells = pc.replace_substring(cells, "−", "-")
    cells = pc.replace_substring_regex(cells, rf"[^0-9eE+\-{mark}]", "")  # the thousands separators
    cells = pc.replace_substring(cells, ",", ".")

    numbers = pc.cast(cells, pa.float64())
    return np.array(numbers.to_numpy(zero_copy_only=False), dtype=float)


def evident_mark(texts: pa.Array) -> MarkEvidence | None:
    """Return what a column's texts show of its decimal mark; None if no number has a point or a comma.

    Texts that are numbers under only one mark decide by majority, and the point wins a tie. If every number can be
    read both ways, the result is the shape that they have: "1,234" or "1.234".
    """
    marked = texts.filter(pc.match_substring_regex(texts, r"[.,]"))
    fits_point = _are_numbers(marked, ".")
    fits_comma = _are_numbers(marked, ",")

    votes_for_point = int((fits_point & ~fits_comma).sum())
    votes_for_comma = int((fits_comma & ~fits_point).sum())
    if votes_for_point or votes_for_comma:
        return "." if votes_for_point >= votes_for_comma else ","
    if not fits_point.any():
        return None

    ambiguous = marked.filter(fits_point)
    has_comma = pc.any(pc.match_substring(ambiguous, ",")).as_py()
    return "1,234" if has_comma else "1.234"


def _are_numbers(texts: pa.Array, mark: str) -> Bools:
    matches = pc.match_substring_regex(texts, _number_pattern(mark))
    return np.asarray(matches.to_numpy(zero_copy_only=False))


def _number_pattern(mark: str) -> str:
    """Return the regular expression, in Arrow's dialect, of a number with this decimal mark."""
    other_mark = "," if mark == "." else "."
    space_or_apostrophe = r"[ '’\x{a0}\x{202f}]"
    in_thousands = rf"[1-9]\d{{0,2}}((\{other_mark}\d{{3}})+|({space_or_apostrophe}\d{{3}})+)"

    sign = r"[+\-−]?"
    with_whole_part = rf"(\d+|{in_thousands})(\{mark}\d*)?"
    fraction_alone = rf"\{mark}\d+"
    exponent = r"([eE][+-]?\d{1,3})?"
    return rf"^{sign}({with_whole_part}|{fraction_alone}){exponent}$"
