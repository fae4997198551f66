"""Every estimator's estimate in every cell, as arrays with a row for each estimator and a column for each cell.

A cell is one outcome in one domain. The first rows are the methods, which have formulas of their own and were computed
from the respondents' data. The rest are the combinations, which are computed here from the methods' results:

    combination = (1−w) H + w D

H is a method that uses the probability sample A alone, and D is one that also uses the answers in the nonprobability
sample B. V_H and V_D are their variances, and C is their covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from surveyblend.estimators.catalogue import COMBINATIONS, METHODS, POSITION
from surveyblend.estimators.inference.combinations import Moments, ratio, stable_weight
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.disagreement import disagreement_p
from surveyblend.estimators.inference.intervals import satterthwaite
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.estimators.reasons import Code, Reasons, because, first_given, is_given

_NO_VARIANCE_IN_A = because(
    Code.UNUSABLE_VARIANCE, "the design shows no variance for Sample A here, though its answers vary"
)
_NO_WEIGHT = because(Code.UNUSABLE_VARIANCE, "no weight exists: the difference between the two parts has no variance")

# A combination with a smaller w than this does not rest on Sample B's rows.
_NEGLIGIBLE_WEIGHT = 1e-9

# By method. Each flag is in a list of its own, so that it applies across the cells.
_IS_FROM_A = np.array([[method.from_a] for method in METHODS])
_NEEDS_ROWS_IN_B = np.array([[needs.ROWS_IN_B in method.needs] for method in METHODS])

# By combination: the positions of its H and its D among the methods, and whether it takes the stable weight.
_H = [POSITION[combination.h] for combination in COMBINATIONS]
_D = [POSITION[combination.d] for combination in COMBINATIONS]
_IS_STABLE = np.array([[combination.stable] for combination in COMBINATIONS])


@dataclass(frozen=True)
class EstimateGrid:
    """Arrays by estimator and cell."""

    estimate: Floats
    variance: Floats
    df: Floats  # Satterthwaite's, over the two samples' parts of the variance
    df_a: Floats  # of Sample A's part
    rows_used: Ints  # the number of answers behind the estimate
    answers_are_constant: Bools  # for the estimators that need rows of B: whether all the answers used are the same
    disagreement_p: Floats  # of the test of H against D

    failure: Reasons  # why there is no estimate, if so
    objection: Reasons  # why the estimate may not be a headline, if so
    reason: Reasons  # what the table says of the estimate, if anything

    # For the methods only; NaN for the combinations.
    share_of_b: Floats  # Sample B's share of the variance
    own_ci_low: Floats  # NaN unless the method gives limits of its own, as for a quantile
    own_ci_high: Floats

    # For the combinations only; NaN for the methods.
    weight: Floats  # w
    covariance: Floats  # C
    eta: Floats  # V_H / V_D
    g: Floats  # C / V_H
    efficiency_vs_a: Floats  # V_H over the combination's variance
    efficiency_vs_dr: Floats  # V_D over the combination's variance


def estimate_grid(cells: Components) -> EstimateGrid:
    """Return the methods' rows, followed by the combinations'. The arrays are copies, and may be changed in place."""
    methods = _methods(cells)
    combinations = _combinations(cells, methods.disagreement_p)

    names = [field.name for field in fields(EstimateGrid)]
    stacked = {name: np.concatenate([getattr(methods, name), getattr(combinations, name)]) for name in names}
    return EstimateGrid(**stacked)


def _methods(cells: Components) -> EstimateGrid:
    variance = cells.variance
    not_applicable = np.full(variance.shape, np.nan)
    return EstimateGrid(
        estimate=cells.value,
        variance=variance,
        df=satterthwaite(cells.variance_a, cells.df_a, cells.variance_b, cells.df_b),
        df_a=cells.df_a,
        rows_used=np.where(_IS_FROM_A, cells.respondents_a, cells.rows_b),
        answers_are_constant=_NEEDS_ROWS_IN_B & cells.constant_b,
        disagreement_p=disagreement_p(cells),
        failure=cells.failure,
        objection=cells.objection,
        reason=cells.note,
        share_of_b=ratio(cells.variance_b, variance),
        own_ci_low=cells.ci_low,
        own_ci_high=cells.ci_high,
        weight=not_applicable,
        covariance=not_applicable,
        eta=not_applicable,
        g=not_applicable,
        efficiency_vs_a=not_applicable,
        efficiency_vs_dr=not_applicable,
    )


def _combinations(cells: Components, disagreement_by_method: Floats) -> EstimateGrid:
    """Return the combinations' rows. Each takes its test of disagreement, its objection and its note from its D."""
    moments = Moments(v_h=cells.variance[_H], v_d=cells.variance[_D], c=cells.covariance[_D])
    w = _weights(cells, moments)

    variance = moments.variance(w)
    variance_b = w**2 * cells.variance_b[_D]
    variance_a = variance - variance_b

    rows_from_b = np.where(np.abs(w) > _NEGLIGIBLE_WEIGHT, cells.rows_b, 0)
    not_applicable = np.full(w.shape, np.nan)
    return EstimateGrid(
        estimate=(1 - w) * cells.value[_H] + w * cells.value[_D],
        variance=variance,
        df=satterthwaite(variance_a, cells.df_a[_H], variance_b, cells.df_b[_D]),
        df_a=cells.df_a[_H],
        rows_used=cells.respondents_a + rows_from_b,
        answers_are_constant=np.broadcast_to(cells.constant_a & cells.constant_b, w.shape),
        disagreement_p=disagreement_by_method[_D],
        failure=_combination_failures(cells, moments, w),
        objection=cells.objection[_D],
        reason=cells.note[_D],
        share_of_b=not_applicable,
        own_ci_low=not_applicable,
        own_ci_high=not_applicable,
        weight=w,
        covariance=moments.c,
        eta=ratio(moments.v_h, moments.v_d),
        g=ratio(moments.c, moments.v_h),
        efficiency_vs_a=ratio(moments.v_h, variance),
        efficiency_vs_dr=ratio(moments.v_d, variance),
    )


