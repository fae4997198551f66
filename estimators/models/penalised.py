"""Chooses a model's terms by the group lasso or SCAD, with the penalty from cross-validation.

Either model minimises Σ w cumulant(x'θ) − totals'θ. In each fold that is replaced by its quadratic at the full model's
fit, so that the whole path of every fold is one small problem; the held-out loss is the true one.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows
from surveyblend.estimators.failures import NotConverged
from surveyblend.estimators.models.columns import independent_columns
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import BINOMIAL, Family
from surveyblend.estimators.numerics.newton import intercept_only, solve_linear
from surveyblend.estimators.reasons import Code, because

Penalty = Literal["lasso", "scad"]
FOLDS, PATH = 10, np.geomspace(1, 1e-3, 50)
_SCAD = 3.7


@dataclass(frozen=True)
class _Problem:
    """One line of `weights` and of `totals` for each fold's own rows."""

    family: Family
    x: Matrix
    weights: Floats
    totals: Floats

    def quadratic(self, weights: Floats, totals: Floats, ridge: float) -> tuple[Floats, Floats]:
        """The fit and its curvature. A slight ridge keeps it finite under separation."""
        x, family = self.x, self.family
        theta, penalty = intercept_only(x, family.link(totals[0] / weights.sum())), ridge * np.eye(x.width)
        penalty[0, 0] = 0
        for _ in range(100):
            m = family.mean(x.dot(theta))
            curvature = x.gram(weights * family.slope(m)) + penalty
            step = solve_linear(curvature, totals - x.total(weights * m) - penalty @ theta)
            size = float(np.abs(x.dot(step)).max())
            theta = theta + step / (1 if family.name == "gaussian" else max(size / 2, 1))
            if size < 1e-5 or family.name == "gaussian":
                return theta, curvature
        raise NotConverged(because(Code.NOT_CONVERGED, "the full model's coefficients did not settle"))


def selection_terms(
    analysis: Analysis, model: Model, rows: Rows, forced: Collection[str], penalty: Penalty
) -> set[str]:
    assert analysis.folds is not None
    in_a, in_b = (
        folds[own] == np.arange(FOLDS)[:, None]
        for folds, own in ((analysis.folds.a, rows.a), (analysis.folds.b, rows.b))
    )
    # A table's cells are the whole population, so each fold has a like part of every one.
    shares = np.full(in_a.shape, 1 / FOLDS) if analysis.design.is_table else in_a * 1.0
    x_b = model.b.rows(rows.b)
    x_a, (_, *weights) = model.a.rows(rows.a).collapse(
        np.ones(len(rows.a)), *(shares * analysis.design.weights[rows.a])
    )
    totals = np.array([x_b.total(1.0 * each) for each in in_b])
    # Folds of unequal size must not look like a change in the chance of being in B.
    sizes = np.sum(weights, axis=1)
    scaled = (
        np.array(weights) * (totals[:, 0] / len(rows.b) * sizes.sum() / np.where(sizes > 0, sizes, np.inf))[:, None]
    )
    return _chosen(_Problem(BINOMIAL, x_a, scaled, totals * (sizes > 0)[:, None]), model.terms, forced, penalty)


def outcome_terms(
    analysis: Analysis, outcome: Outcome, rows: Rows, forced: Collection[str], penalty: Penalty
) -> set[str]:
    assert analysis.folds is not None
    x, y = outcome.model.b.rows(rows.b), outcome.b[rows.b]
    if not len(y) or y.min() == y.max():
        return set()
    y = y if outcome.family.is_prevalence else (y - y.mean()) / y.std() if outcome.family.low < 0 else y / y.mean()
    inside = 1.0 * (analysis.folds.b[rows.b] == np.arange(FOLDS)[:, None])
    distinct, (_, *weights) = x.collapse(np.ones(len(y)), *inside)
    totals = np.array([x.total(each * y) for each in inside])
    return _chosen(_Problem(outcome.family, distinct, np.array(weights), totals), outcome.model.terms, forced, penalty)


