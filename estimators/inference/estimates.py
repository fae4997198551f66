"""From the cells' components to every estimator's estimate, with its interval and any objection to it."""

from __future__ import annotations

from typing import Any

import numpy as np

from surveyblend.estimators.catalogue import CELL_BY_CELL, COMBINATIONS, FROM_A, METHODS, POSITION
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE
from surveyblend.estimators.inference.cautions import cautions
from surveyblend.estimators.inference.combinations import Moments, ratio, stable_weight
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.disagreement import disagreement_p
from surveyblend.estimators.inference.intervals import Interval, confidence_interval, satterthwaite
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.numerics.arrays import Bools, Floats, Table
from surveyblend.estimators.reasons import Code, add_reason, because, first_given, is_given, with_code

NO_VARIANCE = because(Code.ZERO_VARIANCE, "its variance is zero")
_OF_COMBINATIONS = ("weight", "covariance", "eta", "g", "efficiency_vs_a", "efficiency_vs_dr")
_NUMBERS = ("estimate", "se", "df", "disagreement_p", *_OF_COMBINATIONS, "share_of_b")
_H, _D = [POSITION[each.h] for each in COMBINATIONS], [POSITION[each.d] for each in COMBINATIONS]
_STABLE = np.array([[each.stable] for each in COMBINATIONS])
_NAMES = np.array([each.name for each in CELL_BY_CELL], dtype=object)


def _has(need: needs.Need) -> Bools:
    return np.array([[need in each.needs] for each in CELL_BY_CELL])


_FROM_A, _SIZED, _FROM_B = _has(needs.ANSWERS_IN_A), _has(needs.SIZE), _has(needs.ROWS_IN_B)
_USES_B = np.array([[name not in FROM_A] for name in _NAMES])


@np.errstate(all="ignore")
def estimates_of(cells: Components, interval: Interval = "t", level: float = 0.95) -> Table:
    """A row for each estimator that the study allows in a cell. Rows run by outcome, then domain, then estimator."""
    rank = {name: position for position, name in enumerate(dict.fromkeys(cells.outcome.tolist()))}
    if len(rank) > 1:
        cells = cells.take(np.argsort([rank[name] for name in cells.outcome.tolist()], kind="stable"))
    p = disagreement_p(cells)
    singles, combined = _singles(cells, p), _combined(cells, p)
    grid = _judged(cells, {name: np.concatenate([singles[name], combined[name]]) for name in singles})
    df_a = grid.pop("df_a")
    # With few clusters, Satterthwaite's rule gives the most just when Sample A's variance came out too small.
    grid["df"] = np.where(cells.design_df < REVIEW_UNDER_DF, np.minimum(grid["df"], df_a), grid["df"])
    grid["caution"] = cautions(cells, _USES_B, df_a, grid["rows_used"])
    grid["caution"][np.isnan(grid["estimate"])] = None
    add_reason(grid["reason"], ~cells.asked_in_a & ~np.isnan(grid["estimate"]), SAMPLING_ERROR_ALONE)
    asked = ~with_code(cells.failure, Code.NOT_ASKED)
    asked = np.concatenate([asked, asked[_D]])
    cell, estimator = (asked & (cells.asked_in_a | ~_FROM_A) & (cells.size_known | ~_SIZED)).T.nonzero()
    table = {name: values[estimator, cell] for name, values in grid.items()}
    table |= {name: getattr(cells, name)[cell] for name in ("outcome", "domain", "family")}
    table["estimator"], table["n_nonprobability"] = _NAMES[estimator], cells.rows_b[cell]
    table["n_probability"] = np.where(cells.asked_in_a, cells.respondents_a, cells.rows_a)[cell]
    table["ci_low"], table["ci_high"] = confidence_interval(
        interval, level, table["estimate"], table["se"], table["df"], 1.0 * table["rows_used"], cells.prevalence[cell]
    )
    if np.isfinite(cells.ci_low).any():
        for name, limits in (("ci_low", cells.ci_low), ("ci_high", cells.ci_high)):
            own = np.concatenate([limits, np.full((len(_D), len(cells)), np.nan)])[estimator, cell]
            table[name] = np.where(np.isnan(own + table["estimate"]), table[name], own)
    table["status"] = np.array(["ok", "unavailable"], dtype=object)[1 * np.isnan(table["estimate"])]
    return table


