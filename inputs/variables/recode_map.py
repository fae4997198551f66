"""Where a `recode` sends each stored level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import Categories, level_key, spell
from surveyblend.inputs.values.codes import code_range
from surveyblend.inputs.values.numerals import MISSING_WORDS

ELSE = "else"


def recode_targets(column: Column, levels: Sequence[str], recode: Mapping[str, Sequence[Code]]) -> list[str | None]:
    """An exact spelling first, so that `01` and `1` can part; then a code or label; then a range; then "else".

    None for a level that is not listed, or is listed twice.
    """
    exact = {spell(code): level for level, codes in recode.items() for code in codes if not column.labels}
    named, ranged, rest = dict[str, set[str]](), dict[str, set[str]](), set[str]()
    own = {*map(level_key, levels), *map(level_key, column.labels.values())}
    for level, codes in recode.items():
        for code in codes:
            if code == ELSE and ELSE not in own:
                rest.add(level)
            for key in column.stored_keys(code):
                (ranged if code_range(code) else named).setdefault(key, set()).add(level)
    among_numbers = isinstance(column.values, Categories) and not column.words.any()

    def target(level: str) -> str | None:
        blank = among_numbers and level.casefold() in MISSING_WORDS
        found = named.get(level_key(level)) or ranged.get(level_key(level)) or (set() if blank else rest)
        return next(iter(found)) if len(found) == 1 else None

    return [exact.get(level) or target(level) for level in levels]
