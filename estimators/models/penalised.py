"""Chooses a model's terms by the group lasso or SCAD, with the strength of the penalty from cross-validation.

The selection model and the outcome model both find their coefficients θ by minimising a loss of one form:

    Σ w cumulant(x'θ) − totals'θ

Here x is a row's covariates, and the cumulant is the family's convex function whose derivative is the mean.

    model        the sum runs over                w                    totals
    selection    the probability sample, A        A's weights          Σ x over B
    outcome      the nonprobability sample, B     1                    Σ y x over B

For each fold, the loss on the other folds is replaced by its quadratic approximation at the fit with every term. That
makes the whole path of penalties, for all of the folds, one small problem. The held-out loss is the true one.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows
from surveyblend.estimators.failures import NotConverged
from surveyblend.estimators.models.columns import independent_columns
from surveyblend.estimators.models.group_lasso import PATH, penalty_paths
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import BINOMIAL, Family
from surveyblend.estimators.numerics.newton import intercept_only, solve_linear
from surveyblend.estimators.reasons import Code, because

Penalty = Literal["lasso", "scad"]
FOLDS = 10

# For the fit with every term. The size of a step is the most that it moves any row's x'θ.
_RIDGE = 0.01  # slight, but it keeps the fit finite under separation
_MAX_ITERATIONS = 100
_LONGEST_STEP = 2
_LAST_STEP = 1e-5

_INTERCEPT = ""  # stands for the term of the first column, which has none
_FULL_MODEL_FAILED = because(Code.NOT_CONVERGED, "the full model's coefficients did not settle")


@dataclass(frozen=True)
class _Loss:
    """A model's loss, split into the part that each fold's own rows contribute."""

    family: Family
    x: Matrix
    weights: Floats  # folds by rows
    totals: Floats  # folds by columns

    def of_fold(self, fold: int, coefficients: Floats) -> Floats:
        """Return one fold's loss for each of several θ. `coefficients` is an array of columns by candidates."""
        rows = np.flatnonzero(self.weights[fold])
        eta = self.x.rows(rows).dot(coefficients.T)
        return np.asarray(self.family.cumulant(eta) @ self.weights[fold, rows] - self.totals[fold] @ coefficients)


class _FullFit(NamedTuple):
    """The fit with every term, and the loss's second derivative there."""

    theta: Floats
    curvature: Floats


def selection_terms(
    analysis: Analysis, model: Model, rows: Rows, forced: Collection[str], penalty: Penalty
) -> set[str]:
    """Return the terms that the selection model keeps on these rows. The `forced` terms stay, and are not listed."""
    assert analysis.folds is not None
    fold_shares_a = _fold_indicators(analysis.folds.a[rows.a])
    if analysis.design.is_table:
        # A table's cells are the whole population, so each fold has an equal part of every one.
        fold_shares_a = np.full(fold_shares_a.shape, 1 / FOLDS)

    d = analysis.design.weights[rows.a]
    distinct_a = model.a.rows(rows.a).collapse(np.ones(len(rows.a)))
    weights = np.array([distinct_a.sum_over_copies(shares * d) for shares in fold_shares_a])
    x_b = model.b.rows(rows.b)
    totals = np.array([x_b.total(in_fold) for in_fold in _fold_indicators(analysis.folds.b[rows.b])])

    # Folds of unequal size must not look like a change in the chance of being in B. So each fold's weights are scaled
    # until it has the same share of the population as it has of B. A fold with no weight in A is left out.
    fold_weight = weights.sum(axis=1)
    has_weight = fold_weight > 0
    share_of_b = totals[:, 0] / len(rows.b)  # the intercept's total is the number of rows
    rescaling = share_of_b * fold_weight.sum() / np.where(has_weight, fold_weight, np.inf)

    loss = _Loss(BINOMIAL, distinct_a.x, weights=weights * rescaling[:, None], totals=totals * has_weight[:, None])
    return _chosen_terms(loss, model.terms, forced, penalty)


def outcome_terms(
    analysis: Analysis, outcome: Outcome, rows: Rows, forced: Collection[str], penalty: Penalty
) -> set[str]:
    """Return the terms that the outcome model keeps on these rows. The `forced` terms stay, and are not listed."""
    assert analysis.folds is not None
    y = outcome.b[rows.b]
    if not len(y) or y.min() == y.max():
        return set()
    y = _without_units(y, outcome.family)

    x = outcome.model.b.rows(rows.b)
    distinct = x.collapse(np.ones(len(y)))
    fold_indicators = _fold_indicators(analysis.folds.b[rows.b])
    loss = _Loss(
        outcome.family,
        distinct.x,
        weights=np.array([distinct.sum_over_copies(in_fold) for in_fold in fold_indicators]),
        totals=np.array([x.total(in_fold * y) for in_fold in fold_indicators]),
    )
    return _chosen_terms(loss, outcome.model.terms, forced, penalty)


