"""A model on the rows of one fit: which columns still carry information, and which levels spoil the fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from surveyblend.estimators.analysis import Model, Rows
from surveyblend.estimators.numerics.arrays import Floats, Ints, take

# A column is aliased when the earlier ones leave less than this share of its sum of squares unexplained.
_ALIASED = 1e-10


@dataclass(frozen=True)
class Columns:
    model: Model
    kept: Ints

    @cached_property
    def dropped(self) -> tuple[str, ...]:
        kept = set(self.kept.tolist())
        return tuple(name for position, name in enumerate(self.model.names) if position not in kept)

    def widen(self, coefficients: Floats) -> Floats:
        """Coefficients for all of the model's columns, zero for the dropped ones."""
        full = np.zeros(len(self.model.names))
        full[self.kept] = coefficients
        return full

    def in_original_units(self, coefficients: Floats) -> dict[str, float]:
        original = coefficients / self.model.scale[self.kept]
        original[0] -= original @ self.model.centre[self.kept]
        return dict(zip([self.model.names[at] for at in self.kept.tolist()], original.tolist(), strict=True))


def independent_columns(gram: Floats) -> Ints:
    """Positions of the columns that are no combination of earlier ones."""
    kept = np.arange(len(gram))
    while len(kept):
        part = gram if len(kept) == len(gram) else gram[kept][:, kept]
        root, failed_at = lapack.dpotrf(part)
        reached = failed_at - 1 if failed_at else len(kept)
        # Standardised columns have a mean square near 1, so a column of rounding errors also counts as empty.
        floor = _ALIASED * np.maximum(part.diagonal()[:reached], _ALIASED * gram[0, 0])
        weak = np.flatnonzero(root.diagonal()[:reached] ** 2 <= floor)
        if not len(weak) and not failed_at:
            break
        kept = np.delete(kept, weak[0] if len(weak) else reached)
    return kept


def level_at_fault(model: Model, rows: Rows, d: Floats) -> str:
    """Names a level that leaves the selection model without a solution; empty if there is none."""
    for factor in model.factors:
        size = len(factor.levels)
        in_a = np.bincount(take(factor.a, rows.a), d, size)
        in_b = np.bincount(take(factor.b, rows.b), minlength=size)
        for level in np.flatnonzero(((in_a > 0) != (in_b > 0)) | ((in_b >= in_a) & (in_b > 0))):
            if not in_b[level]:
                return f"{factor.levels[level]} is in Sample A only"
            if not in_a[level]:
                return f"{factor.levels[level]} is in Sample B only"
            return f"{factor.levels[level]} has as many rows in Sample B as Sample A's weights total, or more"
    return ""


def unseen_level(model: Model, fitted_b: Ints, wanted: Rows) -> str:
    """Names a level of the `wanted` rows that the rows of B in a fit do not have; empty if there is none."""
    for factor in model.factors:
        unseen = np.setdiff1d(np.union1d(factor.a[wanted.a], factor.b[wanted.b]), factor.b[fitted_b])
        if len(unseen):
            return factor.levels[int(unseen[0])]
    return ""


def separating_levels(model: Model, rows: Ints, y: Floats, limits: tuple[float, float]) -> str:
    """The terms with a level in which every answer of B is at one limit, and the cure. It never says which limit."""
    terms, levels = [], []
    for factor in model.factors:
        counts = np.bincount(factor.b[rows])
        present = np.flatnonzero(counts)
        if len(found := present[np.isin(np.bincount(factor.b[rows], y)[present] / counts[present], limits)]):
            terms.append(factor.term)
            levels += [factor.levels[at] for at in found]
    named = " and ".join(levels[:3]) + (f" and {len(levels) - 3} more" if len(levels) > 3 else "")
    return f", by {' and '.join(terms)}: merge {named} with other levels, or drop the term" if terms else ""
