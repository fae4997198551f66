"""Finds Sample A's replicate weights, by their names or by their values.

A series is a set of columns whose names differ only in a number, such as `bw1` to `bw500`. Replicate weights are a
series whose mean, row by row, is near the full-sample weight; or near 1, if they are factors to multiply it by.
"""

from __future__ import annotations

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.weights import is_named_like_weight
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.variables.type_inference import looks_categorical

_NUMBERED_NAME = re.compile(r"(?P<prefix>.*\D)\d+(?P<suffix>\D*)")
_NAMES_REPLICATE = re.compile(r"rep|brr|jk|boot|wgtp|bsw", re.IGNORECASE)
_FEWEST_NAMED = 4  # columns in a series that is named like replicates
_FEWEST_UNNAMED = 8  # in any other, since the waves of a panel also have numbered weights
_MOST_COMPARED = 100  # columns, for speed
_NEAR = 0.25  # the median distance of the rows' means from the full-sample weight, as a share of it
_HIGHEST_ANSWER_CODE = 12  # a series of whole numbers from 1 to this is a battery of questions


class Replicates(NamedTuple):
    """A series that seems to hold replicate weights."""

    pattern: str  # which matches their names
    names: list[str]
    are_factors: bool  # whether they multiply the full-sample weight
    full_sample_weight: str | None  # the column on which they centre, if any


def find_replicates(table: Table, table_b: Table) -> Replicates | None:
    """Return the longest series of Sample A that seems to hold replicate weights, if any does."""
    series_in_b = _series(table_b)
    longest_first = sorted(_series(table).items(), key=lambda series: -len(series[1]))
    for pattern, names in longest_first:
        is_named = bool(_NAMES_REPLICATE.search(pattern))
        is_long_enough = len(names) >= (_FEWEST_NAMED if is_named else _FEWEST_UNNAMED)
        if not is_long_enough or (pattern in series_in_b and not is_named):
            continue
        row_means = _row_means(table, names)
        if row_means is None:
            continue

        full_sample_weight = _column_near(row_means, table, names)
        are_factors = full_sample_weight is None and _distance(row_means, np.ones(table.row_count)) < _NEAR
        if is_named or full_sample_weight or are_factors:
            return Replicates(pattern, names, are_factors, full_sample_weight)
    return None


def _series(table: Table) -> dict[str, list[str]]:
    """Return the numbered columns' names, by the pattern that matches them."""
    names_by_pattern = defaultdict(list)
    for name in table.columns:
        parts = _NUMBERED_NAME.fullmatch(name)
        if parts:
            names_by_pattern[f"{glob.escape(parts['prefix'])}[0-9]*{glob.escape(parts['suffix'])}"].append(name)
    return names_by_pattern


def _row_means(table: Table, names: Sequence[str]) -> Floats | None:
    """Return each row's mean over the series; None if the values are answers, and no weights."""
    columns = [table.columns[name] for name in names[:_MOST_COMPARED]]
    if not table.row_count or any(looks_categorical(column) for column in columns):
        return None
    values = np.column_stack([column.numbers() for column in columns])
    if np.isinf(values).any() or np.isnan(values).mean() > 0.5:
        return None
    values = np.nan_to_num(values)

    # Whole factors, as from a bootstrap, have both zeros and values above 1. Ratings and yes-or-no answers do not.
    are_small_codes = not (values % 1).any() and values.max() <= _HIGHEST_ANSWER_CODE
    if are_small_codes and (values.min() != 0 or values.max() == 1):
        return None
    return np.asarray(values.mean(axis=1))


def _column_near(row_means: Floats, table: Table, series: Sequence[str]) -> str | None:
    """Return the column outside the series that is nearest to the rows' means, if any is near."""
    distances = {}
    for name, column in table.columns.items():
        if name in series or column.labels:
            continue
        numbers = column.numbers()
        # A constant, such as a wave's number, would be near the mean of any factors.
        is_constant = bool((numbers == numbers[0]).all())
        if not is_constant or is_named_like_weight(name, column):
            distances[name] = _distance(row_means, numbers)
    nearest = min(distances, key=lambda name: distances[name], default=None)
    return nearest if nearest and distances[nearest] < _NEAR else None


def _distance(row_means: Floats, weights: Floats) -> float:
    """Return the median distance of the means from the weights, as a share of them; infinite if most have none."""
    has_weight = np.isfinite(weights) & (weights > 0)
    if has_weight.mean() < 0.5:
        return np.inf
    return float(np.median(np.abs(row_means[has_weight] / weights[has_weight] - 1)))
