"""The columns that one factor of a formula brings, with levels, knots and scales from both samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import InputError, counted
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.formula import Ingredient
from surveyblend.inputs.validation_rules import LARGEST
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing, natural_order


@dataclass(frozen=True)
class Block:
    """What one factor adds to a term: a column for each level but the first, or its numeric columns."""

    names: tuple[str, ...]
    categories: list[Categories] | None = None
    numbers: list[Floats] | None = None  # for each sample, one column a line

    def column(self, sample: int, index: int, rows: Ints | slice) -> Floats:
        if self.categories:
            return np.asarray(self.categories[sample].codes[rows] == index + 1)
        assert self.numbers is not None
        return np.asarray(self.numbers[sample][index, rows])


def make_block(ingredient: Ingredient, samples: Sequence[Mapping[str, Column]], lengths: Sequence[int]) -> Block:
    text, key = ingredient.text, ingredient.expression.key
    columns = [Evaluator(ingredient.expression, *each).column() for each in zip(samples, lengths, strict=True)]
    values = [column.values for column in columns]
    categorical = isinstance(values[0], Categories)
    unusable = sum(int((is_missing(each) if isinstance(each, Categories) else ~_modest(each)).sum()) for each in values)
    if unusable:
        raise InputError(f"{key}: {text} is infinite or undefined in {counted(unusable, 'row')}. Change the formula.")
    if ingredient.transform == "C" or (categorical and not ingredient.transform):
        categories = _present_levels(text, key, [as_categories(each) for each in values], categorical, sum(lengths))
        return Block(categories[0].levels[1:], categories=categories)
    if categorical and columns[0].words.any():
        raise InputError(f"{key}: {text} needs a numeric variable.")
    numbers = [column.numbers() for column in columns]
    if not ingredient.transform:
        return Block((text,), numbers=[each[None] for each in numbers])
    basis = _transformed(ingredient, np.concatenate(numbers))
    names = tuple(f"{text}[{index + 1}]" for index in range(len(basis))) if len(basis) > 1 else (text,)
    return Block(names, numbers=np.split(basis, np.cumsum(lengths)[:-1], axis=1))


def _modest(numbers: Floats) -> np.ndarray:
    return (numbers >= -LARGEST) & (numbers <= LARGEST)


def _present_levels(text: str, key: str, samples: list[Categories], ordered: bool, rows: int) -> list[Categories]:
    present = [{each.levels[level] for level in np.flatnonzero(each.counts())} for each in samples]
    count = len(set().union(*present))
    if count > limits.MODEL_COLUMNS or (count > 10 and count > rows / 4):
        raise InputError(
            f"{key}: {text} has {count:,} levels in {rows:,} rows, too many for a model (the limit is "
            f"{limits.MODEL_COLUMNS}). Leave it out, group its levels, or make it numeric."
        )
    levels = list(
        dict.fromkeys(level for each in samples for level in each.levels if any(level in own for own in present))
    )
    named = {level: f"{text}={level}" for level in (levels if ordered else sorted(levels, key=natural_order))}
    return [each.renamed([named.get(level) for level in each.levels], list(named.values())) for each in samples]


def _transformed(ingredient: Ingredient, pooled: Floats) -> Floats:
    """Knots and scales are learned from both samples together."""
    from formulaic.transforms import TRANSFORMS

    try:
        with np.errstate(all="ignore"):
            made = TRANSFORMS[ingredient.transform](pooled, **ingredient.options, _state={})
        made = getattr(made, "__wrapped__", made)
        basis = np.array(list(made.values()) if isinstance(made, dict) else np.transpose(made), dtype=float, ndmin=2)
    except (ValueError, ArithmeticError, LookupError):
        basis = np.full((1, 1), np.nan)
    if not np.isfinite(basis).all():
        advice = "Check its options: it may ask for more knots or degrees than the values allow."
        raise InputError(f"{ingredient.expression.key}: {ingredient.text} cannot be computed. {advice}")
    return basis[1:] if ingredient.transform == "cr" else basis  # its columns sum to the intercept
