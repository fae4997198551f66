"""A table of counts as it was published, before its levels are put in the study's terms.

The *keys* are the columns that tell the rows apart, such as region, sex and year. Other columns, such as a percentage
or a footnote, are no part of the table. A *group* is the rows that agree in some of the keys.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, as_categories, level_key

BLANK = ""  # the level of a row that has none


@dataclass(frozen=True)
class Key:
    """One key column. Its levels come in the order of their first rows, and every row has one."""

    codes: Ints
    levels: tuple[str, ...]  # as the file stores them
    names: tuple[str, ...]  # what each level is called: its value label if it has one

    @classmethod
    def from_column(cls, column: Column, rows: Ints) -> Key:
        """Return these rows of a column. Spellings such as `02` and `2` become one level."""
        stored = as_categories(column.values)
        first_spellings: dict[str, str] = {}
        spellings = [first_spellings.setdefault(level_key(level), level) for level in stored.levels]
        merged = stored.renamed(spellings)

        codes, stored_codes = pd.factorize(merged.codes[rows])
        levels = tuple(merged.levels[code] if code >= 0 else BLANK for code in stored_codes.tolist())
        return cls(codes, levels, names=tuple(column.labels.get(level_key(level), level) for level in levels))

    @classmethod
    def from_texts(cls, texts: Sequence[str]) -> Key:
        """Return the key whose rows have these levels."""
        rows = np.arange(len(texts))
        return cls.from_column(Column(Categories(rows, tuple(texts))), rows)

    def determines(self, other: Key) -> bool:
        """Return whether each of these levels lies within one of the other's, as a county lies within a region."""
        return _group_count(group_codes([self, other], len(self.codes))) == len(self.levels)


@dataclass(frozen=True)
class CountTable:
    """The keys and the counts of some rows of a file."""

    keys: dict[str, Key]  # by the column's name
    counts: Floats

    def groups_apart_from(self, names: Iterable[str]) -> Ints:
        """Return each row's group, by all the keys but these."""
        left_out = set(names)
        return group_codes([key for name, key in self.keys.items() if name not in left_out], len(self.counts))

    @cached_property
    def rounding_unit(self) -> float:
        """Return the number to which the counts seem to be rounded, such as 1, 5 or 1,000."""
        are_whole = (self.counts == np.round(self.counts)).all() and self.counts.max(initial=0) < 2**53
        return float(max(np.gcd.reduce(self.counts.astype(np.int64)), 1)) if are_whole else 1.0


def group_codes(keys: Iterable[Key], row_count: int) -> Ints:
    """Return a number from 0 for each row, which is equal for the rows that agree in all these keys."""
    groups = np.zeros(row_count, dtype=np.int64)
    for key in keys:
        groups = pd.factorize(groups * len(key.levels) + key.codes)[0]
    return groups


def choose_keys(used: Mapping[str, Key], unused: Mapping[str, Key], row_count: int) -> dict[str, Key]:
    """Return the columns that the study uses, and as few of the others as tell the rows apart.

    Those with fewer levels are preferred, so that a percentage does not take the place of a year.
    """
    keys = dict(used)
    group_count = _group_count(group_codes(keys.values(), row_count))
    for name in sorted(unused, key=lambda name: len(unused[name].levels)):
        if group_count < row_count and not _numbers_the_rows(unused[name]):
            keys[name] = unused[name]
            group_count = _group_count(group_codes(keys.values(), row_count))

    for name in [name for name in reversed(keys) if name not in used]:
        others = {other: key for other, key in keys.items() if other != name}
        if _group_count(group_codes(others.values(), row_count)) == group_count:
            keys = others
    return keys


def _group_count(groups: Ints) -> int:
    return int(groups.max(initial=-1)) + 1


def _numbers_the_rows(key: Key) -> bool:
    """Return whether the column only counts the rows, from 0 or 1, and so would hide that some are repeated."""
    if len(key.levels) < len(key.codes) or key.levels[0] not in ("0", "1"):
        return False
    return all(level == str(number) for number, level in enumerate(key.levels, int(key.levels[0])))
