"""Checks that Sample B, the nonprobability sample, has people like every large part of a domain's population.

The parts are each level of the selection model's categorical terms, and the low and the high end of each of its
columns. Sample A's weights give a part's share of the population. The check compares shares, and not ranges.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Factor, Model, Rows
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Matrix, take

# A part is large if it has a tenth of the population, plus allowances for what small samples cannot tell.
_LARGE_SHARE = 0.1
_EXPECTED_ROWS = 25  # the allowance for B is the share that this many of its rows make up
_ALLOWANCE_FOR_A = 0.75  # over the root of A's number of rows: at least 1.5 standard errors of a share

# A large part is poorly represented if B has few rows in it, or if weighting still leaves it far below its share.
_FEW_ROWS = 10
_TIMES_TOO_SMALL = 3

_BLOCK = 16_384  # rows of B that are compared at a time, to bound the memory used


class _Parts(NamedTuple):
    """Some parts of the population. Each field has one entry for each part."""

    names: Sequence[str]
    population_share: Floats
    weighted_share_in_b: Floats
    rows_in_b: Floats | Ints

    def first_unrepresented(self, large_share: float) -> str:
        """Return the name of the first part that is large and poorly represented; empty if there is none."""
        is_large = self.population_share >= large_share
        has_few_rows = self.rows_in_b < _FEW_ROWS
        is_underweighted = self.weighted_share_in_b * _TIMES_TOO_SMALL < self.population_share
        is_unrepresented = is_large & (has_few_rows | is_underweighted)
        return self.names[int(is_unrepresented.argmax())] if is_unrepresented.any() else ""


def unrepresented(model: Model, rows: Rows, x_a: Matrix, d: Floats, x_b: Matrix, inverse: Floats, exact: bool) -> str:
    """Return the name of a large part of the population that Sample B represents poorly; empty if there is none.

    `x_a` and `x_b` are the model's matrices on the domain's `rows`. `d` holds the weights of those rows in A, and
    `inverse` their weights in B, which are inverse chances of selection. `exact` says that A is a population table,
    whose shares have no sampling error.
    """
    if not len(d) or not len(inverse):
        return ""

    large_share = _LARGE_SHARE + _EXPECTED_ROWS / len(inverse)
    if not exact:
        large_share += _ALLOWANCE_FOR_A / np.sqrt(len(d))
    if large_share >= 0.5:  # the samples are too small to judge
        return ""

    shares_a = d / d.sum()
    shares_b = inverse / inverse.sum()
    # If several parts are at fault, levels come before the ends of columns, and later terms before earlier ones.
    for factor in reversed(model.factors):
        name = _levels(factor, rows, shares_a, shares_b).first_unrepresented(large_share)
        if name:
            return name
    return _ends_of_columns(model, x_a, shares_a, x_b, shares_b, large_share).first_unrepresented(large_share)


def _levels(factor: Factor, rows: Rows, shares_a: Floats, shares_b: Floats) -> _Parts:
    """Return the factor's levels. `shares_a` and `shares_b` are each sample's weights, scaled to total 1."""
    level_count = len(factor.levels)
    level_in_a = take(factor.a, rows.a)
    level_in_b = take(factor.b, rows.b)
    return _Parts(
        names=factor.levels,
        population_share=np.asarray(np.bincount(level_in_a, shares_a, minlength=level_count), dtype=float),
        weighted_share_in_b=np.asarray(np.bincount(level_in_b, shares_b, minlength=level_count), dtype=float),
        rows_in_b=np.bincount(level_in_b, minlength=level_count),
    )


def _ends_of_columns(
    model: Model, x_a: Matrix, shares_a: Floats, x_b: Matrix, shares_b: Floats, large_share: float
) -> _Parts:
    """Return the low end of every column but the intercept, and then the high ends. Each just holds a large share."""
    columns_a = x_a.dense()[1:]
    low_cutoffs, high_cutoffs = _weighted_quantiles(columns_a, shares_a, (large_share, 1 - large_share))

    def in_ends(columns: Floats) -> Bools:
        return np.concatenate([columns <= low_cutoffs[:, None], columns >= high_cutoffs[:, None]])

    distinct_b = x_b.collapse(shares_b)
    copies = distinct_b.sum_over_copies(np.ones(len(shares_b)))
    totals_in_b = np.zeros((2 * len(columns_a), 2))  # for each end, its weighted share and its number of rows
    for start in range(0, len(copies), _BLOCK):
        stop = min(start + _BLOCK, len(copies))
        columns_b = distinct_b.x.rows(np.arange(start, stop)).dense()[1:]
        shares_and_copies = np.array([distinct_b.weights[start:stop], copies[start:stop]])
        totals_in_b += in_ends(columns_b) @ shares_and_copies.T

    return _Parts(
        names=[f"{end} values of {name}" for end in ("low", "high") for name in model.names[1:]],
        population_share=in_ends(columns_a) @ shares_a,
        weighted_share_in_b=totals_in_b[:, 0],
        rows_in_b=totals_in_b[:, 1],
    )


def _weighted_quantiles(columns: Floats, row_shares: Floats, probabilities: Sequence[float]) -> list[Floats]:
    """Return, for each probability, every column's least value at which the rows' cumulative share reaches it."""
    order = columns.argsort(axis=1)
    cumulative_share = row_shares[order].cumsum(axis=1)
    every_column = np.arange(len(columns))

    quantiles = []
    for probability in probabilities:
        rank = (cumulative_share < probability).sum(axis=1)
        row = order[every_column, rank]
        quantiles.append(columns[every_column, row])
    return quantiles
