"""A profile says what one column of a data file seems to hold: its answers, its codes for no answer, and its spread.

A draft is made from profiles, since no study file says yet how the columns are to be read. `profiling.py` makes them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats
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
    number: float | None = None  # its amount, or its place in an order of answers; None if the file tells neither


class SpecialValue(NamedTuple):
    """A level among numbers that is neither a plain number nor a missing answer, such as 88 for "None", or `<0.5`."""

    level: Level
    amount: float | None  # what it is taken for; None if nothing suggests an amount
    question: str = ""  # what the user must settle, as the end of "The column holds …"; empty if the amount is sure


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
    special_values: tuple[SpecialValue, ...] = ()  # which count as answered, but are not among `levels`

    @property
    def is_worded(self) -> bool:
        """Return whether the answers are words, or codes labelled with words, and not bare numbers."""
        return self.quantiles is None

    @property
    def is_binary(self) -> bool:
        """Return whether the answers are just yes and no, or 1 and 0, in any spelling."""
        return {as_one_or_zero(level) for level in self.levels} == {"0", "1"} and not self.special_values

    @property
    def has_order(self) -> bool:
        """Return whether the file gives the answers an order, by their codes or as declared. The alphabet is none."""
        return self.column.has_declared_order or all(level.number is not None for level in self.levels)

    @property
    def is_zero_padded(self) -> bool:
        """Return whether any answer is written like `02`, which marks a code and not an amount."""
        return any(re.fullmatch(r"0\d+", level.text) for level in self.levels)

    @cached_property
    def title(self) -> str:
        """Return the question that the file gives for the column, without the column's name in front; or ""."""
        return re.sub(rf"^{re.escape(self.name)}\s*[-:.]+\s+", "", without_markup(self.column.title))

    @cached_property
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
        return self.column.unanswered() | self.rows_with(self.missing)

    def amounts(self) -> Floats:
        """Return the answers of a column of numbers, in no order. A special value counts if it has an amount."""
        if self.numbers_are_labels:
            return np.repeat(
                np.array([level.number for level in self.levels], float), [level.rows for level in self.levels]
            )
        is_special = self.rows_with(value.level for value in self.special_values)
        numbers = self.column.as_codes().numbers()[~self.rows_without_answer() & ~is_special]
        special = [np.full(value.level.rows, value.amount) for value in self.special_values if value.amount is not None]
        return np.concatenate([numbers[np.isfinite(numbers)], *special])

    def questions(self, sample: str) -> list[str]:
        """Return what the user must settle about the column's special values. `sample` is "A" or "B"."""
        return [f"{self.name} in {sample} holds {value.question}" for value in self.special_values if value.question]


def total_rows(levels: Iterable[Level]) -> int:
    """Return how many rows hold any of these levels."""
    return sum(level.rows for level in levels)


def as_one_or_zero(level: Level) -> str:
    """Return "1" for a level that means yes, and "0" for one that means no. Any other gives its normalised text."""
    key = bare_key(level.text)
    return YES_OR_NO.get(key, key)