def _chosen(problem: _Problem, terms: Sequence[str], forced: Collection[str], penalty: Penalty) -> set[str]:
    kept = independent_columns(problem.x.gram(problem.weights.sum(axis=0)))
    names = np.array(["", *terms], dtype=object)[kept]
    free = np.array([name not in ("", *forced) for name in names])
    if not free.any():
        return set()
    problem = _Problem(problem.family, problem.x.columns(kept), problem.weights, problem.totals[:, kept])
    weights, totals = problem.weights.sum(axis=0), problem.totals.sum(axis=0)
    held_out = [*zip(problem.weights, problem.totals, strict=True), (0.0, 0.0)]  # the last fit is on every row
    fits = [problem.quadratic(weights - w, totals - t, 0.01) for w, t in held_out]
    theta, curvature = np.array([each[0] for each in fits]), np.array([each[1] for each in fits])
    # What is not penalised follows the rest, and drops out.
    follows = np.linalg.solve(curvature[:, ~free][:, :, ~free], curvature[:, ~free][:, :, free])
    reduced = curvature[:, free][:, :, free] - curvature[:, free][:, :, ~free] @ follows
    labels, group = np.unique(names[free].astype(str), return_inverse=True)
    paths = _paths(theta[:, free], reduced / curvature[:, :1, :1], group, penalty)
    loss = np.zeros(len(PATH))
    for fold in range(FOLDS):
        path, own = np.empty((len(free), len(PATH))), np.flatnonzero(problem.weights[fold])
        path[free], path[~free] = (
            paths[fold],
            theta[fold, ~free, None] - follows[fold] @ (paths[fold] - theta[fold, free, None]),
        )
        loss += (
            problem.family.cumulant(problem.x.rows(own).dot(path.T)) @ problem.weights[fold, own]
            - problem.totals[fold] @ path
        )
    return set(labels[group[paths[-1][:, np.nanargmin(loss)] != 0]].tolist())


def _paths(theta: Floats, curvature: Floats, group: Ints, penalty: Penalty) -> Floats:
    """By fit, column and penalty. A term's columns are made orthonormal, and its levels come and go together."""
    members, root = 1.0 * (group == np.arange(group.max() + 1)[:, None]), np.zeros(curvature.shape)
    for own in map(np.flatnonzero, members):
        values, vectors = np.linalg.eigh(curvature[:, own][:, :, own])
        root[:, own[:, None], own] = vectors / np.sqrt(values)[:, None]
    gram = root.transpose(0, 2, 1) @ curvature @ root
    pull, sizes = root.transpose(0, 2, 1) @ curvature @ theta[:, :, None], np.sqrt(members.sum(axis=1, keepdims=True))
    levels = sizes * PATH * (np.sqrt(members @ pull[-1] ** 2) / sizes).max() * 1.001
    found = _lasso(gram, pull, members, levels, np.zeros((*theta.shape, len(PATH))))
    for _ in range(2 if penalty == "scad" else 0):  # SCAD's slope at the last solution is the next lasso's penalty
        slopes = np.clip((_SCAD * levels - np.sqrt(members @ found**2)) / (_SCAD - 1), 0, levels)
        found = _lasso(gram, pull, members, slopes, found)
    return np.asarray(root @ found)


def _lasso(gram: Floats, pull: Floats, members: Floats, levels: Floats, start: Floats) -> Floats:
    """Accelerated proximal gradient, on every fit and penalty at once."""
    step, found, ahead = 1 / np.linalg.eigvalsh(gram)[:, -1, None, None], start, start
    for iteration in range(2000):
        moved = ahead + step * (pull - gram @ ahead)
        moved *= members.T @ np.maximum(1 - step * levels / (np.sqrt(members @ moved**2) + 1e-300), 0)
        change, found = moved - found, moved
        if np.abs(change).max() < 1e-5 * np.abs(pull).max():
            break
        ahead = found + change * (iteration % 50 / (iteration % 50 + 3))
    return found
