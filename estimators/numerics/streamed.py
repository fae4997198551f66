"""A model matrix too large to keep. Its rows are made again, a block at a time, for each product."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, blocked_gram, is_every_row

_BLOCK = 16_384


class StreamedMatrix(Matrix):
    def __init__(self, make: Callable[[Ints | slice], Floats], length: int, kept: Ints) -> None:
        """`make` gives the chosen rows, one covariate a line; `kept` are the lines in use."""
        self._make, self._length, self._kept, self.pattern = make, length, kept, None

    def __len__(self) -> int:
        return self._length

    @property
    def width(self) -> int:
        return len(self._kept)

    def _part(self, rows: Ints | slice) -> Matrix:
        return Matrix(self._make(rows)).columns(self._kept)

    def _blocks(self) -> Iterator[tuple[slice, Matrix]]:
        for start in range(0, self._length, _BLOCK):
            rows = slice(start, min(start + _BLOCK, self._length))
            yield rows, self._part(rows)

    def dot(self, coefficients: Floats) -> Floats:
        product = np.empty((*coefficients.shape[:-1], self._length))
        for rows, block in self._blocks():
            product[..., rows] = block.dot(coefficients)
        return product

    def total(self, weights: Floats) -> Floats:
        return np.asarray(sum(block.total(weights[rows]) for rows, block in self._blocks()))

    def gram(self, weights: Floats) -> Floats:
        blocks = ((weights[rows], block.values) for rows, block in self._blocks())
        return np.asarray(sum(blocked_gram(x, w) for w, x in blocks))

    def dense(self) -> Floats:
        return self._part(slice(0, self._length)).values

    def rows(self, rows: Ints) -> Matrix:
        return self if is_every_row(rows, self._length) else self._part(rows)

    def columns(self, kept: Ints) -> Matrix:
        return self if len(kept) == self.width else StreamedMatrix(self._make, self._length, self._kept[kept])
