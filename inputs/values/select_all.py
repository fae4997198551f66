"""Select-all cells, such as `1,3` or `Radio; TV`."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.inputs.values.categories import fold, level_key
from surveyblend.inputs.values.numerals import MISSING_WORDS

_CODES = r"(0|[1-9]\d{0,2})(( ?[,;|] ?| )(0|[1-9]\d{0,2}))+"
_THOUSANDS = re.compile(r"\d{1,3}([, ]\d{3})+(,\d+)?")
_BETWEEN = r"\s*[,;|]\s*"
_FRACTIONS = {5, 25, 75}


def are_lists(texts: pa.Array) -> bool:
    """Whether a column's distinct cells list codes. `1,2` and `2,3` do, but `1,5` and `2,5` are halves."""
    listed = pc.match_substring_regex(texts, f"^{_CODES}$")
    if not pc.any(listed).as_py():
        return False
    alone = texts.filter(pc.invert(listed))
    odd = alone.filter(pc.invert(pc.match_substring_regex(alone, r"^-?\d{1,3}$")))
    if len(odd) > len(MISSING_WORDS) or any(text.casefold() not in MISSING_WORDS for text in odd.to_pylist()):
        return False
    cells = texts.filter(listed).to_pylist()
    if any(_THOUSANDS.fullmatch(cell) for cell in cells if cell.count(",") + cell.count(" ") == 1):
        return False
    if not all(re.fullmatch(r"\d+,\d+", cell) for cell in cells):
        return not all(_THOUSANDS.fullmatch(cell) for cell in cells)
    pairs = [tuple(map(int, cell.split(","))) for cell in cells]
    known = {first for first, _ in pairs} | {int(text) for text in alone.to_pylist() if text.isdigit()}
    seconds = {second for _, second in pairs}
    if seconds <= _FRACTIONS or any(first in (0, second) for first, second in pairs):
        return False
    return seconds <= known or (all(first < second for first, second in pairs) and max(seconds) <= max(known) + 3)


def has_choice(cell: str, choice: str) -> bool:
    """A choice in words may itself hold a comma."""
    if re.fullmatch(_CODES, cell):
        return level_key(choice) in re.findall(r"\d+", cell)
    pattern = rf"(^|{_BETWEEN}){re.escape(fold(choice))}({_BETWEEN}|$)"
    return level_key(cell) == level_key(choice) or bool(re.search(pattern, fold(cell)))


def is_among_others(choice: str, cells: Sequence[str]) -> bool:
    """Whether a cell lists this choice beside others that also occur alone."""
    alone = set(map(fold, cells))
    lists = (re.split(_BETWEEN, cell) for cell in alone)
    return any(len(items) > 1 and fold(choice) in items and set(items) <= alone for items in lists)
