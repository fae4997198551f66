"""Solves a symmetric positive definite system whose matrix has the shape of an arrow.

    H = | L   B |      L is block-diagonal, with a small block for each area: the local effects.
        | B'  G |      G is small and dense: the global effects. B couples the two.

With R = L⁻¹B, and S = G − B'R (the Schur complement), the inverse is

    H⁻¹ = | L⁻¹  0 |  +  P S⁻¹ P'        where P = | −R |
          | 0    0 |                               |  I |

So no step costs more than in proportion to the number of blocks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from surveyblend.estimators.multilevel.sparse_rows import on_entries
from surveyblend.estimators.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Shape:
    """Which of the matrix's columns are local to each block, and which are global."""

    local_columns: Ints  # blocks by the width of a block
    global_columns: Ints

    @property
    def size(self) -> int:
        """Return the number of columns."""
        return self.local_columns.size + len(self.global_columns)


@dataclass(frozen=True)
class Arrow:
    """The parts of one matrix."""

    shape: Shape
    local: Floats  # L, as blocks by width by width
    coupling: Floats  # B, as blocks by width by global effects
    corner: Floats  # G

    @classmethod
    def zeros(cls, shape: Shape) -> Arrow:
        """Return a matrix of zeros, to be filled in place."""
        block_count, width = shape.local_columns.shape
        global_count = len(shape.global_columns)
        local = np.zeros((block_count, width, width))
        return cls(shape, local, np.zeros((block_count, width, global_count)), np.zeros((global_count, global_count)))

    @classmethod
    def of(cls, matrix: sparse.csr_array, block_count: int, width: int) -> Arrow:
        """Return the parts of a sparse matrix whose local columns come first, block by block."""
        local_count = block_count * width
        shape = Shape(np.arange(local_count).reshape(block_count, width), np.arange(local_count, matrix.shape[0]))
        arrow = cls.zeros(shape)

        rows = on_entries(matrix, np.arange(shape.size))
        columns = matrix.indices
        global_columns = np.zeros((shape.size, len(shape.global_columns)))
        is_global = columns >= local_count
        global_columns[rows[is_global], columns[is_global] - local_count] = matrix.data[is_global]
        arrow.coupling[:] = global_columns[shape.local_columns]
        arrow.corner[:] = global_columns[shape.global_columns]

        is_local = (rows < local_count) & ~is_global
        block, row_in_block = np.divmod(rows[is_local], width)
        arrow.local[block, row_in_block, columns[is_local] % width] = matrix.data[is_local]
        return arrow

    def add_between(self, row_set: int, column_set: int, part: Arrow) -> None:
        """Add, in place, a smaller matrix of one set of effects. This matrix has several such sets in every part."""
        _, width, global_count = part.coupling.shape
        local_rows = slice(row_set * width, (row_set + 1) * width)
        local_columns = slice(column_set * width, (column_set + 1) * width)
        global_rows = slice(row_set * global_count, (row_set + 1) * global_count)
        global_columns = slice(column_set * global_count, (column_set + 1) * global_count)
        self.local[:, local_rows, local_columns] += part.local
        self.coupling[:, local_rows, global_columns] += part.coupling
        self.corner[global_rows, global_columns] += part.corner

    def times(self, vector: Floats) -> Floats:
        """Return this matrix times a vector."""
        local = vector[self.shape.local_columns]
        shared = vector[self.shape.global_columns]
        product = np.zeros(len(vector))
        product[self.shape.local_columns] = np.einsum("kij,kj->ki", self.local, local) + self.coupling @ shared
        product[self.shape.global_columns] = np.einsum("kig,ki->g", self.coupling, local) + self.corner @ shared
        return product

    def inverse_with(self, diagonal: Floats) -> Inverse:
        """Return the inverse of this matrix with `diagonal` added to its diagonal."""
        block_count, width, global_count = self.coupling.shape
        local = self.local + diagonal[self.shape.local_columns][:, :, None] * np.eye(width)
        local_inverse, local_log_determinant = _inverse_and_log_determinant(local)
        reduced = (local_inverse @ self.coupling).reshape(block_count * width, global_count)

        schur = self.corner + np.diag(diagonal[self.shape.global_columns])
        schur -= self.coupling.reshape(reduced.shape).T @ reduced
        schur_inverse, schur_log_determinant = _inverse_and_log_determinant(schur)

        spread = np.zeros((self.shape.size, global_count))
        spread[self.shape.local_columns.ravel()] = -reduced
        spread[self.shape.global_columns] = np.eye(global_count)
        return Inverse(self.shape, local_inverse, spread, schur_inverse, local_log_determinant + schur_log_determinant)


@dataclass(frozen=True)
class Inverse:
    """H⁻¹, kept in its parts."""

    shape: Shape
    local_blocks: Floats  # L⁻¹
    spread: Floats  # P
    schur_inverse: Floats  # S⁻¹
    log_determinant: float  # of H

    def times(self, vector: Floats) -> Floats:
        """Return H⁻¹ times a vector."""
        product = self.spread @ (self.schur_inverse @ (vector @ self.spread))
        local = self.shape.local_columns
        product[local] += np.einsum("kij,kj->ki", self.local_blocks, vector[local])
        return np.asarray(product)

    def diagonal(self) -> Floats:
        """Return the diagonal of H⁻¹."""
        diagonal = np.einsum("ij,ij->i", self.spread @ self.schur_inverse, self.spread)
        diagonal[self.shape.local_columns] += np.einsum("kii->ki", self.local_blocks)
        return np.asarray(diagonal)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """Return the entry of H⁻¹ at each pair of a row and a column."""
        through_shared = np.einsum("ij,ij->i", self.spread[rows] @ self.schur_inverse, self.spread[columns])
        return np.asarray(through_shared + np.ravel(self.local_part[rows, columns]))

    @cached_property
    def local_part(self) -> sparse.csr_array:
        """Return the first term of H⁻¹, which holds L⁻¹ and is zero elsewhere."""
        local = self.shape.local_columns
        rows = np.broadcast_to(local[:, :, None], self.local_blocks.shape).ravel()
        columns = np.broadcast_to(local[:, None, :], self.local_blocks.shape).ravel()
        return sparse.csr_array((self.local_blocks.ravel(), (rows, columns)), (self.shape.size, self.shape.size))


def _inverse_and_log_determinant(matrices: Floats) -> tuple[Floats, float]:
    """Return the inverse of one matrix, or of each of a stack, and the sum of their log determinants.

    An effect that is held near zero has a huge entry on the diagonal, so each matrix is first scaled to have 1 there.
    """
    root = np.sqrt(np.einsum("...ii->...i", matrices))
    scale = root[..., :, None] * root[..., None, :]
    scaled = matrices / scale
    cholesky_diagonal = np.einsum("...ii->...i", np.linalg.cholesky(scaled))
    return np.linalg.inv(scaled) / scale, float(2 * np.log(cholesky_diagonal * root).sum())
