"""Encodes a formula as a model matrix for each sample, with the same columns in all of them.

A term, such as `sex:age`, is a product of ingredients, and each ingredient gives a block of columns. The matrix has an
intercept, and then for each term every product of one column from each of its blocks. Columns are standardised, and
stored one to a line of the array.

The matrix is filled in place, because at ten million rows there is no room for a copy. Where rows repeat, only the
distinct ones are stored. A matrix that is still too large is not stored at all, but made again for each product.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.streamed import StreamedMatrix
from surveyblend.inputs import limits
from surveyblend.inputs.model_matrix.blocks import Block, CategoricalBlock, NumericBlock, make_block
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.type_inference import distinct_if_few

_LARGEST_KEPT = 200_000_000  # cells of Sample B's matrix: 1.6 GB
_MOST_CROSSED_VARIABLES = 8  # categorical ones in one term, which brings in a lower term for each subset of them
_MOST_REPEATING_VALUES = 200  # with more distinct values in a numeric column, few rows repeat
_LARGEST_SAFE_KEY = 2**40  # a key up to this can take in one more column without overflow
_ROWS_FOR_STANDARDISING = 10_000  # of each sample, at most


class CategoricalTerm(NamedTuple):
    """A term that has only categorical ingredients, as one variable with levels such as `sex=F & region=east`."""

    name: str
    categories: list[Categories]  # for each sample
    variable_names: tuple[str, ...]  # as the formula spells them


@dataclass(frozen=True)
class Encoding:
    """A formula's model matrices. Each column after the intercept is (original − centre) / scale."""

    names: tuple[str, ...]  # of the columns
    matrices: list[Matrix]  # for each sample
    centre: Floats
    scale: Floats
    categorical_terms: list[CategoricalTerm]
    term_of_column: tuple[str, ...]  # for each column after the intercept


class _BlockColumn(NamedTuple):
    """One of a block's columns."""

    block: Block
    position: int


_ModelColumn = tuple[_BlockColumn, ...]  # the model's column is their product


@dataclass(frozen=True)
class _Term:
    """A term's name, and the block of each of its ingredients."""

    name: str
    blocks: list[Block]
    variable_names: tuple[str, ...]

    @property
    def width(self) -> int:
        return math.prod(len(block.names) for block in self.blocks)

    def columns(self) -> Iterator[_ModelColumn]:
        """Return every choice of one column from each block."""
        choices = [[_BlockColumn(block, position) for position in range(len(block.names))] for block in self.blocks]
        return product(*choices)


@dataclass(frozen=True)
class _RowMaker:
    """Makes any chosen rows of one sample's matrix."""

    columns: list[_ModelColumn]  # after the intercept
    sample: int
    centre: Floats
    scale: Floats

    def __call__(self, rows: Ints | slice) -> Floats:
        row_count = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        values = np.empty((1 + len(self.columns), row_count))
        values[0] = 1
        for line, column in enumerate(self.columns, 1):
            factors = (block.column(self.sample, position, rows) for block, position in column)
            np.subtract(reduce(np.multiply, factors), self.centre[line], out=values[line])
            values[line] *= 1 / self.scale[line]
        return values


class _Patterns(NamedTuple):
    """The distinct rows of one sample's matrix."""

    of_row: Ints  # each row's number among the distinct rows
    example_rows: Ints  # for each distinct row, one row of the sample that equals it


def encode(formula: Formula, samples: Sequence[Mapping[str, Column]], lengths: Sequence[int]) -> Encoding:
    """Return the formula's matrices. `samples` holds each sample's variables, A's first, and `lengths` its rows."""
    ingredients = {ingredient.text: ingredient for term in formula.terms for ingredient in term}
    blocks = {text: make_block(ingredient, samples, lengths) for text, ingredient in ingredients.items()}
    terms = _terms_with_lower_terms(formula, blocks)

    width = 1 + sum(term.width for term in terms)
    limits.require(width, limits.MODEL_COLUMNS, f"{formula.key}, columns", "Group levels, or drop interactions.")
    limits.require(width * sum(lengths), limits.CELLS, f"{formula.key}, rows times columns")

    columns = [column for term in terms for column in term.columns()]
    centre, scale = _centre_and_scale(columns, lengths)
    matrices = []
    for sample, length in enumerate(lengths):
        make_rows = _RowMaker(columns=columns, sample=sample, centre=centre, scale=scale)
        matrices.append(_matrix(make_rows, list(blocks.values()), length))

    return Encoding(
        names=("Intercept", *map(_column_name, columns)),
        matrices=matrices,
        centre=centre,
        scale=scale,
        categorical_terms=list(_categorical_terms(terms)),
        term_of_column=tuple(term.name for term in terms for _ in range(term.width)),
    )


def _column_name(column: _ModelColumn) -> str:
    return ":".join(block.names[position] for block, position in column)


