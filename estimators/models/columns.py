"""Which of a model's columns still carry information on the rows of one fit.

Within a domain, some columns become constant (`sex`, among women) or aliased, which means a linear combination of
earlier columns. A fit drops those. They are found from the Gram matrix Σ x x', where x is a row's covariates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from surveyblend.estimators.analysis import Model
from surveyblend.estimators.numerics.arrays import Floats, Ints

# A column is aliased when the earlier ones leave less than this share of its sum of squares unexplained.
_ALIASED = 1e-10


@dataclass(frozen=True)
class Columns:
    """The columns of a model that one fit keeps."""

    model: Model
    kept: Ints  # positions among the model's columns, in order; the first is the intercept

    @cached_property
    def dropped(self) -> tuple[str, ...]:
        """Return the names of the other columns."""
        kept = set(self.kept.tolist())
        return tuple(name for position, name in enumerate(self.model.names) if position not in kept)

    def widen(self, coefficients: Floats) -> Floats:
        """Return the kept columns' coefficients spread over all of the model's, with zero for the dropped ones."""
        widened = np.zeros(len(self.model.names))
        widened[self.kept] = coefficients
        return widened

    def in_original_units(self, coefficients: Floats) -> dict[str, float]:
        """Return the kept columns' coefficients by name, as they would be had the columns not been standardised."""
        original = coefficients / self.model.scale[self.kept]
        original[0] -= original @ self.model.centre[self.kept]  # the intercept takes up the centring
        names = [self.model.names[position] for position in self.kept.tolist()]
        return dict(zip(names, original.tolist(), strict=True))


def independent_columns(gram: Floats) -> Ints:
    """Return the positions of the columns that are no linear combination of earlier ones."""
    kept = np.arange(len(gram))
    remaining_gram = gram
    while len(kept):
        aliased = _first_aliased(remaining_gram, intercept_sum_of_squares=gram[0, 0])
        if aliased is None:
            break
        kept = np.delete(kept, aliased)
        remaining_gram = gram[kept][:, kept]
    return kept


def first_aliased_column(gram: Floats) -> int | None:
    """Return the position of the first column that is a linear combination of earlier ones; None if none is."""
    return _first_aliased(gram, intercept_sum_of_squares=gram[0, 0])


def _first_aliased(gram: Floats, intercept_sum_of_squares: float) -> int | None:
    # Squared, the Cholesky factor's diagonal is each column's sum of squares that the earlier ones leave unexplained.
    # LAPACK stops at a column that has none left, and gives its position counting from 1, or else 0.
    cholesky, stopped_at = lapack.dpotrf(gram)
    factorised_count = stopped_at - 1 if stopped_at else len(gram)
    unexplained = cholesky.diagonal()[:factorised_count] ** 2

    # Standardised columns have a mean square near the intercept's, so a column of rounding errors counts as empty too.
    sum_of_squares = np.maximum(gram.diagonal()[:factorised_count], _ALIASED * intercept_sum_of_squares)
    aliased = np.flatnonzero(unexplained <= _ALIASED * sum_of_squares)
    if len(aliased):
        return int(aliased[0])
    return factorised_count if stopped_at else None
