"""Array types, and the few products that every fit and formula is made of."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[Any]  # of str
Table = dict[str, NDArray[Any]]  # columns of one length
Scalar = TypeVar("Scalar", bound=np.generic)

_BLOCK = 8192  # rows at a time, so that the weighted copy stays in cache
# Within these limits a matrix keeps the products of its columns, which makes each Σ w x x' several times faster.
_NARROW, _MOST_PRODUCTS = 12, 2**22


def take(values: NDArray[Scalar], rows: Ints) -> NDArray[Scalar]:
    """Select along the last axis, without a copy when `rows` is every row in order."""
    return values if is_every_row(rows, values.shape[-1]) else values.take(rows, axis=-1)


def is_every_row(rows: Ints, length: int) -> bool:
    return len(rows) == length and bool((rows[1:] > rows[:-1]).all())


def joined(parts: Sequence[NDArray[Scalar]]) -> NDArray[Scalar]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def texts(shape: int | tuple[int, ...], text: str = "") -> Texts:
    made = np.empty(shape, dtype=object)
    made.fill(text)
    return made


def text_where(chosen: Bools, text: str) -> Texts:
    made = texts(chosen.shape)
    made[chosen] = text
    return made


def transform(matrix: Floats, vectors: Floats) -> Floats:
    """M v for each line v. One product of matrices would round each line by how many there are."""
    return np.asarray((matrix @ np.ascontiguousarray(vectors)[:, :, None])[:, :, 0])


def inner(left: Floats, right: Floats) -> Floats:
    """The inner product of each pair of lines."""
    return np.asarray(np.ascontiguousarray(left * right).sum(axis=1))


def blocked_gram(x: Floats, w: Floats) -> Floats:
    gram = (x[:, :_BLOCK] * w[:_BLOCK]) @ x[:, :_BLOCK].T
    for start in range(_BLOCK, len(w), _BLOCK):
        block = x[:, start : start + _BLOCK]
        gram += (block * w[start : start + _BLOCK]) @ block.T
    return gram


@cache
def _place_of_product(width: int) -> Ints:
    i, j = np.indices((width, width))
    return np.asarray(np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j))


class Matrix:
    """A model matrix, stored one covariate a line.

    Categorical covariates repeat few patterns. With `pattern`, row i of the sample is `values[:, pattern[i]]`.
    """

    def __init__(self, values: Floats, pattern: Ints | None = None) -> None:
        self.values, self.pattern = values, pattern

    def __len__(self) -> int:
        return self.values.shape[1] if self.pattern is None else len(self.pattern)

    @property
    def width(self) -> int:
        return len(self.values)

    def dot(self, coefficients: Floats) -> Floats:
        """x'θ for each row."""
        product: Floats = coefficients.dot(self.values)
        return product if self.pattern is None else product.take(self.pattern, axis=-1)

    def total(self, weights: Floats) -> Floats:
        """Σ w x."""
        return np.asarray(self.values.dot(self._pooled(weights)))

    def gram(self, weights: Floats) -> Floats:
        """Σ w x x'."""
        if self._products is None:
            return blocked_gram(self.values, self._pooled(weights))
        return np.asarray(self._products.dot(self._pooled(weights)).take(_place_of_product(len(self.values))))

    @cached_property
    def _products(self) -> Floats | None:
        """x_i x_j for i ≥ j, one a line."""
        x, lines = self.values, self.width * (self.width + 1) // 2
        if self.width > _NARROW or lines * x.shape[1] > _MOST_PRODUCTS:
            return None
        products = np.empty((lines, x.shape[1]))
        for i in range(self.width):
            np.multiply(x[i], x[: i + 1], out=products[i * (i + 1) // 2 : (i + 1) * (i + 2) // 2])
        return products

    @cached_property
    def plain_gram(self) -> Floats:
        """Σ x x'."""
        return self.gram(np.ones(len(self)))

    def dense(self) -> Floats:
        return self.values if self.pattern is None else self.values.take(self.pattern, axis=1)

    def rows(self, rows: Ints) -> Matrix:
        if self.pattern is None:
            values = take(self.values, rows)
            return self if values is self.values else Matrix(values)
        selected = Matrix(self.values, take(self.pattern, rows))
        return selected if len(rows) > self.values.shape[1] else Matrix(selected.dense())

    def columns(self, kept: Ints) -> Matrix:
        return self if len(kept) == self.width else Matrix(self.values[kept], self.pattern)

    def collapse(self, weights: Floats, *others: Floats) -> tuple[Matrix, list[Floats]]:
        """The distinct rows, with `weights` and `others` summed over the copies of each."""
        if self.pattern is None:
            return self, [weights, *others]
        sums = [self._pooled(values) for values in (weights, *others)]
        present = np.flatnonzero(sums[0])
        return Matrix(take(self.values, present)), [values[present] for values in sums]

    def _pooled(self, weights: Floats) -> Floats:
        if self.pattern is None:
            return weights
        return np.asarray(np.bincount(self.pattern, weights, self.values.shape[1]), dtype=float)