def _terms_with_lower_terms(formula: Formula, blocks: Mapping[str, Block]) -> list[_Term]:
    """Return the formula's terms, simplest first, each after any of its lower terms that the formula leaves out.

    A term must span every combination of its levels, but each block omits a reference level. So `sex:age` brings in
    `age`, and `sex:region` brings in `sex` and `region`: the term without each subset of its categorical ingredients.
    """
    terms = []
    included: set[frozenset[str]] = {frozenset()}  # the empty term is the intercept
    for formula_term in sorted(formula.terms, key=len):
        texts = [ingredient.text for ingredient in formula_term]
        categorical = [text for text in texts if isinstance(blocks[text], CategoricalBlock)]
        limits.require(
            len(categorical), _MOST_CROSSED_VARIABLES, f"{formula.key}, categorical variables in one interaction"
        )

        for left_out in _subsets_largest_first(categorical):
            remaining = [text for text in texts if text not in left_out]
            if frozenset(remaining) not in included:
                included.add(frozenset(remaining))
                names = tuple(name for part in formula_term if part.text in remaining for name in part.expression.names)
                terms.append(_Term(":".join(remaining), [blocks[text] for text in remaining], variable_names=names))
    return terms


def _subsets_largest_first(texts: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(texts), -1, -1):
        yield from combinations(texts, size)


def _centre_and_scale(columns: list[_ModelColumn], lengths: Sequence[int]) -> tuple[Floats, Floats]:
    """Return each column's mean and standard deviation, so that income in cents fits as well as age in years.

    No result depends on them, so evenly spaced rows of each sample suffice. The intercept stays as it is.
    """
    width = 1 + len(columns)
    excerpts = []
    for sample, length in enumerate(lengths):
        make_original_rows = _RowMaker(columns=columns, sample=sample, centre=np.zeros(width), scale=np.ones(width))
        step = 1 + length // _ROWS_FOR_STANDARDISING
        excerpts.append(make_original_rows(np.arange(0, length, step)))
    pooled = np.hstack(excerpts)

    centre = pooled.mean(axis=1)
    centre[0] = 0
    varies = np.ptp(pooled, axis=1) > 0
    scale = np.where(varies, pooled.std(axis=1), 1)
    return centre, scale


def _matrix(make_rows: _RowMaker, blocks: Sequence[Block], length: int) -> Matrix:
    """Return one sample's matrix: as its distinct rows if those are few, streamed if it is huge, or else whole."""
    patterns = _find_patterns(blocks, make_rows.sample, length)
    if patterns is not None:
        return Matrix(make_rows(patterns.example_rows), patterns.of_row)

    width = len(make_rows.centre)
    is_sample_b = make_rows.sample > 0
    if is_sample_b and width * length > _LARGEST_KEPT:
        return StreamedMatrix(make_rows, length, np.arange(width))
    return Matrix(make_rows(slice(0, length)))


def _find_patterns(blocks: Sequence[Block], sample: int, length: int) -> _Patterns | None:
    """Return the sample's distinct rows; None if too few rows repeat for that to save much."""
    numeric_columns = [line for block in blocks if isinstance(block, NumericBlock) for line in block.numbers[sample]]
    # All are looked at before any is coded, since a single continuous column would waste that work.
    distinct_by_column = []
    for numbers in numeric_columns:
        distinct_values = distinct_if_few(numbers, _MOST_REPEATING_VALUES)
        if distinct_values is None:
            return None
        distinct_by_column.append(distinct_values)

    code_columns = [block.categories[sample].codes for block in blocks if isinstance(block, CategoricalBlock)]
    for distinct_values, numbers in zip(distinct_by_column, numeric_columns, strict=True):
        code_columns.append(np.searchsorted(distinct_values, numbers))

    # The key has a digit for each column, so equal keys are equal rows.
    key = np.zeros(length, dtype=np.intp)
    for codes in code_columns:
        if key.max() > _LARGEST_SAFE_KEY:
            key = pd.factorize(key)[0]
        key = key * (int(codes.max()) + 1) + codes

    pattern_of_row, distinct_keys = pd.factorize(key, sort=True)
    if len(distinct_keys) > length / 2:
        return None
    example_rows = np.zeros(len(distinct_keys), dtype=np.intp)
    example_rows[pattern_of_row] = np.arange(length)
    return _Patterns(of_row=pattern_of_row, example_rows=example_rows)


def _categorical_terms(terms: Sequence[_Term]) -> Iterator[CategoricalTerm]:
    for term in terms:
        categorical_blocks = [block for block in term.blocks if isinstance(block, CategoricalBlock)]
        if len(categorical_blocks) == len(term.blocks):
            variables_by_sample = zip(*(block.categories for block in categorical_blocks), strict=True)
            yield CategoricalTerm(
                name=term.name,
                categories=[_crossed(sample) for sample in variables_by_sample],
                variable_names=term.variable_names,
            )


def _crossed(variables: Sequence[Categories]) -> Categories:
    """Return one variable with a level for every combination of these variables' levels."""
    if len(variables) == 1:
        return variables[0]
    combinations_of_levels = product(*(variable.levels for variable in variables))
    levels = tuple(" & ".join(combination) for combination in combinations_of_levels)

    level_counts = [len(variable.levels) for variable in variables]
    codes = np.ravel_multi_index([variable.codes for variable in variables], level_counts)
    return Categories(np.asarray(codes), levels)
