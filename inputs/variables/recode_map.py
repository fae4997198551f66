"""Where a study's `recode` sends each level that a file stores.

A recode maps each new level to the old codes that it takes in, as in `{ young = ["18..29"], other = "else" }`. An old
code may be a stored code, a value label, a range, or "else". Codes are compared by `level_key`, which ignores letter
case, padding and the way that a number is written.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import Categories, level_key, spell
from surveyblend.inputs.values.codes import code_range
from surveyblend.inputs.values.numerals import MISSING_WORDS

ELSE = "else"


def recode_targets(column: Column, levels: Sequence[str], recode: Mapping[str, Sequence[Code]]) -> list[str | None]:
    """Return the new level for each of the column's stored `levels`; None for one that is unlisted, or listed twice.

    An exact spelling comes first, so that `01` and `1` can part. Then comes a code or label, then a range, and last
    "else", which leaves missing values missing.
    """
    else_is_an_answer = ELSE in {level_key(text) for text in (*levels, *column.labels.values())}
    by_spelling: dict[str, str] = {}
    by_code: dict[str, set[str]] = {}
    by_range: dict[str, set[str]] = {}
    by_else: set[str] = set()
    for new_level, codes in recode.items():
        for code in codes:
            # In a labelled column, text is first taken for a label.
            if not column.labels:
                by_spelling[spell(code)] = new_level
            if code == ELSE and not else_is_an_answer:
                by_else.add(new_level)
            claims = by_range if code_range(code) else by_code
            for key in column.stored_keys(code):
                claims.setdefault(key, set()).add(new_level)

    targets: list[str | None] = []
    for level, is_mark in zip(levels, missing_marks(column, levels), strict=True):
        candidates = by_code.get(level_key(level)) or by_range.get(level_key(level)) or set()
        if not candidates and not is_mark:
            candidates = by_else
        only_candidate = next(iter(candidates)) if len(candidates) == 1 else None
        targets.append(by_spelling.get(level) or only_candidate)
    return targets


def missing_marks(column: Column, levels: Sequence[str]) -> list[bool]:
    """Return whether each level is a mark such as `NA` in a text column of numbers, where it means missing."""
    among_numbers = isinstance(column.values, Categories) and not column.level_is_word.any()
    return [among_numbers and level.casefold() in MISSING_WORDS for level in levels]