def _fold_indicators(fold_of_row: Ints) -> Floats:
    """Return an array of folds by rows, which is 1 where the row is in the fold and 0 elsewhere."""
    return np.asarray(fold_of_row == np.arange(FOLDS)[:, None], dtype=float)


def _without_units(y: Floats, family: Family) -> Floats:
    """Return the answers rescaled as far as their family allows, so that their unit cannot affect the choice."""
    if family.is_prevalence:
        return y
    if family.is_linear:
        return np.asarray((y - y.mean()) / y.std())
    return np.asarray(y / y.mean())


def _chosen_terms(loss: _Loss, terms: Sequence[str], forced: Collection[str], penalty: Penalty) -> set[str]:
    """Return the penalised terms that survive the best penalty. `terms` has that of each column after the intercept."""
    kept = independent_columns(loss.x.gram(loss.weights.sum(axis=0)))
    term_of_column = np.array([_INTERCEPT, *terms], dtype=object)[kept]
    is_penalised = np.array([term != _INTERCEPT and term not in forced for term in term_of_column])
    if not is_penalised.any():
        return set()

    loss = replace(loss, x=loss.x.columns(kept), totals=loss.totals[:, kept])
    penalised_terms, group = np.unique(term_of_column[is_penalised].astype(str), return_inverse=True)
    *paths_without_fold, path_on_all_rows = _coefficient_paths(_full_fits(loss), is_penalised, group, penalty)

    held_out_loss = np.zeros(len(PATH))
    for fold, path in enumerate(paths_without_fold):
        held_out_loss += loss.of_fold(fold, path)

    best_coefficients = path_on_all_rows[is_penalised, np.nanargmin(held_out_loss)]
    surviving_groups = group[best_coefficients != 0]
    return set(penalised_terms[surviving_groups].tolist())


def _full_fits(loss: _Loss) -> list[_FullFit]:
    """Return the fit with every term without each fold in turn, and lastly the fit on all of the rows."""
    weights = loss.weights.sum(axis=0)
    totals = loss.totals.sum(axis=0)
    without_fold = [
        _ridge_fit(loss.family, loss.x, weights - loss.weights[fold], totals - loss.totals[fold])
        for fold in range(FOLDS)
    ]
    return [*without_fold, _ridge_fit(loss.family, loss.x, weights, totals)]


def _ridge_fit(family: Family, x: Matrix, weights: Floats, totals: Floats) -> _FullFit:
    """Return the minimum of the loss plus a slight ridge penalty on the slopes, by Newton's method."""
    ridge = _RIDGE * np.eye(x.width)
    ridge[0, 0] = 0

    theta = intercept_only(x, family.link(totals[0] / weights.sum()))
    for _ in range(_MAX_ITERATIONS):
        m = family.mean(x.dot(theta))
        curvature = x.gram(weights * family.slope(m)) + ridge
        step = solve_linear(curvature, totals - x.total(weights * m) - ridge @ theta)
        if family.is_linear:  # one whole step is exact
            return _FullFit(theta + step, curvature)

        step_size = float(np.abs(x.dot(step)).max())
        theta = theta + step / max(step_size / _LONGEST_STEP, 1)
        if step_size < _LAST_STEP:
            return _FullFit(theta, curvature)
    raise NotConverged(_FULL_MODEL_FAILED)


def _coefficient_paths(fits: Sequence[_FullFit], is_penalised: Bools, group: Ints, penalty: Penalty) -> list[Floats]:
    """Return each fit's penalised coefficients, as an array of columns by the penalties of `PATH`.

    `group` numbers the term of each penalised column.
    """
    theta = np.array([fit.theta for fit in fits])
    curvature = np.array([fit.curvature for fit in fits])
    is_free = ~is_penalised

    def block(of_rows: Bools, of_columns: Bools) -> Floats:
        return curvature[:, of_rows][:, :, of_columns]

    # Under a quadratic loss, the best unpenalised coefficients are linear in the others: they move by −response times
    # the others' move. So they drop out of the problem, which leaves the Schur complement as its curvature.
    response = np.linalg.solve(block(is_free, is_free), block(is_free, is_penalised))
    reduced_curvature = block(is_penalised, is_penalised) - block(is_penalised, is_free) @ response

    # Dividing by the intercept's curvature puts fits on different numbers of rows on one scale.
    scaled_curvature = reduced_curvature / curvature[:, :1, :1]
    penalised_paths = penalty_paths(theta[:, is_penalised], scaled_curvature, group, scad=penalty == "scad")

    paths = []
    for position, penalised_path in enumerate(penalised_paths):
        move = penalised_path - theta[position, is_penalised, None]
        path = np.empty((len(is_penalised), len(PATH)))
        path[is_penalised] = penalised_path
        path[is_free] = theta[position, is_free, None] - response[position] @ move
        paths.append(path)
    return paths