def _singles(cells: Components, p: Floats) -> Table:
    return {
        "estimate": cells.value,
        "variance": cells.variance,
        "df": satterthwaite(cells.variance_a, cells.df_a, cells.variance_b, cells.df_b),
        "df_a": cells.df_a,
        "rows_used": np.where(_FROM_A[: len(METHODS)], cells.respondents_a, cells.rows_b),
        "failure": cells.failure,
        "reason": cells.note,
        "objection": cells.thin,
        "constant": _FROM_B[: len(METHODS)] & cells.constant_b,
        "disagreement_p": p,
        "share_of_b": ratio(cells.variance_b, cells.variance),
    } | dict.fromkeys(_OF_COMBINATIONS, np.full(p.shape, np.nan))


def _combined(cells: Components, p: Floats) -> Table:
    moments = Moments(cells.variance[_H], cells.variance[_D], cells.covariance[_D])
    r_a, r_b = _pooled(cells, cells.r_a[_D]), _pooled(cells, cells.r_b[_D])
    w = np.where(_STABLE & ~np.isnan(r_a), stable_weight(r_a, r_b), moments.efficient_weight)
    variance, variance_b = moments.variance(w), w**2 * cells.variance_b[_D]
    failure = first_given(cells.failure[_H], cells.failure[_D])
    unvarying = (moments.v_h <= cells.resolution**2) & ~cells.constant_a
    failure[unvarying & ~is_given(failure)] = because(
        Code.UNUSABLE_VARIANCE, "the design shows no variance for Sample A here, though its answers vary"
    )
    failure[np.isnan(w) & ~is_given(failure)] = because(
        Code.UNUSABLE_VARIANCE, "no weight exists: the difference between the two parts has no variance"
    )
    return {
        "estimate": (1 - w) * cells.value[_H] + w * cells.value[_D],
        "variance": variance,
        "df": satterthwaite(variance - variance_b, cells.df_a[_H], variance_b, cells.df_b[_D]),
        "df_a": cells.df_a[_H],
        "rows_used": cells.respondents_a + cells.rows_b * (np.abs(w) > 1e-9),
        "failure": failure,
        "reason": cells.note[_D],
        "objection": cells.thin[_D],
        "constant": np.broadcast_to(cells.constant_a & cells.constant_b, w.shape),
        "disagreement_p": p[_D],
        "share_of_b": np.full(w.shape, np.nan),
        "weight": w,
        "covariance": moments.c,
        "eta": ratio(moments.v_h, moments.v_d),
        "g": ratio(moments.c, moments.v_h),
        "efficiency_vs_a": ratio(moments.v_h, variance),
        "efficiency_vs_dr": ratio(moments.v_d, variance),
    }


def _pooled(cells: Components, noise: Floats) -> Floats:
    """Summed over a question's categories in each domain, which then have one weight."""
    categories: dict[tuple[str, str], list[int]] = {}
    for at in np.flatnonzero(cells.category_of != "").tolist():
        categories.setdefault((cells.category_of[at], cells.domain[at]), []).append(at)
    for own in categories.values():
        noise[:, own] = np.nansum(noise[:, own], axis=1, keepdims=True) + 0 * noise[:, own]
    return noise


def _judged(cells: Components, grid: dict[str, Any]) -> Table:
    """Add the standard error, and any objection to printing an estimate as a headline."""
    variance, failure, constant = grid.pop("variance"), grid.pop("failure"), grid.pop("constant")
    value, reason, objection, floor = grid["estimate"], grid["reason"], grid["objection"], cells.resolution**2
    flat, nearest = (variance <= floor) & ~is_given(failure), value.round() + 0.0
    # A prevalence of 0 or 1 still has a Korn-Graubard interval.
    edge = flat & cells.prevalence & ((nearest == 0) | (nearest == 1)) & (np.abs(value - nearest) <= 1e-12)
    failure[flat & ~edge] = NO_VARIANCE
    failure[flat & ~edge & (variance < -floor)] = because(Code.UNUSABLE_VARIANCE, "its variance is negative")
    objection[constant] = because(Code.CONSTANT_OUTCOME, "the outcome does not vary in the domain")
    outside = (value < cells.low) | (value > cells.high)
    reason[outside] = objection[outside] = because(Code.OUT_OF_RANGE, "it lies outside the outcome's range")
    value[edge], objection[edge] = nearest[edge], NO_VARIANCE
    reason[edge & (nearest == 0)], reason[edge & (nearest == 1)] = (
        because(Code.NO_CASES, "no cases"),
        because(Code.ONLY_CASES, "only cases"),
    )
    grid["se"], failed = np.sqrt(np.where(edge, 0, variance)), is_given(failure)
    reason[failed] = objection[failed] = failure[failed]
    grid["rows_used"][failed] = 0
    for name in _NUMBERS:
        grid[name][failed] = np.nan
    return grid
