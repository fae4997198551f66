"""Small operations on sparse matrices that are stored by rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Floats


def with_entries(matrix: sparse.csr_array, entries: Floats) -> sparse.csr_array:
    """Return a matrix that has these entries in the places of this one's."""
    # SciPy sorts a matrix's positions in place, so two matrices must never share them.
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def on_entries(matrix: sparse.csr_array, by_row: NDArray[Any]) -> NDArray[Any]:
    """Return each row's number, repeated for each of its entries."""
    return np.repeat(by_row, np.diff(matrix.indptr))


def scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Return the matrix with each row multiplied by its factor."""
    return with_entries(matrix, matrix.data * on_entries(matrix, factors))


def scaled_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Return the matrix with each column multiplied by its factor."""
    return with_entries(matrix, matrix.data * factors[matrix.indices])


def diagonal_matrix(diagonal: Floats) -> sparse.csr_array:
    """Return the square matrix with this diagonal."""
    return sparse.diags_array(diagonal, format="csr")
