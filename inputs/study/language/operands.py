"""Takes a part of an expression as numbers or as dates, or refuses it with a message that says what it holds instead.

A column holds either numbers or categories, whose levels are texts. Whether those texts are meant as numbers, as dates
or as words shows only in how an expression uses them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.stray_text import advice_on_text
from surveyblend.inputs.values import dates
from surveyblend.inputs.values.categories import Categories

_ROWS_TO_NAME = 5


@dataclass(frozen=True)
class Operand:
    """The value of one part of an expression, with what a message needs in order to point to it."""

    column: Column
    key: str  # the whole expression's place in the study
    name: str  # what messages call this part: a column's name in quotes, or "a part of it"

    def as_numeric_column(self) -> Column:
        """Return the column, once it is sure that all its values are numbers or missing.

        A level such as `10 - Completely` counts as 10.
        """
        column = self.column.as_codes()
        if not isinstance(column.values, Categories):
            return column

        is_word = column.values.where(column.level_is_word)
        if is_word.any():
            self.refuse_lists()
            rows = _first_row_numbers(is_word)
            advice = advice_on_text(column, self.name.strip('"') if self.name.startswith('"') else "COLUMN")
            raise InputError(
                f"{self.key} needs numbers, but {self.name} holds text (first in rows {rows}). "
                f"Text can be compared with == or in. {advice}"
            )
        if column.decimal == "?":
            raise InputError(f'{self.key}: {self.name} has ambiguous numbers such as 1,234. Set decimal to "." or ",".')
        return column

    def as_days(self, only_years: bool = False) -> Floats:
        """Return each row's date as days since 1970. With `only_years`, the order of day and month may be unclear."""
        values = self.column.values
        if not isinstance(values, Categories):
            if np.isnan(values).all():  # a column that is blank throughout may have been read as numbers
                return values
            raise InputError(f"{self.key} needs dates, but {self.name} holds numbers.")

        try:
            level_days = dates.as_days(values.levels, only_years)
        except InputError as error:
            raise InputError(f"{self.key}, {self.name}: {error}") from None

        # A level that is neither a number nor a word is a mark for missing, such as NA.
        means_missing = np.isnan(self.column.level_numbers) & ~self.column.level_is_word
        is_other_text = values.where(np.isnan(level_days) & ~means_missing)
        if is_other_text.any():
            raise InputError(
                f"{self.key} needs dates such as 2026-03-01, but {self.name} holds other text (first in rows "
                f"{_first_row_numbers(is_other_text)}). Correct it, or list it in missing_codes."
            )
        return values.numbers_by_row(level_days)

    def refuse_lists(self) -> None:
        """Raise `InputError` if the cells list the choices of a select-all question, and so are no single values."""
        if self.column.is_select_all:
            raise InputError(f"{self.key}: {self.name} lists several choices in a cell. Use has(column, choice).")


def comparable_days(left: Operand, right: Operand) -> tuple[Floats, Floats]:
    """Return two operands as days since 1970.

    Beside dates with no time of day, a time counts as its day, so `<= '2026-03-31'` takes in all of that day.
    """
    left_days = left.as_days()
    right_days = right.as_days()
    if has_fractions(left_days) and has_fractions(right_days):
        return left_days, right_days
    return np.floor(left_days), np.floor(right_days)


def has_fractions(numbers: Floats) -> bool:
    """Return whether any of the numbers is not whole. Missing ones do not count."""
    return bool(np.nan_to_num(numbers % 1).any())


def _first_row_numbers(is_chosen: Bools) -> str:
    row_numbers = np.flatnonzero(is_chosen)[:_ROWS_TO_NAME] + 1
    return ", ".join(str(number) for number in row_numbers)