def _weights(cells: Components, moments: Moments) -> Floats:
    """Return w by combination and cell.

    A stable combination takes it from R_A and R_B, the variances that the outcome model expects of each sample. The
    others take the w that minimises the estimated variance. So does a stable one where the model expects nothing, as
    of a ratio or a quantile.
    """
    r_a = _summed_over_categories(cells, cells.r_a[_D])
    r_b = _summed_over_categories(cells, cells.r_b[_D])
    takes_stable_weight = _IS_STABLE & ~np.isnan(r_a)
    return np.where(takes_stable_weight, stable_weight(r_a, r_b), moments.efficient_weight)


def _summed_over_categories(cells: Components, expected: Floats) -> Floats:
    """Return `expected`, but with each category's value replaced by the sum over its question in the same domain.

    A question's categories then have one weight. A value that is NaN stays so, and is left out of the sum.
    """
    by_question_and_domain: dict[tuple[str, str], list[int]] = {}
    for cell in np.flatnonzero(cells.category_of != "").tolist():
        by_question_and_domain.setdefault((cells.category_of[cell], cells.domain[cell]), []).append(cell)

    summed = expected.copy()
    for categories in by_question_and_domain.values():
        by_category = expected[:, categories]
        total = np.nansum(by_category, axis=1, keepdims=True)
        summed[:, categories] = np.where(np.isfinite(by_category), total, np.nan)
    return summed


def _combination_failures(cells: Components, moments: Moments, w: Floats) -> Reasons:
    """Return why each combination has no estimate: the first of H's failure, D's, and a fault of its own."""
    failure = first_given(cells.failure[_H], cells.failure[_D])

    # With a variance of zero, H would pass for exact.
    has_false_zero = (moments.v_h <= cells.resolution**2) & ~cells.constant_a
    failure[has_false_zero & ~is_given(failure)] = _NO_VARIANCE_IN_A
    failure[np.isnan(w) & ~is_given(failure)] = _NO_WEIGHT
    return failure
