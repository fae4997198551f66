"""Fills in missing covariates by predictive mean matching, within one sample.

The variables with gaps, the *targets*, are regressed on all the others by least squares. A row with a gap then takes
its values from its *donor*: the complete row whose prediction is nearest to its own. The second nearest, the
*runner-up*, is kept for the variance. See "Missing covariates" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, Values, is_missing, on_rows

_MOST_LEVELS = 60  # of a predictor, and of a target: rarer levels are pooled
_MOST_DIMENSIONS = 4  # in which to search for the nearest prediction
_TIE_BREAKING_SD = 1e-5


class Imputed(NamedTuple):
    """The variables with their gaps filled in, and where the values came from."""

    variables: dict[str, Column]
    # Of shape (3, matches), as the variance takes it: the row that was filled in, its donor, and the runner-up.
    donors: Ints


class _Matches(NamedTuple):
    """The rows with a gap, and for each its nearest and second nearest complete rows."""

    recipients: Ints
    donors: Ints
    runners_up: Ints


def impute(
    variables: Mapping[str, Column], further_predictors: Sequence[Floats], design_columns: Sequence[Values]
) -> Imputed:
    """Return the variables with every gap filled in. At least one must have a gap.

    `further_predictors` are the answers and the weights. The rows are first sorted by all their values, those in
    `design_columns` too, so that the file's order does not matter.
    """
    every_column = [*design_columns, *(column.values for column in variables.values()), *further_predictors]
    order = np.lexsort([_sort_key(values) for values in every_column])

    filled = dict(variables)
    all_matches = []
    for target_names in _missing_together(variables):
        targets = [variables[name].values for name in target_names]
        predictors = [column.values for name, column in variables.items() if name not in target_names]
        matches = _match(targets, [*predictors, *further_predictors], order)
        all_matches.append(np.array(matches))

        source_rows = np.arange(len(order))
        source_rows[matches.recipients] = matches.donors
        for name in target_names:
            filled[name] = replace(variables[name], values=on_rows(variables[name].values, source_rows))
    return Imputed(filled, np.concatenate(all_matches, axis=1))


def _sort_key(values: Values) -> Floats:
    """Return numbers as they are, and categories as the alphabetical ranks of their levels, with −1 for missing."""
    if not isinstance(values, Categories):
        return values
    rank_of_level = np.argsort(np.argsort(values.levels))
    return np.asarray(np.append(rank_of_level, -1.0)[values.codes])


def _missing_together(variables: Mapping[str, Column]) -> list[list[str]]:
    """Return the variables with gaps, in groups that lack the same rows, as a number and its bands do.

    Each group takes one donor, so that its values stay consistent.
    """
    names_by_pattern: dict[bytes, list[str]] = {}
    for name, column in variables.items():
        missing = is_missing(column.values)
        if missing.any():
            names_by_pattern.setdefault(missing.tobytes(), []).append(name)
    return list(names_by_pattern.values())


def _match(targets: Sequence[Values], predictors: Sequence[Values], order: Ints) -> _Matches:
    """Return the matches for targets that lack the same rows. The work is done on the rows in `order`."""
    from scipy.spatial import KDTree

    sorted_targets = [on_rows(values, order) for values in targets]
    intercept = np.ones((len(order), 1))
    x = sparse.hstack([intercept, *(_encoded(on_rows(values, order)) for values in predictors)]).tocsr()
    y = sparse.hstack([_encoded(values) for values in sorted_targets]).tocsr()
    missing = is_missing(sorted_targets[0])
    complete = np.flatnonzero(~missing)

    predicted = _predictions(x, y, complete)
    # Among rows that tie, this makes the nearest a random one.
    predicted += np.random.default_rng(0).normal(0, _TIE_BREAKING_SD, predicted.shape)

    # A lone complete row is both the donor and the runner-up.
    ranks = [1, min(2, len(complete))]
    _, neighbours = KDTree(predicted[complete]).query(predicted[missing], ranks)
    donors, runners_up = complete[neighbours].T
    return _Matches(recipients=order[missing], donors=order[donors], runners_up=order[runners_up])


def _predictions(x: sparse.csr_array, y: sparse.csr_array, complete: Ints) -> Floats:
    """Return every row's prediction of y from x, fitted on the complete rows, as its first principal components.

    The first column of x is the intercept.
    """
    x_complete = x[complete]
    xtx = (x_complete.T @ x_complete).toarray()
    xty = (x_complete.T @ y[complete]).toarray()
    coefficients = np.linalg.lstsq(xtx, xty, rcond=1e-10)[0]

    totals_of_y = xty[0]
    scatter_of_predictions = coefficients.T @ xtx @ coefficients - np.outer(totals_of_y, totals_of_y) / len(complete)
    _, directions = np.linalg.eigh(scatter_of_predictions)  # those of the largest variance come last
    return np.asarray(x @ (coefficients @ directions[:, -_MOST_DIMENSIONS:]))


def _encoded(values: Values) -> sparse.csr_array:
    return _indicators(values) if isinstance(values, Categories) else _standardised(values)


def _indicators(categories: Categories) -> sparse.csr_array:
    """Return a column of 0 and 1 for each level, commonest first. Being missing counts as a level."""
    codes = categories.codes + 1
    commonest_first = np.argsort(-np.bincount(codes), kind="stable")
    rank_of_level = np.argsort(commonest_first, kind="stable")
    column_of_row = np.minimum(rank_of_level[codes], _MOST_LEVELS)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), column_of_row)))


def _standardised(numbers: Floats) -> sparse.csr_array:
    """Return two columns: the standardised number, which is 0 where it is missing, and whether it is missing."""
    present: Bools = np.isfinite(numbers)
    standardised = np.zeros(len(numbers))
    if present.any():
        observed = numbers[present]
        standardised[present] = (observed - observed.mean()) / (observed.std() or 1.0)
    return sparse.csr_array(np.array([standardised, ~present]).T)
