"""Fills in a missing covariate from a row that is expected to be alike: predictive mean matching."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, Values, is_missing, on_rows

_MOST_LEVELS = 60  # of a predictor, and of a target: rarer levels are pooled
_DIRECTIONS = 4


def filled(
    variables: Mapping[str, Column], others: Sequence[Floats], design: Sequence[Values]
) -> tuple[dict[str, Column], Ints]:
    """Also, for each value filled in, a column: its row, its donor and the runner-up.

    `others` help to predict: the answers, and the weights. Rows are first sorted, by their `design` columns too, so
    that the file's order does not matter.
    """
    order = np.lexsort(list(map(_sort_key, (*design, *(each.values for each in variables.values()), *others))))
    # Variables that are missing together, as a number and its bands are, take one donor.
    patterns: dict[bytes, list[str]] = {}
    for name, column in variables.items():
        if (missing := is_missing(column.values)).any():
            patterns.setdefault(missing.tobytes(), []).append(name)
    result, matches = dict(variables), []
    for names in patterns.values():
        targets = [on_rows(variables[name].values, order) for name in names]
        predictors = [*(each.values for name, each in variables.items() if name not in names), *others]
        x = sparse.hstack([np.ones((len(order), 1)), *(_columns(on_rows(each, order)) for each in predictors)])
        matches.append(order[_matches(x.tocsr(), sparse.hstack(list(map(_columns, targets))), is_missing(targets[0]))])
        donors = np.arange(len(order))
        donors[matches[-1][0]] = matches[-1][1]
        result |= {name: replace(variables[name], values=on_rows(variables[name].values, donors)) for name in names}
    return result, np.concatenate(matches, axis=1)


def _sort_key(values: Values) -> Floats:
    if not isinstance(values, Categories):
        return values
    return np.asarray(np.append(np.argsort(np.argsort(values.levels)), -1.0)[values.codes])


def _columns(values: Values) -> sparse.csr_array:
    """A level a column; or a standardised number, and whether it is missing."""
    if isinstance(values, Categories):
        rank = np.argsort(np.argsort(-np.bincount(values.codes + 1), kind="stable"), kind="stable")
        codes = np.minimum(rank[values.codes + 1], _MOST_LEVELS)
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    present = np.isfinite(values)
    centre, scale = (values[present].mean(), values[present].std() or 1.0) if present.any() else (0.0, 1.0)
    return sparse.csr_array(np.array([np.where(present, (values - centre) / scale, 0), ~present]).T)


def _matches(x: sparse.csr_array, targets: sparse.sparray, missing: Bools) -> Ints:
    """Three lines: the missing rows, and the two complete rows whose least-squares predictions are nearest."""
    from scipy.spatial import KDTree

    complete = np.flatnonzero(~missing)
    gram, totals = ((x[complete].T @ each).toarray() for each in (x[complete], targets.tocsr()[complete]))
    coefficients = np.linalg.lstsq(gram, totals, rcond=1e-10)[0]
    centred = coefficients.T @ gram @ coefficients - np.outer(totals[0], totals[0]) / len(complete)
    predicted = x @ (coefficients @ np.linalg.eigh(centred)[1][:, -_DIRECTIONS:])
    # Among rows that tie, this makes the nearest a random one.
    predicted += np.random.default_rng(0).normal(0, 1e-5, predicted.shape)
    nearest = KDTree(predicted[complete]).query(predicted[missing], [1, min(2, len(complete))])[1]
    return np.array([np.flatnonzero(missing), *complete[nearest].T])
