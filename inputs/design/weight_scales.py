"""Warns of weights in Sample A that seem to be on two scales, as when part of a file was never weighted up.

The logarithms of the weights are split into a *light* and a *heavy* group, where that leaves the least variance within
the groups. An honest design can have two such groups: a take-all stratum has weights of 1, beside others of hundreds.
But its light weights are inverse probabilities, so they are not under 1, and a stratum or variable tells its groups
apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.design.combined_columns import crossed_codes
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.column_lists import combined_name
from surveyblend.inputs.values.categories import Categories

_FEWEST_ROWS_IN_A_GROUP = 5
_LEAST_LIGHT_SHARE = 0.04  # of the rows; a few outliers are often given a weight of 1 on purpose
# The distance between the groups, in standard deviations of the wider. Splitting a bell gives 2.7, and a plateau 3.5.
_LEAST_SEPARATION = 4.5

# The ratio of the groups' typical weights. Oversampling seldom passes the second, and seldom takes nearly everyone.
_LEAST_RATIO_ABOVE_CERTAINTY = 15
_LEAST_RATIO = 40
LARGEST_CERTAINTY_WEIGHT = 2  # a unit taken for certain has 1, or somewhat more to allow for nonresponse

# The light weights are no inverse probabilities if over this share of them are under 1 by more than rounding.
_MOST_UNDER_ONE = 0.2
_ONE_LESS_ROUNDING = 0.98
_LARGEST_NORMALISED_MEAN = 2

# A variable tells the groups apart if it misplaces fewer rows than this share of the smaller group.
_MOST_MISPLACED = 0.25
_FEWEST_ROWS_IN_A_CELL = 5  # on average; smaller cells would tell any groups apart
_MOST_ROWS_OF_B_PER_PERSON = 1.2  # in a part of the population, by Sample A's weights


class _Groups(NamedTuple):
    """Two groups of weights that lie well apart."""

    is_light: Bools
    light_weight: float  # the geometric mean
    heavy_weight: float


class _Cells(NamedTuple):
    """A way to divide one wave's rows, with codes from 0."""

    a: Ints
    b: Ints  # empty if Sample B cannot be divided so


def two_scale_findings(samples: Samples, place: str) -> list[Finding]:
    """Return a warning for the first wave whose weights seem to be on two scales; or else nothing."""
    for rows in samples.kept_rows_by_wave:
        weights = samples.design.weights[rows]
        if weights.mean() < _LARGEST_NORMALISED_MEAN:  # only rescaling makes such weights count people
            weights = weights * samples.rescaling[rows]

        groups = _two_groups(weights)
        cause = _why_not_by_design(samples, rows, weights, groups) if groups else None
        if groups and cause:
            message = (
                f"{place}: {groups.is_light.mean():.0%} of the weights are near {_rounded(groups.light_weight)} and "
                f"the rest near {_rounded(groups.heavy_weight)}, {groups.heavy_weight / groups.light_weight:,.0f} "
                f"times apart, and {cause}. Are parts of the file in other units, or not weighted up? The light rows "
                "count for almost nothing. Correct probability.weight; or, if they were sampled at a far higher rate, "
                "name their stratum in probability.strata."
            )
            subject = combined_name(samples.design.settings.weight)
            return [Finding("warning", message, code="weights_far_apart", subject=subject)]
    return []


