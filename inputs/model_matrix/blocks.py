"""Turns one ingredient of a formula into a block of columns, for every sample at once.

An ingredient is what stands between a formula's `+` and `:` signs, such as `sex`, `log(income)` or `bs(age, df=4)`.
Levels, knots and scales are learned from the samples together, so that a column means the same in each.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from surveyblend.errors import InputError, counted
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.formula import Ingredient
from surveyblend.inputs.validation_rules import LARGEST
from surveyblend.inputs.values.categories import Categories, Values, as_categories, is_missing, natural_order

# Beyond a few levels, a variable needs several rows for each. With fewer it is probably an id or an amount.
_FEW_LEVELS = 10
_FEWEST_ROWS_PER_LEVEL = 4


@dataclass(frozen=True)
class CategoricalBlock:
    """An indicator column for each level but the first, which is the reference. Only the rows' codes are stored."""

    categories: list[Categories]  # for each sample, with the same levels, such as `sex=F`

    @property
    def names(self) -> tuple[str, ...]:
        """Return the names of the columns."""
        return self.categories[0].levels[1:]

    def column(self, sample: int, index: int, rows: Ints | slice) -> Floats:
        """Return column number `index`, on some rows of the sample with that number."""
        return np.asarray(self.categories[sample].codes[rows] == index + 1)


@dataclass(frozen=True)
class NumericBlock:
    """A number's own column, or the columns of its polynomial or spline basis."""

    names: tuple[str, ...]
    numbers: list[Floats]  # for each sample, an array with a line for each column

    def column(self, sample: int, index: int, rows: Ints | slice) -> Floats:
        """Return column number `index`, on some rows of the sample with that number."""
        return np.asarray(self.numbers[sample][index, rows])


Block = CategoricalBlock | NumericBlock


def make_block(ingredient: Ingredient, samples: Sequence[Mapping[str, Column]], lengths: Sequence[int]) -> Block:
    """Return the ingredient's columns. `samples` holds each sample's variables, and `lengths` its number of rows."""
    place = f"{ingredient.expression.key}: {ingredient.text}"
    columns = [
        Evaluator(ingredient.expression, variables, length).column()
        for variables, length in zip(samples, lengths, strict=True)
    ]
    unusable_count = sum(_count_unusable(column.values) for column in columns)
    if unusable_count:
        raise InputError(f"{place} is infinite or undefined in {counted(unusable_count, 'row')}. Change the formula.")

    is_categorical = isinstance(columns[0].values, Categories)
    if ingredient.transform == "C" or (is_categorical and not ingredient.transform):
        categories = [as_categories(column.values) for column in columns]
        return _categorical_block(ingredient, categories, keep_order=is_categorical)

    if is_categorical and columns[0].level_is_word.any():
        raise InputError(f"{place} needs a numeric variable.")
    return _numeric_block(ingredient, [column.numbers() for column in columns])


def _count_unusable(values: Values) -> int:
    if isinstance(values, Categories):
        return int(is_missing(values).sum())
    is_usable = (values >= -LARGEST) & (values <= LARGEST)  # false for NaN too
    return int((~is_usable).sum())


def _categorical_block(ingredient: Ingredient, samples: list[Categories], *, keep_order: bool) -> CategoricalBlock:
    """Return a block of the levels that some row has: in the variable's own order, or else sorted as numbers are."""
    present: set[str] = set()
    for sample in samples:
        present.update(compress(sample.levels, sample.counts() > 0))

    row_count = sum(len(sample) for sample in samples)
    has_too_few_rows = len(present) > _FEW_LEVELS and len(present) > row_count / _FEWEST_ROWS_PER_LEVEL
    if len(present) > limits.MODEL_COLUMNS or has_too_few_rows:
        raise InputError(
            f"{ingredient.expression.key}: {ingredient.text} has {len(present):,} levels in {row_count:,} rows, too "
            f"many for a model (the limit is {limits.MODEL_COLUMNS}). Leave it out, group its levels, or make it "
            "numeric."
        )

    all_levels = dict.fromkeys(level for sample in samples for level in sample.levels)
    levels = [level for level in all_levels if level in present]
    if not keep_order:
        levels.sort(key=natural_order)

    name_by_level = {level: f"{ingredient.text}={level}" for level in levels}
    names = list(name_by_level.values())
    return CategoricalBlock([sample.renamed(list(map(name_by_level.get, sample.levels)), names) for sample in samples])


def _numeric_block(ingredient: Ingredient, samples: list[Floats]) -> NumericBlock:
    text = ingredient.text
    if not ingredient.transform:
        return NumericBlock(names=(text,), numbers=[numbers[None] for numbers in samples])

    basis = _basis(ingredient, np.concatenate(samples))
    names = tuple(f"{text}[{number}]" for number in range(1, len(basis) + 1)) if len(basis) > 1 else (text,)
    sample_ends = np.cumsum([len(numbers) for numbers in samples])
    return NumericBlock(names=names, numbers=np.split(basis, sample_ends[:-1], axis=1))


def _basis(ingredient: Ingredient, pooled_numbers: Floats) -> Floats:
    """Return the columns that a transform such as `poly` or `bs` makes of the samples' numbers, one to a line."""
    basis = _apply_transform(ingredient, pooled_numbers)
    if basis is None or not np.isfinite(basis).all():
        advice = "Check its options: it may ask for more knots or degrees than the values allow."
        raise InputError(f"{ingredient.expression.key}: {ingredient.text} cannot be computed. {advice}")

    # The columns of a natural cubic spline sum to the intercept, so one is left out.
    return basis[1:] if ingredient.transform == "cr" else basis


def _apply_transform(ingredient: Ingredient, numbers: Floats) -> Floats | None:
    """Return the result of formulaic's transform as a plain array; None if the transform fails."""
    from formulaic.transforms import TRANSFORMS

    try:
        with np.errstate(all="ignore"):
            # An empty `_state` makes the transform learn its knots and scales from these numbers.
            wrapped = TRANSFORMS[ingredient.transform](numbers, **ingredient.options, _state={})
        # Inside formulaic's wrapper is either a dict of columns, or an array with a row for each number.
        transformed = getattr(wrapped, "__wrapped__", wrapped)
        columns = list(transformed.values()) if isinstance(transformed, dict) else np.transpose(transformed)
        return np.array(columns, dtype=float, ndmin=2)
    except (ValueError, ArithmeticError, LookupError):
        return None
