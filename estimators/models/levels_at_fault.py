"""Names the level of a categorical term that spoils a fit, so that the reason for the failure can say what to change.

Sample A is the probability sample, and Sample B the nonprobability sample. Each function returns text for people,
which is empty if no level is at fault.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.analysis import Model, Rows
from surveyblend.estimators.numerics.arrays import Floats, Ints, take
from surveyblend.estimators.numerics.families import Family

_MOST_LEVELS_NAMED = 3


def level_without_overlap(model: Model, rows: Rows, d: Floats) -> str:
    """Return a clause about the first level that leaves the selection model on these rows without a solution.

    A level's chance of being in B is its number of rows in B over its population, which is the total of A's weights
    `d`. That chance must lie strictly between 0 and 1.
    """
    for factor in model.factors:
        level_count = len(factor.levels)
        population = np.bincount(take(factor.a, rows.a), weights=d, minlength=level_count)
        rows_in_b = np.bincount(take(factor.b, rows.b), minlength=level_count)
        is_in_b = rows_in_b > 0
        in_one_sample_only = (population > 0) != is_in_b
        fills_population = is_in_b & (rows_in_b >= population)
        at_fault = np.flatnonzero(in_one_sample_only | fills_population)
        if not len(at_fault):
            continue

        level = at_fault[0]
        if not rows_in_b[level]:
            return f"{factor.levels[level]} is in Sample A only"
        if not population[level]:
            return f"{factor.levels[level]} is in Sample B only"
        return f"{factor.levels[level]} has as many rows in Sample B as Sample A's weights total, or more"
    return ""


def unseen_level(model: Model, fitted_b: Ints, wanted: Rows) -> str:
    """Return the name of the first level that the `wanted` rows have, and that the fitted rows of B lack."""
    for factor in model.factors:
        wanted_levels = np.union1d(factor.a[wanted.a], factor.b[wanted.b])
        unseen = np.setdiff1d(wanted_levels, factor.b[fitted_b])
        if len(unseen):
            return factor.levels[int(unseen[0])]
    return ""


def level_absent_from_b(model: Model, rows_a: Ints) -> str:
    """Return the name of the first level that these rows of A have, and that the whole of Sample B lacks."""
    for factor in model.factors:
        absent = np.setdiff1d(factor.a[rows_a], factor.b)
        if len(absent):
            return factor.levels[int(absent[0])]
    return ""


def cure_for_separation(model: Model, rows_b: Ints, y: Floats, family: Family) -> str:
    """Return a clause to follow a report of separation, which names the terms and levels at fault and gives the cure.

    A level is at fault if all of its answers `y` are at one limit of the family: no cases, say, or only cases. The
    text never says which limit, since that would disclose the answers.
    """
    terms = []
    levels = []
    for factor in model.factors:
        level_of_row = factor.b[rows_b]
        counts = np.bincount(level_of_row)
        present = np.flatnonzero(counts)
        means = np.bincount(level_of_row, weights=y)[present] / counts[present]
        separating = present[np.isin(means, (family.low, family.high))]
        if len(separating):
            terms.append(factor.term)
            levels += [factor.levels[level] for level in separating]
    if not terms:
        return ""

    named_levels = " and ".join(levels[:_MOST_LEVELS_NAMED])
    if len(levels) > _MOST_LEVELS_NAMED:
        named_levels += f" and {len(levels) - _MOST_LEVELS_NAMED} more"
    return f", by {' and '.join(terms)}: merge {named_levels} with other levels, or drop the term"
