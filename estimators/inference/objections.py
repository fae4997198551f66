"""Judges each estimate by its value and its variance.

An estimate can be at fault in two ways. A *failure* means that there is no estimate, and its numbers are blanked. An
*objection* leaves it in the table of estimates, but bars it from being its cell's headline. Every failure is also an
objection. The *reason* is what the table says of the estimate.

The arrays here have a row for each estimator, and a column for each cell, which is one outcome in one domain.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.estimate_grid import EstimateGrid
from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.estimators.reasons import Code, because, is_given

_ZERO_VARIANCE = because(Code.ZERO_VARIANCE, "its variance is zero")
_NEGATIVE_VARIANCE = because(Code.UNUSABLE_VARIANCE, "its variance is negative")
_CONSTANT_OUTCOME = because(Code.CONSTANT_OUTCOME, "the outcome does not vary in the domain")
_OUT_OF_RANGE = because(Code.OUT_OF_RANGE, "it lies outside the outcome's range")
_NO_CASES = because(Code.NO_CASES, "no cases")
_ONLY_CASES = because(Code.ONLY_CASES, "only cases")

# A prevalence this close to 0 or 1 differs from it only by rounding.
_ROUNDING = 1e-12


def judge(grid: EstimateGrid, cells: Components) -> None:
    """Add failures, objections and reasons to the grid, in place. A later rule overwrites an earlier one."""
    grid.objection[grid.answers_are_constant] = _CONSTANT_OUTCOME

    out_of_range = (grid.estimate < cells.low) | (grid.estimate > cells.high)
    grid.objection[out_of_range] = _OUT_OF_RANGE
    grid.reason[out_of_range] = _OUT_OF_RANGE

    _judge_zero_variances(grid, cells)
    _blank_failures(grid)


def _judge_zero_variances(grid: EstimateGrid, cells: Components) -> None:
    """Fail each estimate whose variance is zero or less, but for rounding, unless it is a prevalence of 0 or 1.

    Such a prevalence is kept, with an objection, because it still has a Korn-Graubard interval.
    """
    rounding_in_variance = cells.resolution**2
    has_no_variance = (grid.variance <= rounding_in_variance) & ~is_given(grid.failure)
    is_zero = has_no_variance & _is_prevalence_of(0, grid, cells)
    is_one = has_no_variance & _is_prevalence_of(1, grid, cells)
    is_kept = is_zero | is_one

    fails = has_no_variance & ~is_kept
    grid.failure[fails] = _ZERO_VARIANCE
    grid.failure[fails & (grid.variance < -rounding_in_variance)] = _NEGATIVE_VARIANCE

    grid.estimate[is_zero] = 0
    grid.reason[is_zero] = _NO_CASES
    grid.estimate[is_one] = 1
    grid.reason[is_one] = _ONLY_CASES
    grid.variance[is_kept] = 0
    grid.objection[is_kept] = _ZERO_VARIANCE


def _is_prevalence_of(value: float, grid: EstimateGrid, cells: Components) -> Bools:
    return cells.prevalence & (np.abs(grid.estimate - value) <= _ROUNDING)


def _blank_failures(grid: EstimateGrid) -> None:
    """Give each failed estimate its failure as both reason and objection, and blank the numbers that are published."""
    failed = is_given(grid.failure)
    grid.reason[failed] = grid.failure[failed]
    grid.objection[failed] = grid.failure[failed]
    grid.rows_used[failed] = 0

    for numbers in (
        grid.estimate,
        grid.variance,
        grid.df,
        grid.disagreement_p,
        grid.share_of_b,
        grid.weight,
        grid.covariance,
        grid.eta,
        grid.g,
        grid.efficiency_vs_a,
        grid.efficiency_vs_dr,
    ):
        numbers[failed] = np.nan
