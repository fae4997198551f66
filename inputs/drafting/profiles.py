"""A profile says what one column of a data file seems to hold: its answers, its codes for no answer, and its spread.

A draft is made from profiles, since no study file says yet how the columns are to be read. `profiling.py` makes them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.inputs.drafting.words import spaced_words, without_markup
from surveyblend.inputs.outcomes.reading import YES_OR_NO
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.codes import bare_key


@dataclass(frozen=True)
class Level:
    """One distinct value of a column."""

    text: str  # its label, or its code if it has no label
    code: Code  # as the file stores it
    rows: int  # how many rows hold it


class Quantiles(NamedTuple):
    """The spread of a column of numbers. `p10` is the 10th percentile."""

    minimum: float
    p1: float
    p10: float
    p25: float
    median: float
    p75: float
    p90: float
    p99: float
    maximum: float


@dataclass(frozen=True, eq=False)
class Profile:
    """One column, whose answers are either words or numbers. A profile is equal only to itself."""

    name: str
    column: Column = field(repr=False)
    levels: tuple[Level, ...]  # the answers; empty for numbers with too many values to list
    missing: tuple[Level, ...]  # the values that mean no answer, such as "Refused" or -9
    answered: int  # how many rows have an answer
    quantiles: Quantiles | None = None  # None if the answers are words
    numbers_are_labels: bool = False  # whether the labels hold the numbers, as when code 66 is labelled 1985

    @property
    def is_worded(self) -> bool:
        """Return whether the answers are words, or codes labelled with words, and not bare numbers."""
        return self.quantiles is None

    @property
    def is_binary(self) -> bool:
        """Return whether the answers are just yes and no, or 1 and 0, in any spelling."""
        return {as_one_or_zero(level) for level in self.levels} == {"0", "1"}

    @property
    def is_zero_padded(self) -> bool:
        """Return whether any answer is written like `02`, which marks a code and not an amount."""
        return any(re.fullmatch(r"0\d+", level.text) for level in self.levels)

    @property
    def title(self) -> str:
        """Return the question that the file gives for the column, without the column's name in front; or ""."""
        return re.sub(rf"^{re.escape(self.name)}\s*[-:.]+\s+", "", without_markup(self.column.title))

    @property
    def description(self) -> str:
        """Return the words of the column's name and title, in lower case, for a regular expression to search."""
        return spaced_words(f"{self.name} {self.title}")

    @property
    def share_answered(self) -> float:
        """Return the share of the file's rows that have an answer."""
        return self.answered / len(self.column.values)

    def rows_with(self, levels: Iterable[Level]) -> Bools:
        """Return whether each row holds one of these levels."""
        return self.column.matching([level.code for level in levels])

    def rows_without_answer(self) -> Bools:
        """Return whether each row is empty, or holds a code for no answer."""
        is_empty = self.column.unanswered() if self.is_worded else np.isnan(self.column.as_codes().numbers())
        return is_empty | self.rows_with(self.missing)


def total_rows(levels: Iterable[Level]) -> int:
    """Return how many rows hold any of these levels."""
    return sum(level.rows for level in levels)


def as_one_or_zero(level: Level) -> str:
    """Return "1" for a level that means yes, and "0" for one that means no. Any other gives its normalised text."""
    key = bare_key(level.text)
    return YES_OR_NO.get(key, key)