def _rounded(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 10 else f"{weight:.2g}"


def _two_groups(weights: Floats) -> _Groups | None:
    """Return the best split of the weights, by Otsu's method; None unless its groups are distinct and far apart."""
    row_count = len(weights)
    if row_count < 2 * _FEWEST_ROWS_IN_A_GROUP or weights.max() < _LEAST_RATIO_ABOVE_CERTAINTY * weights.min():
        return None

    # Each array has an entry for each place at which the sorted weights could be split.
    logs = np.log(np.sort(weights))
    light_counts = np.arange(1, row_count)
    light_sums = logs.cumsum()[:-1]
    light_means = light_sums / light_counts
    heavy_means = (logs.sum() - light_sums) / (row_count - light_counts)
    light_shares = light_counts / row_count
    between_variances = light_shares * (1 - light_shares) * (heavy_means - light_means) ** 2

    best = between_variances.argmax()
    distance = heavy_means[best] - light_means[best]
    wider_spread = max(group.std() for group in np.split(logs, [light_counts[best]]))
    smaller_count = min(light_counts[best], row_count - light_counts[best])
    if smaller_count < _FEWEST_ROWS_IN_A_GROUP or light_shares[best] < _LEAST_LIGHT_SHARE:
        return None
    if distance < _LEAST_SEPARATION * wider_spread:
        return None

    light_weight, heavy_weight = np.exp([light_means[best], heavy_means[best]])
    least_ratio = _LEAST_RATIO_ABOVE_CERTAINTY if light_weight <= LARGEST_CERTAINTY_WEIGHT else _LEAST_RATIO
    if heavy_weight < least_ratio * light_weight:
        return None
    return _Groups(weights < np.sqrt(light_weight * heavy_weight), light_weight, heavy_weight)


def _why_not_by_design(samples: Samples, rows: Ints, weights: Floats, groups: _Groups) -> str | None:
    """Return the words for why no design would give these groups; None if one may have."""
    settings = samples.design.settings
    share_under_one = (weights[groups.is_light] < _ONE_LESS_ROUNDING).mean()
    # Calibration can take a weight of 1 a little lower, and so can rescaling the weights of a take-all stratum.
    may_be_adjusted = settings.calibrated_on or settings.fpc or np.ptp(weights[groups.is_light]) == 0
    is_near_one = groups.light_weight > 1 / LARGEST_CERTAINTY_WEIGHT
    if share_under_one > _MOST_UNDER_ONE and not (may_be_adjusted and is_near_one):
        return "many are under 1, which no chance of selection gives"

    if settings.sampling or settings.joint_probabilities:  # each unit has a chance of its own
        return None
    for cells in _ways_to_divide(samples, rows, groups):
        if _tells_groups_apart(cells, weights, groups.is_light):
            return None
    return "no stratum or variable accounts for that"


def _ways_to_divide(samples: Samples, rows: Ints, groups: _Groups) -> Iterator[_Cells]:
    """Yield the strata, each variable, and all the categorical variables together."""
    strata = samples.design.strata
    if strata is not None:
        yield _Cells(strata.codes[rows], b=rows[:0])

    rows_b = samples.b.in_use.rows
    rows_b = rows_b[samples.waves(samples.b)[rows_b] == samples.waves(samples.a)[rows[0]]]
    categorical_codes = []  # each has Sample A's rows and then Sample B's
    for name, column in samples.a.variables.items():
        in_a = column.values
        in_b = samples.b.variables[name].values
        if isinstance(in_a, Categories) and isinstance(in_b, Categories):
            categorical_codes.append(np.append(in_a.codes[rows], in_b.codes[rows_b]) + 1)
            yield _Cells(*np.split(categorical_codes[-1], [len(rows)]))
        elif not isinstance(in_a, Categories) and not isinstance(in_b, Categories):
            yield from _cut_at_either_end(in_a[rows], in_b[rows_b], int(groups.is_light.sum()))

    if len(categorical_codes) > 1:
        yield _Cells(*np.split(crossed_codes(categorical_codes), [len(rows)]))


def _cut_at_either_end(in_a: Floats, in_b: Floats, light_count: int) -> Iterator[_Cells]:
    """Yield the divisions that set apart the `light_count` lowest, and then highest, of Sample A's values."""
    for sign in (1, -1):
        cut = np.sort(sign * in_a)[light_count - 1]
        yield _Cells((sign * in_a <= cut).astype(int), (sign * in_b <= cut).astype(int))


def _tells_groups_apart(cells: _Cells, weights: Floats, is_light: Bools) -> bool:
    """Return whether nearly every row is in a cell of its own group, and Sample B fits into the light cells."""
    cell_count = max(cells.a.max(), cells.b.max(initial=0)) + 1
    light_rows = np.bincount(cells.a[is_light], minlength=cell_count)
    heavy_rows = np.bincount(cells.a[~is_light], minlength=cell_count)
    misplaced_rows = np.minimum(light_rows, heavy_rows).sum()

    are_strata = not len(cells.b)  # the study declares those, however small they are
    are_too_small = np.count_nonzero(light_rows + heavy_rows) * _FEWEST_ROWS_IN_A_CELL > len(weights)
    if misplaced_rows > _MOST_MISPLACED * min(light_rows.sum(), heavy_rows.sum()) or (are_too_small and not are_strata):
        return False

    is_light_cell = light_rows > heavy_rows
    people_in_light_cells = weights[is_light_cell[cells.a]].sum()
    return bool(is_light_cell[cells.b].sum() <= _MOST_ROWS_OF_B_PER_PERSON * people_in_light_cells)
