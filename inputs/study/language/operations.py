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
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing, level_key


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
        true_categories, false_categories = _on_shared_levels(if_true, if_false, rename=str)
        codes = np.where(is_true, true_categories.codes, false_categories.codes)
        return Column(Categories(np.where(is_unknown, -1, codes), true_categories.levels))

    if "?" in (if_true.decimal, if_false.decimal):
        raise InputError('where() was given ambiguous numbers such as 1,234. Set decimal to "." or ",".')
    numbers = np.where(is_true, if_true.numbers(), if_false.numbers())
    return Column(np.where(is_unknown, np.nan, numbers))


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
