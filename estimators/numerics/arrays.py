"""Array types, the model matrix, and the few products that every fit and formula is made of.

A "row" is always a row of a sample: a person, say. Arrays hold the rows along their last axis, so that each variable
is contiguous in memory. The first axis runs over what is called a "line" here: a model matrix has one line for each
covariate, although a statistician would call that a column of the model.

In the formulas, x is one row's covariates, w is its weight, θ holds the coefficients, and Σ runs over the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[Any]  # each element is a str
Table = dict[str, NDArray[Any]]  # columns of one length, by name
Scalar = TypeVar("Scalar", bound=np.generic)

_BLOCK = 8192  # Σ w x x' takes this many rows at a time, so that their weighted copy stays in the processor's cache

# Within these limits a matrix keeps the products of its columns, which makes each Σ w x x' several times faster.
_MOST_COLUMNS_FOR_PRODUCTS = 12
_MOST_PRODUCTS = 2**22


def take(values: NDArray[Scalar], rows: Ints) -> NDArray[Scalar]:
    """Return the values on these rows. If `rows` is every row in order, the result is `values` itself, not a copy."""
    if is_every_row(rows, values.shape[-1]):
        return values
    return values.take(rows, axis=-1)


def is_every_row(rows: Ints, length: int) -> bool:
    """Return whether `rows`, which are positions in an array of this length, are all of them in order."""
    return len(rows) == length and bool((rows[1:] > rows[:-1]).all())


def joined(parts: Sequence[NDArray[Scalar]]) -> NDArray[Scalar]:
    """Return the arrays end to end. A single array is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def texts(shape: int | tuple[int, ...], text: str = "") -> Texts:
    """Return an array that holds this text everywhere."""
    array = np.empty(shape, dtype=object)
    array.fill(text)
    return array


def transform(matrix: Floats, vectors: Floats) -> Floats:
    """Return `matrix @ v` for each line v of `vectors`.

    Each line is multiplied on its own. In one product of two matrices, a line's rounding would depend on how many
    other lines there are.
    """
    stacked_columns = np.ascontiguousarray(vectors)[:, :, None]
    return np.asarray((matrix @ stacked_columns)[:, :, 0])


def inner(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each line of `left` with the same line of `right`."""
    return np.asarray(np.ascontiguousarray(left * right).sum(axis=1))


def blocked_gram(x: Floats, w: Floats) -> Floats:
    """Return Σ w x x', summed a block of rows at a time. `x` holds one covariate a line."""
    first_block = x[:, :_BLOCK]
    gram = (first_block * w[:_BLOCK]) @ first_block.T
    for start in range(_BLOCK, len(w), _BLOCK):
        block = x[:, start : start + _BLOCK]
        gram += (block * w[start : start + _BLOCK]) @ block.T
    return gram


class Matrix:
    """A model matrix, whose `values` hold one covariate a line.

    Categorical covariates repeat a few patterns, so the matrix may store each distinct row only once. `pattern` then
    says which one each row of the sample has: row i is `values[:, pattern[i]]`. The methods behave alike either way.
    """

    def __init__(self, values: Floats, pattern: Ints | None = None) -> None:
        self.values = values
        self.pattern = pattern

    def __len__(self) -> int:
        """Return the number of the sample's rows."""
        return self.values.shape[1] if self.pattern is None else len(self.pattern)

    @property
    def width(self) -> int:
        """Return the number of the model's columns."""
        return len(self.values)

    def dot(self, coefficients: Floats) -> Floats:
        """Return x'θ for each row. Several vectors θ, one a line, give one line each."""
        product: Floats = coefficients.dot(self.values)
        return product if self.pattern is None else product.take(self.pattern, axis=-1)

    def total(self, weights: Floats) -> Floats:
        """Return Σ w x."""
        return np.asarray(self.values.dot(self.sum_by_pattern(weights)))

    def gram(self, weights: Floats) -> Floats:
        """Return Σ w x x'."""
        weights = self.sum_by_pattern(weights)
        if self._column_products is None:
            return blocked_gram(self.values, weights)
        lower_triangle = self._column_products.dot(weights)
        return np.asarray(lower_triangle.take(_positions_in_triangle(len(self.values))))

    @cached_property
    def plain_gram(self) -> Floats:
        """Return Σ x x'."""
        return self.gram(np.ones(len(self)))

    @cached_property
    def _column_products(self) -> Floats | None:
        """Return x_i x_j for each pair of columns with j ≤ i, one pair a line; None if they are too many to keep."""
        x = self.values
        pairs = self.width * (self.width + 1) // 2
        if self.width > _MOST_COLUMNS_FOR_PRODUCTS or pairs * x.shape[1] > _MOST_PRODUCTS:
            return None

        products = np.empty((pairs, x.shape[1]))
        for i in range(self.width):
            first_pair = i * (i + 1) // 2
            np.multiply(x[i], x[: i + 1], out=products[first_pair : first_pair + i + 1])
        return products

    def dense(self) -> Floats:
        """Return every row of the sample written out, one covariate a line."""
        return self.values if self.pattern is None else self.values.take(self.pattern, axis=1)

    def rows(self, rows: Ints) -> Matrix:
        """Return the matrix on these rows of the sample."""
        if self.pattern is None:
            values = take(self.values, rows)
            return self if values is self.values else Matrix(values)

        selected = Matrix(self.values, take(self.pattern, rows))
        patterns_save_work = len(rows) > self.values.shape[1]
        return selected if patterns_save_work else Matrix(selected.dense())

    def columns(self, kept: Ints) -> Matrix:
        """Return the matrix with only these columns of the model, which must be in their original order."""
        return self if len(kept) == self.width else Matrix(self.values[kept], self.pattern)

    def collapse(self, weights: Floats) -> Collapsed:
        """Return one row for each pattern, with its copies' total weight, so that a solver iterates on fewer rows.

        Patterns with no weight are left out. A matrix that has no patterns keeps all of its rows.
        """
        if self.pattern is None:
            return Collapsed(self, weights, self, None)
        pattern_weights = self.sum_by_pattern(weights)
        present = np.flatnonzero(pattern_weights)
        return Collapsed(Matrix(take(self.values, present)), pattern_weights[present], self, present)

    def sum_by_pattern(self, by_row: Floats) -> Floats:
        """Return the sum of `by_row` over each stored row's copies."""
        if self.pattern is None:
            return by_row
        return np.asarray(np.bincount(self.pattern, by_row, self.values.shape[1]), dtype=float)


@dataclass(slots=True)
class Collapsed:
    """A model matrix in which the copies of a row are merged into one."""

    x: Matrix
    weights: Floats  # summed over each row's copies
    _original: Matrix
    _patterns_present: Ints | None  # None if the original has no patterns, so that nothing was merged

    def sum_over_copies(self, by_original_row: Floats) -> Floats:
        """Return another variable of the original rows, summed in the same way as the weights."""
        if self._patterns_present is None:
            return by_original_row
        return self._original.sum_by_pattern(by_original_row)[self._patterns_present]


@cache
def _positions_in_triangle(width: int) -> Ints:
    """Return where each entry (i, j) of a symmetric matrix stands in its lower triangle, when that is laid out flat."""
    i, j = np.indices((width, width))
    larger = np.maximum(i, j)
    return np.asarray(larger * (larger + 1) // 2 + np.minimum(i, j))
