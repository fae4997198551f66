"""Three tests of whether rows are independent: for people in both samples, for repeated people, and for clusters.

A pattern is one combination of values of the variables and the answers. Different people can share a pattern by
chance, so the first two tests ask whether equal rows are more common, or more regular, than chance allows. Each test
asks for an effect that is both significant and large enough to matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.design.row_fingerprints import fingerprints
from surveyblend.inputs.samples import Sample

# People in both samples
_FEWEST_ROWS = 30
_FEWEST_PATTERNS_IN_A_COPY = 4  # with fewer, two samples could have the same counts by chance
_LEAST_SHARED_PART = 0.2  # of the smaller sample

# Repeated people
_FEWEST_PATTERNS_FOR_A_COMMON_FACTOR = 12
_MOST_COPIES_TESTED = 12
_LEAST_REPEATED_PART = 0.05  # of the rows

# Clusters
_LEAST_F_RATIO = 1.2  # about the design effect of the groups


class Patterns(NamedTuple):
    """A sample's distinct rows."""

    keys: Floats  # a number that identifies each pattern, in rising order
    counts: Ints  # how many rows have it


def count_patterns(sample: Sample, answers: Sequence[Floats]) -> Patterns:
    """Return the patterns of the variables and `answers` among the sample's rows in use."""
    hashes = fingerprints(sample, answers)
    hashes.sort()
    starts_a_pattern = np.append(True, hashes[1:] != hashes[:-1])
    starts = np.flatnonzero(starts_a_pattern)
    return Patterns(keys=hashes[starts].astype(float), counts=np.diff(starts, append=len(hashes)))


def samples_share_people(a: Patterns, b: Patterns, population_size: float) -> bool:
    """Return whether far more rows of one sample match rows of the other than independent samples allow.

    With a and b the counts of a pattern, Σ a b pairs of rows match across the samples, and Σ a(a − 1) and Σ b(b − 1)
    match within them. If the samples are independent, the Cauchy-Schwarz inequality bounds the expected first sum by
    the geometric mean of the other two, however each sample was selected. A person who is in both samples adds a
    match across them and none within, so the excess over that bound estimates how many people they share.
    """
    n_a = float(a.counts.sum())
    n_b = float(b.counts.sum())
    if min(n_a, n_b) < _FEWEST_ROWS:
        return False

    are_copies = np.array_equal(a.keys, b.keys) and np.array_equal(a.counts, b.counts)
    if are_copies and len(a.keys) >= _FEWEST_PATTERNS_IN_A_COPY:
        return True

    nearest_in_b = np.minimum(np.searchsorted(b.keys, a.keys), len(b.keys) - 1)
    counts_in_b = np.where(b.keys[nearest_in_b] == a.keys, b.counts[nearest_in_b], 0)
    matches_across = float(a.counts @ counts_in_b)
    bound = np.sqrt(_matches_within(a) * _matches_within(b))

    # About n_a n_b / N people are in both samples by chance. Twice that many are allowed.
    shared_by_chance = 2 * n_a * n_b / population_size
    excess = matches_across - bound - shared_by_chance
    standard_error = np.sqrt(bound * (1 + n_a / n_b / 2 + n_b / n_a / 2))
    return bool(excess > _LEAST_SHARED_PART * min(n_a, n_b) and excess > 3 * standard_error)


def _matches_within(patterns: Patterns) -> float:
    """Return the number of ordered pairs of equal rows. One pair is added, as a small sample may have none."""
    return float(patterns.counts @ (patterns.counts - 1.0)) + 2


def rows_repeat_too_evenly(patterns: Patterns) -> bool:
    """Return whether the patterns' counts show that people were entered several times each.

    People who are entered k times each make a bump: see `sizes_with_a_bump`. If everyone was entered k times, then k
    also divides every count, which shows even where the counts are large.
    """
    counts = patterns.counts
    if len(counts) >= _FEWEST_PATTERNS_FOR_A_COMMON_FACTOR and np.gcd.reduce(counts) > 1:
        return True
    return len(sizes_with_a_bump(counts)) > 0


def sizes_with_a_bump(counts: Ints) -> Ints:
    """Return each k such that more patterns occur k times than independent rows allow. `counts` is by pattern.

    Let n_k be the number of patterns that occur k times. Among independent rows each count is about Poisson, and then
    k! n_k is log-convex whatever the patterns' probabilities are: k n_k² ≤ (k + 1) n_(k−1) n_(k+1). A bump in n_k
    breaks that inequality.
    """
    # The inequality at the largest k reads n_(k+1). Counts above that are pooled, and never read.
    pooled_count = _MOST_COPIES_TESTED + 2
    n = np.bincount(np.minimum(counts, pooled_count), minlength=pooled_count + 1).astype(float)
    k = np.arange(2, _MOST_COPIES_TESTED + 1)

    # The bump must remain when sampling error is counted against it on both sides of the inequality.
    n_at_least = np.maximum(n - 3 * np.sqrt(n), 0)
    n_at_most = n + 2 * np.sqrt(n) + 3
    is_bump = n_at_least[k] ** 2 * k > n_at_most[k - 1] * n_at_most[k + 1] * (k + 1)
    holds_many_rows = k * n[k] > _LEAST_REPEATED_PART * counts.sum()
    return np.asarray(k[is_bump & holds_many_rows])


def groups_answer_alike(outcome: Outcome, group_codes: Ints, significance_level: float) -> bool:
    """Return whether Sample B's answers are more alike within groups than the outcome's covariates explain.

    This is the F test of a one-way analysis of variance, on the residuals r of a linear regression of the answers y on
    the outcome model's columns x. Sample B's variance takes residuals as independent, so it is too small if they share
    a group effect. `group_codes` gives each row's group, and is −1 where that is missing.
    """
    rows = np.flatnonzero(~np.isnan(outcome.b) & (group_codes >= 0))
    x = outcome.model.b.rows(rows)
    y = outcome.b[rows]
    group_of_row = np.unique(group_codes[rows], return_inverse=True)[1]
    group_count = group_of_row.max(initial=0) + 1
    if not 2 <= group_count < len(rows) - x.width:
        return False

    coefficients = np.linalg.pinv(x.plain_gram, 1e-10, hermitian=True).astype(float) @ x.total(y)
    r = y - x.dot(coefficients)
    between_squares = float((np.bincount(group_of_row, r) ** 2 / np.bincount(group_of_row)).sum())
    within_squares = float(r @ r) - between_squares
    if not within_squares > 0:
        # Nothing varies within a group, so any difference between groups that is more than rounding counts.
        return between_squares > 1e-12 * float(y @ y)

    between_df = group_count - 1
    within_df = len(rows) - group_count
    f_ratio = between_squares / between_df / (within_squares / within_df)
    return bool(f_ratio > _LEAST_F_RATIO and special.fdtrc(between_df, within_df, f_ratio) < significance_level)
