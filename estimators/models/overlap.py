"""Whether Sample B has people like all of the population, judged by weighted shares and not by ranges."""

from __future__ import annotations

from typing import Any

import numpy as np

from surveyblend.estimators.analysis import Model, Rows
from surveyblend.estimators.numerics.arrays import Floats, Matrix, take

_LEAST_SHARE, _FEW_ROWS, _EXPECTED_ROWS, _UNDERWEIGHT = 0.1, 10, 25, 3
_BLOCK = 16_384  # rows of B at a time


def unrepresented(model: Model, rows: Rows, x_a: Matrix, d: Floats, x_b: Matrix, inverse: Floats, exact: bool) -> str:
    """Names a level, or one end of a column, that holds much of the population and little of Sample B.

    "Much" is a tenth, and more where either sample is too small to tell. "Little" is under ten rows, or under a
    third of that share even after weighting.
    """
    if not len(d) or not len(inverse):
        return ""
    much = _LEAST_SHARE + _EXPECTED_ROWS / len(inverse) + (0 if exact else 0.75 / np.sqrt(len(d)))
    if much >= 0.5:
        return ""
    d, inverse = d / d.sum(), inverse / inverse.sum()
    in_a = x_a.dense()[1:]
    order, lines = in_a.argsort(axis=1), np.arange(len(in_a))
    below = d[order].cumsum(axis=1)
    low, high = (in_a[lines, order[lines, (below < share).sum(axis=1)], None] for share in (much, 1 - much))
    ends, found = np.concatenate([in_a <= low, in_a >= high]) @ d, np.zeros((2 * len(in_a), 2))
    distinct, counted = x_b.collapse(inverse, np.ones(len(inverse)))
    for start in range(0, len(distinct), _BLOCK):
        block = np.arange(start, min(start + _BLOCK, len(distinct)))
        in_b, weights = distinct.rows(block).dense()[1:], np.array([each[start : start + _BLOCK] for each in counted])
        found += np.concatenate([in_b <= low, in_b >= high]) @ weights.T
    names = [f"{end} values of {name}" for end in ("low", "high") for name in model.names[1:]]
    parts: list[tuple[list[str], Any, Any, Any]] = [(names, ends, found[:, 0], found[:, 1])]
    for factor in model.factors:
        size, codes = len(factor.levels), take(factor.b, rows.b)
        shares = np.bincount(take(factor.a, rows.a), d, size), np.bincount(codes, inverse, size)
        parts.insert(0, (list(factor.levels), *shares, np.bincount(codes, minlength=size)))
    for names, share, weighted, present in parts:
        poor = (share >= much) & ((present < _FEW_ROWS) | (weighted * _UNDERWEIGHT < share))
        if poor.any():
            return names[int(poor.argmax())]
    return ""
