"""The operations of the expression language that need more than one NumPy function, on whole columns.

A condition is an array with 1 for true, 0 for false, and NaN where a missing value decides it. A column holds numbers
or categories. Levels are compared by their level key, in which `02` equals `2`, and `Male` equals `male `.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing, level_key, spell
from surveyblend.inputs.values.meanings import amounts_at_limits
from surveyblend.inputs.values.numerals import Decimal


def all_of(conditions: Sequence[Floats]) -> Floats:
    """Return `and` of the conditions. One false part makes a row false, whatever else is missing."""
    return _decided_by(conditions, deciding_value=False)


def any_of(conditions: Sequence[Floats]) -> Floats:
    """Return `or` of the conditions. One true part makes a row true, whatever else is missing."""
    return _decided_by(conditions, deciding_value=True)


def _decided_by(conditions: Sequence[Floats], deciding_value: bool) -> Floats:
    stacked = np.array(conditions)
    is_decided = (stacked == deciding_value).any(axis=0)
    has_missing_part = np.isnan(stacked).any(axis=0)

    if_undecided = np.where(has_missing_part, np.nan, not deciding_value)
    return np.where(is_decided, deciding_value, if_undecided)


def equal(left: Column, right: Column) -> Floats:
    """Return the condition that two columns have the same value, row by row."""
    either_is_missing = is_missing(left.values) | is_missing(right.values)
    if isinstance(left.values, Categories) or isinstance(right.values, Categories):
        left_categories, right_categories = _on_shared_levels(left, right, rename=level_key)
        return np.where(either_is_missing, np.nan, left_categories.codes == right_categories.codes)
    return np.where(either_is_missing, np.nan, left.values == right.values)


def choose(condition: Floats, if_true: Column, if_false: Column) -> Column:
    """Return `where(condition, if_true, if_false)`: categories if either column has words, and otherwise numbers."""
    is_true = condition == 1
    is_unknown = np.isnan(condition)

    if _has_words(if_true) or _has_words(if_false):
        true_categories, false_categories = _on_shared_levels(_with_points(if_true), _with_points(if_false), rename=str)
        codes = np.where(is_true, true_categories.codes, false_categories.codes)
        decimal: Decimal = "?" if "?" in (if_true.decimal, if_false.decimal) else "."
        return Column(Categories(np.where(is_unknown, -1, codes), true_categories.levels), decimal=decimal)

    if "?" in (if_true.decimal, if_false.decimal):
        raise InputError('where() was given ambiguous numbers such as 1,234. Set decimal to "." or ",".')
    numbers = np.where(is_true, if_true.numbers(), if_false.numbers())
    return Column(np.where(is_unknown, np.nan, numbers))


def _with_points(column: Column) -> Column:
    """Return a column that has decimal commas with its numbers respelled, so that they can stand beside others."""
    if column.decimal != "," or not isinstance(column.values, Categories):
        return column
    levels = []
    for level, number in zip(column.values.levels, column.level_numbers.tolist(), strict=True):
        has_mark = "," in level or "." in level
        is_marked_number = has_mark and not np.isnan(number)
        levels.append(spell(number) if is_marked_number else level)
    return Column(column.values.renamed(levels))


def from_limits(column: Column, share_below: float = 0.5) -> Column:
    """Return `from_limits(column)`: the column with an amount in place of each limit, such as `<0.5` or `65+`."""
    if not isinstance(column.values, Categories):
        return column
    texts = column.values.levels
    # Beside whole numbers alone, a limit such as `<0,5` is the only sign of a decimal comma.
    amounts = amounts_at_limits(texts, column.decimal, share_below)
    amounts = np.where(np.isnan(amounts), amounts_at_limits(texts, ",", share_below), amounts)

    levels = []
    for text, amount in zip(texts, amounts.tolist(), strict=True):
        with_point = spell(amount)
        with_mark = with_point.replace(".", ",") if column.decimal == "," else with_point
        levels.append(text if np.isnan(amount) else with_mark)
    with_amounts = Column(column.values.renamed(levels), column.labels, decimal=column.decimal)
    return with_amounts.without(is_missing(with_amounts.values))  # which drops the words that no row holds


def value_labels(column: Column) -> Column:
    """Return `label(column)`: each row's value label, or its stored code if that has no label."""
    stored = as_categories(column.values)
    labels = [column.labels.get(level_key(level), level) for level in stored.levels]
    return Column(stored.renamed(labels))


def _has_words(column: Column) -> bool:
    return isinstance(column.values, Categories) and bool(column.level_is_word.any())


def _on_shared_levels(left: Column, right: Column, rename: Callable[[str], str]) -> tuple[Categories, Categories]:
    """Return two columns as categories with one list of levels, after `rename` was applied to each level."""
    left_categories = as_categories(left.values)
    right_categories = as_categories(right.values)
    left_names = [rename(level) for level in left_categories.levels]
    right_names = [rename(level) for level in right_categories.levels]

    levels = list(dict.fromkeys(left_names + right_names))
    return left_categories.renamed(left_names, levels), right_categories.renamed(right_names, levels)
