"""A model matrix that is too large to keep in memory. Each product builds its rows again, a block at a time.

In the formulas, x is one row's covariates, w is its weight, θ holds the coefficients, and Σ runs over the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, blocked_gram, is_every_row

_BLOCK = 16_384  # rows that are built at a time


class StreamedMatrix(Matrix):
    """A `Matrix` that holds a way to build its rows, in place of stored `values`."""

    def __init__(self, make: Callable[[Ints | slice], Floats], length: int, kept: Ints) -> None:
        """`make` builds any of the `length` rows, as an array of columns by rows. `kept` lists the columns in use."""
        self._build_rows = make
        self._length = length
        self._kept_columns = kept
        self.pattern = None

    def __len__(self) -> int:
        """Return the number of the sample's rows."""
        return self._length

    @property
    def width(self) -> int:
        """Return the number of the model's columns."""
        return len(self._kept_columns)

    def dot(self, coefficients: Floats) -> Floats:
        """Return x'θ for each row. Several vectors θ give one such result each."""
        product = np.empty((*coefficients.shape[:-1], self._length))
        for rows, block in self._blocks():
            product[..., rows] = block.dot(coefficients)
        return product

    def total(self, weights: Floats) -> Floats:
        """Return Σ w x."""
        return np.asarray(sum(block.total(weights[rows]) for rows, block in self._blocks()))

    def gram(self, weights: Floats) -> Floats:
        """Return Σ w x x'."""
        # `block.gram` would first compute the products of the columns, which pays only if a matrix is used again.
        return np.asarray(sum(blocked_gram(block.values, weights[rows]) for rows, block in self._blocks()))

    def dense(self) -> Floats:
        """Return the whole matrix, built at once, as an array of columns by rows."""
        return self._in_memory(slice(0, self._length)).values

    def rows(self, rows: Ints) -> Matrix:
        """Return the matrix on these rows. Unless they are all of the rows, the result is held in memory."""
        return self if is_every_row(rows, self._length) else self._in_memory(rows)

    def columns(self, kept: Ints) -> Matrix:
        """Return the matrix with only these columns of the model, which must be in their original order."""
        if len(kept) == self.width:
            return self
        return StreamedMatrix(self._build_rows, self._length, self._kept_columns[kept])

    def _in_memory(self, rows: Ints | slice) -> Matrix:
        return Matrix(self._build_rows(rows)).columns(self._kept_columns)

    def _blocks(self) -> Iterator[tuple[slice, Matrix]]:
        """Yield the rows of each block, with the matrix on those rows."""
        for start in range(0, self._length, _BLOCK):
            rows = slice(start, min(start + _BLOCK, self._length))
            yield rows, self._in_memory(rows)
