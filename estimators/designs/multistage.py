"""Stratified sampling in stages, with or without replacement.

At each stage, units are drawn within groups. The first stage's groups are the strata, and its units are the clusters.
At a later stage, each unit of the stage above is a group. Every group, at every stage, adds to the variance

    P · n/(n−1) · Σ (1 − f) (t − t̄)²

The sum is over the n units drawn in the group. t is a unit's total of a weighted score, t̄ is the group's mean of
those totals, f is the unit's chance of selection at its stage, and P is the chance that the group was itself drawn.
An f of 0 means drawn with replacement. With unequal f in a group, this is Brewer's approximation.

As in every `QuadraticDesign`, Q is the matrix for which t Q t' gives that variance from the rows' weighted scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surveyblend.estimators.designs.base import CERTAIN, ONE_CLUSTER, ONE_ROW, Counted, QuadraticDesign
from surveyblend.estimators.designs.lonely_clusters import LonelyAdjustment
from surveyblend.estimators.designs.unit_totals import (
    partition_by,
    run_starts,
    totals_by_domain_and_unit,
    totals_by_label,
)
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, take
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Code, because

# What to do with a lonely cluster, which was drawn by chance and is the only one in its stratum:
#   fail         refuse the design
#   remove       it adds no variance at the first stage
#   certainty    the same, and its later stages count as though it had been certain to be drawn
#   adjust       it deviates from the mean of all clusters
#   average      its stratum adds the mean variance of the other strata
LonelyPolicy = Literal["fail", "remove", "certainty", "adjust", "average"]

_LONELY_CLUSTER = because(Code.ONE_CLUSTER_IN_A, "a stratum has only one cluster")


@dataclass(frozen=True)
class Units:
    """The units drawn at one stage. They are numbered from 0, in the order of their groups."""

    of_row: Ints  # by row: its unit
    group: Ints  # by unit: its group
    drawn: Ints  # by group: the number of units drawn in it

    @property
    def peers(self) -> Ints:
        """Return, for each unit, the number of units drawn in its group, itself included."""
        return self.drawn[self.group]


def nest(strata: Ints, clusters: Sequence[Ints]) -> list[Units]:
    """Return the units of each stage, from each row's stratum and its code at each stage.

    A code that appears again in another group stands for another unit.
    """
    _, group_of_row = np.unique(strata, return_inverse=True)
    stages = []
    for codes in clusters:
        code_count = int(codes.max()) + 1
        key_of_row = group_of_row.astype(np.int64) * code_count + codes
        key_of_unit, unit_of_row = np.unique(key_of_row, return_inverse=True)
        group_of_unit = key_of_unit // code_count
        stages.append(Units(of_row=unit_of_row, group=group_of_unit, drawn=np.bincount(group_of_unit)))
        group_of_row = unit_of_row
    return stages


def lonely(units: Units, fraction: Floats) -> Bools:
    """Return whether each unit is the only one drawn in its group, without having been certain to be drawn."""
    return np.asarray((units.peers == 1) & (fraction < CERTAIN))


def fractions_in_use(stages: Sequence[Units], fractions: Sequence[Floats]) -> list[Floats]:
    """Return each unit's f at each stage, as the variance uses it.

    One unit drawn from several, such as one person in a household, shows no variance of its own. Its parent then
    counts as drawn with replacement, which takes that variance in and errs on the wide side.
    """
    in_use = [fraction.copy() for fraction in fractions]
    for depth in range(len(stages) - 1, 0, -1):
        units = stages[depth]
        parents_of_lonely = units.group[lonely(units, in_use[depth])]
        in_use[depth - 1][parents_of_lonely] = 0
    return in_use


@dataclass(frozen=True)
class _Stage:
    """One stage's term in the variance: Σ factor · (t − t̄)² over all of its units."""

    units: Units
    fraction: Floats  # by unit: f
    factor: Floats  # by unit: P · n/(n−1) · (1 − f), or 0 where n is 1
    group_factor: Floats  # by group: the sum of its units' factors

    def quadratics(self, rows: Ints, domains: Partition, t: Floats) -> Floats:
        """Return this term of t Q t' within each domain. Only the units with rows in a domain are visited."""
        # From here on a unit, or a group, is listed once for each domain in which it has rows.
        present = totals_by_domain_and_unit(self.units.of_row, len(self.factor), rows, domains, t)
        factor = self.factor[present.unit]
        group_of_unit = self.units.group[present.unit]
        group_starts = run_starts(present.domain * len(self.units.drawn) + group_of_unit)
        groups = group_of_unit[group_starts]

        means = np.add.reduceat(present.totals, group_starts, axis=1) / self.units.drawn[groups]
        units_in_group = np.diff(group_starts, append=len(present.unit))
        deviations = present.totals - np.repeat(means, units_in_group, axis=1)
        from_present = partition_by(present.domain, len(domains)).products(deviations * factor, deviations)

        # A unit with no rows in the domain has a total of zero, and so deviates by its group's mean.
        absent_factor = np.maximum(self.group_factor[groups] - np.add.reduceat(factor, group_starts), 0)
        from_absent = partition_by(present.domain[group_starts], len(domains)).products(means * absent_factor, means)
        return from_present + from_absent

    def times_q(self, t: Floats) -> Floats:
        """Return this term of t Q, for weighted scores on every row."""
        totals = totals_by_label(self.units.of_row, t).totals
        scaled_deviations = self.factor * self._centred_in_groups(totals)
        return self._centred_in_groups(scaled_deviations)[:, self.units.of_row]

    def _centred_in_groups(self, by_unit: Floats) -> Floats:
        means = np.add.reduceat(by_unit, run_starts(self.units.group), axis=1) / self.units.drawn
        return np.asarray(by_unit - means[:, self.units.group])


