"""Tests of whether Sample A's rows are copies of each other, by an id or with none.

Copies need not be equal, since imputed values differ between them. A pattern is one combination of some columns'
values. If everyone is in the file k times, then k divides the count of every pattern of the columns that were not
imputed. A design can do that too, by drawing k people in each stratum or cluster. So the tests are given *units*, the
groups whose sizes the design may have fixed, and only the columns that vary within them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.design.dependence_statistics import sizes_with_a_bump
from surveyblend.inputs.design.ids_in_a import Repeats
from surveyblend.inputs.design.row_fingerprints import Fingerprints, as_bits, with_column
from surveyblend.inputs.values.categories import Categories, Values

# Strata that the study does not declare can have equal sizes too, but there are seldom so many.
_FEWEST_PATTERNS_OF_COVARIATES = 100
_FEWEST_PATTERNS_WITH_ANSWERS = 30
_FEWEST_PATTERNS_IN_A_BUMP = 60
# Where patterns are few, their counts must be as irregular as sampling makes them, and not a handful of quotas.
_FEWEST_DISTINCT_COUNTS = 6
_CHANCE_OF_COMMON_FACTOR = 1e-4
_PRIME_FACTORS = (2, 3, 5, 7)  # one of them divides every usual number of imputations

# Rows that share an id are alike if they differ by under this part of what other rows do, by this many standard errors.
_MOST_RELATIVE_DISTANCE = 0.5
_LEAST_Z = 4


@dataclass(frozen=True)
class RowContents:
    """What the rows in question hold. Each array has an entry for each of them."""

    waves: Ints
    units: Ints  # none spans two waves
    weights: Floats
    covariates: list[Values]  # those that vary within units
    answers: list[Values]  # likewise


def varies_within(values: Values, first_row_of_own_unit: Ints) -> bool:
    """Return whether some row differs from the first row of its unit."""
    bits = as_bits(values)
    return bool((bits != bits[first_row_of_own_unit]).any())


def copies_of_everyone(rows: RowContents) -> int:
    """Return how many times everyone seems to be in the file; 1 if nothing shows more."""
    design_cells = _refined(rows.units.astype(np.uint64), [rows.weights])
    cell_counts = _counts(design_cells)
    if np.gcd.reduce(cell_counts) == 1:  # copies share their unit and weight, so most samples stop here
        return 1

    unit_count = int(rows.units.max()) + 1
    covariate_patterns = _refined(design_cells, rows.covariates)
    counts = _counts(covariate_patterns)
    if rows.covariates and len(counts) - unit_count >= _FEWEST_PATTERNS_OF_COVARIATES and np.gcd.reduce(counts) > 1:
        return int(np.gcd.reduce(counts))

    counts = _counts(_refined(covariate_patterns, rows.answers))
    if rows.answers and len(counts) - unit_count >= _FEWEST_PATTERNS_WITH_ANSWERS and np.gcd.reduce(counts) > 1:
        return int(np.gcd.reduce(counts))

    return _copies_in_unimputed_columns(design_cells, [*rows.covariates, *rows.answers])


def _copies_in_unimputed_columns(design_cells: Fingerprints, columns: Sequence[Values]) -> int:
    """Return the common factor of the counts, after splitting the cells by every column that leaves them one.

    Among independent rows, each part that is split off is a multiple of k with a chance of about 1/k. Return 1 unless
    the parts are too many for chance.
    """
    cell_counts = _counts(design_cells)
    value_counts = [_counts(as_bits(values)) for values in columns]
    # A column that passes by luck would keep out those after it. That is least likely of one with many values.
    most_values_first = sorted(zip(columns, value_counts, strict=True), key=lambda pair: -len(pair[1]))

    for factor in _PRIME_FACTORS:
        if (cell_counts % factor).any():
            continue
        patterns = design_cells
        for values, own_counts in most_values_first:
            if (own_counts % factor).any():
                continue
            split_patterns = with_column(patterns, values)
            if not (_counts(split_patterns) % factor).any():
                patterns = split_patterns

        counts = _counts(patterns)
        chance = float(factor) ** (len(cell_counts) - len(counts))
        if chance < _CHANCE_OF_COMMON_FACTOR and len(np.unique(counts)) >= _FEWEST_DISTINCT_COUNTS:
            return int(np.gcd.reduce(counts))
    return 1


def equal_rows_recur(rows: RowContents, *, weights_vary_within_units: bool) -> bool:
    """Return whether far too many patterns occur just k times, as when some people were entered k times."""
    if not rows.covariates or not rows.answers:
        return False

    columns = [*rows.covariates, *rows.answers]
    if weights_vary_within_units:
        columns.append(rows.weights)
    counts = _counts(_refined(rows.waves.astype(np.uint64), columns))
    return any(np.count_nonzero(counts == size) >= _FEWEST_PATTERNS_IN_A_BUMP for size in sizes_with_a_bump(counts))


def _refined(patterns: Fingerprints, columns: Sequence[Values]) -> Fingerprints:
    for values in columns:
        patterns = with_column(patterns, values)
    return patterns


def _counts(patterns: Fingerprints) -> Ints:
    return np.unique(patterns, return_counts=True)[1]


def repeats_are_alike(repeats: Repeats, columns: Sequence[Values]) -> bool:
    """Return whether the rows that share an id are so alike in these columns that they must be one person's.

    Each repeat is compared with its id's first row, and with the next id's first row. That neighbour shares whatever
    the file is sorted by, so numbers that merely start again in each household or year show no likeness.
    """
    first_rows, position_of_person = np.unique(repeats.first_rows, return_inverse=True)
    neighbours = np.roll(first_rows, -1)[position_of_person]

    own_distances = _distances(columns, repeats.rows, repeats.first_rows)
    neighbour_distances = _distances(columns, repeats.rows, neighbours)
    gains = np.bincount(position_of_person, neighbour_distances - own_distances)

    is_large = own_distances.sum() < _MOST_RELATIVE_DISTANCE * neighbour_distances.sum()
    is_significant = gains.sum() > _LEAST_Z * np.sqrt(gains @ gains)
    return bool(is_large and is_significant)


def _distances(columns: Sequence[Values], rows: Ints, other_rows: Ints) -> Floats:
    """Return each pair's distance. A column adds at most 1, for another level or a standard deviation apart."""
    distances = np.zeros(len(rows))
    for values in columns:
        if isinstance(values, Categories):
            distances += values.codes[rows] != values.codes[other_rows]
            continue
        is_known = np.isfinite(values)
        spread = values[is_known].std() if is_known.any() else 0.0
        if spread > 0:
            known_values = np.where(is_known, values, np.nan)
            gaps = np.abs(known_values[rows] - known_values[other_rows]) / spread
            distances += np.nan_to_num(np.minimum(gaps, 1))  # a blank is evidence of nothing
    return distances