def _stages_with_variance(
    stages: Sequence[Units], fractions: Sequence[Floats], is_lonely: Bools, policy: LonelyPolicy
) -> list[_Stage]:
    """Return the term of each stage that can add to the variance. `is_lonely` marks the lonely clusters."""
    stratum_count = len(stages[0].drawn)
    chance_of_group = np.ones(stratum_count)  # P

    terms = []
    for depth, (units, fraction) in enumerate(zip(stages, fractions, strict=True)):
        n = units.peers
        chance_of_parent = chance_of_group[units.group]
        factor = chance_of_parent * (1 - fraction) * np.where(n > 1, n / np.maximum(n - 1, 1), 0)
        if depth == 0 and policy == "average":
            factor *= stratum_count / (stratum_count - is_lonely.sum())
        group_factor = np.bincount(units.group, weights=factor).astype(float)
        terms.append(_Stage(units, fraction, factor, group_factor))

        # These units are the next stage's groups.
        chance_of_group = chance_of_parent * fraction
        if depth == 0 and policy == "certainty":
            chance_of_group[is_lonely] = 1.0
        if not chance_of_group.any():  # drawn with replacement, which already takes in the later stages' variance
            break
    return terms


class MultistageDesign(QuadraticDesign):
    """A sample's weights, with its strata and the units drawn at each stage."""

    def __init__(
        self, weights: Floats, stages: Sequence[Units], fractions: Sequence[Floats], policy: LonelyPolicy = "fail"
    ) -> None:
        """`fractions` holds each unit's f, stage by stage. Raise `Unavailable` if `policy` refuses a lonely cluster."""
        fractions = fractions_in_use(stages, fractions)
        clusters = stages[0]
        is_lonely = lonely(clusters, fractions[0])
        nothing_to_average = policy == "average" and is_lonely.all()
        if is_lonely.any() and (policy == "fail" or nothing_to_average):
            raise Unavailable(_LONELY_CLUSTER)

        self.weights = weights
        self._stages = _stages_with_variance(stages, fractions, is_lonely, policy)
        self._lonely_adjustment: LonelyAdjustment | None = None
        if policy == "adjust" and is_lonely.any():
            self._lonely_adjustment = LonelyAdjustment(clusters.of_row, np.where(is_lonely, 1 - fractions[0], 0.0))

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """Return t Q t', for weighted scores on these rows."""
        one_domain = Partition([len(rows)])
        return np.asarray(self._quadratics(rows, one_domain, t)[0])

    def covariances(self, rows: Ints, domains: Partition, z: Floats, counted: Counted) -> Floats:
        """Return the covariance matrix of the scores' weighted totals within each domain, in one pass over the rows."""
        return self._quadratics(rows, domains, z * take(self.weights, rows))

    def _quadratics(self, rows: Ints, domains: Partition, t: Floats) -> Floats:
        covariances = self._stages[0].quadratics(rows, domains, t)
        for stage in self._stages[1:]:
            covariances += stage.quadratics(rows, domains, t)
        if self._lonely_adjustment is not None:
            covariances += self._lonely_adjustment.quadratics(rows, domains, t)
        return covariances

    def times_q(self, t: Floats) -> Floats:
        """Return t Q, for weighted scores on every row."""
        t_q = np.zeros_like(t)
        for stage in self._stages:
            t_q = t_q + stage.times_q(t)
        if self._lonely_adjustment is not None:
            t_q += self._lonely_adjustment.times_q(t)
        return t_q

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return the number of clusters minus the number of strata, among those with any of these rows; at least 1.

        Clusters that were certain to be drawn do not count. If all were, the next stage's units and groups take their
        place. If that is so at every stage, all of the last stage's units count.
        """
        for stage in self._stages:
            sorted_units = np.sort(take(stage.units.of_row, rows))
            units = sorted_units[run_starts(sorted_units)]
            drawn_by_chance = units[stage.fraction[units] < CERTAIN]
            if len(drawn_by_chance):
                break

        if len(units) < 2:
            raise Unavailable(ONE_ROW if len(rows) == 1 else ONE_CLUSTER)
        counted_units = drawn_by_chance if len(drawn_by_chance) else units
        group_count = len(run_starts(stage.units.group[counted_units]))
        return max(len(counted_units) - group_count, 1)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Return Rao-Wu bootstrap weights.

        Each stage draws n − 1 times, with replacement, from each group's n units. A unit's multiplier follows the
        number of times that it was drawn, rescaled so that the stage adds just its own term of the variance.
        """
        weights = self.weights.copy()
        # The earlier stages' multipliers inflate a later stage's variance by their expected square.
        mean_square = np.ones(len(self._stages[0].units.drawn))
        for stage in self._stages:
            units = stage.units
            n = units.peers
            mean_square = mean_square[units.group]

            relative_count = _times_redrawn(units, rng) * n / np.maximum(n - 1, 1)  # mean 1 and variance 1, if n > 1
            variance = stage.factor * (n - 1) / n / mean_square
            multiplier = 1 + np.sqrt(variance) * (relative_count - 1)
            weights *= multiplier[units.of_row]
            mean_square = mean_square * (1 + variance)

        if self._lonely_adjustment is not None:
            weights *= self._lonely_adjustment.bootstrap_multipliers(rng)
        return np.maximum(weights, 0)


def _times_redrawn(units: Units, rng: np.random.Generator) -> Ints:
    """Return how often each unit comes up in n − 1 draws, with replacement, from its group's n units."""
    first_unit_of_group = run_starts(units.group)
    group_of_draw = np.repeat(np.arange(len(first_unit_of_group)), units.drawn - 1)
    unit_of_draw = first_unit_of_group[group_of_draw] + rng.integers(units.drawn[group_of_draw])
    return np.bincount(unit_of_draw, minlength=len(units.group))
