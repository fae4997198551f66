"""Stratified sampling in stages, with or without replacement. Unequal fractions give Brewer's approximation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surveyblend.estimators.designs.base import CERTAIN, ONE_CLUSTER, ONE_ROW, Counted, QuadraticDesign
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, take
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Code, because

LonelyPolicy = Literal["fail", "remove", "certainty", "adjust", "average"]


@dataclass(frozen=True)
class Units:
    """The units drawn at one stage, numbered in order of their group: a stratum, or a unit of the stage above."""

    of_row: Ints
    group: Ints
    drawn: Ints  # the number of units in each group

    @property
    def peers(self) -> Ints:
        """For each unit, the number drawn in its group."""
        return self.drawn[self.group]


def nest(strata: Ints, clusters: Sequence[Ints]) -> list[Units]:
    """Number the units of each stage. A code that repeats in another group is another unit."""
    stages, groups = [], np.unique(strata, return_inverse=True)[1]
    for codes in clusters:
        span = int(codes.max()) + 1
        keys, of_row = np.unique(groups.astype(np.int64) * span + codes, return_inverse=True)
        stages.append(Units(of_row, keys // span, np.bincount(keys // span)))
        groups = of_row
    return stages


def fractions_in_use(stages: Sequence[Units], fractions: Sequence[Floats]) -> list[Floats]:
    """Each unit's sampling fraction, as the variance uses it.

    One unit drawn from several, such as one person a household, shows no variance of its own. Its parent then
    counts as drawn with replacement, which takes that variance in and errs on the wide side.
    """
    used = [fraction.copy() for fraction in fractions]
    for depth in range(len(stages) - 1, 0, -1):
        used[depth - 1][stages[depth].group[lonely(stages[depth], used[depth])]] = 0
    return used


def lonely(units: Units, fraction: Floats) -> Bools:
    return np.asarray((units.peers == 1) & (fraction < CERTAIN))


@dataclass(frozen=True)
class _Stage:
    """Adds Σ factor · (t − its group's mean)² over the units' totals t."""

    units: Units
    fraction: Floats
    factor: Floats
    group_factor: Floats

    def quadratics(self, rows: Ints, domains: Partition, t: Floats) -> Floats:
        domain, units, totals = self.unit_totals(rows, domains, t)
        starts = _starts(domain * len(self.units.drawn) + self.units.group[units])
        groups, factor = self.units.group[units[starts]], self.factor[units]
        means = np.add.reduceat(totals, starts, axis=1) / self.units.drawn[groups]
        deviations = totals - np.repeat(means, np.diff(starts, append=len(units)), axis=1)
        # Units with no rows here have a total of zero, and so deviate by the mean.
        absent = np.maximum(self.group_factor[groups] - np.add.reduceat(factor, starts), 0)
        by_unit, by_group = (Partition(np.bincount(each, minlength=len(domains))) for each in (domain, domain[starts]))
        return by_unit.products(deviations * factor, deviations) + by_group.products(means * absent, means)

    def unit_totals(self, rows: Ints, domains: Partition, t: Floats) -> tuple[Ints, Ints, Floats]:
        """For each unit with rows in a domain: the domain, the unit, and its total there."""
        keys, totals = _sum_by(domains.domain_of_row * len(self.factor) + take(self.units.of_row, rows), t)
        return keys // len(self.factor), keys % len(self.factor), totals

    def apply(self, t: Floats) -> Floats:
        return self._centred(self.factor * self._centred(_sum_by(self.units.of_row, t)[1]))[:, self.units.of_row]

    def _centred(self, totals: Floats) -> Floats:
        means = np.add.reduceat(totals, _starts(self.units.group), axis=1) / self.units.drawn
        return np.asarray(totals - means[:, self.units.group])


class MultistageDesign(QuadraticDesign):
    def __init__(
        self, weights: Floats, stages: Sequence[Units], fractions: Sequence[Floats], policy: LonelyPolicy = "fail"
    ) -> None:
        """`fractions` holds each unit's chance of selection at its stage; 0 means with replacement."""
        self.weights = weights
        fractions = fractions_in_use(stages, fractions)
        alone = lonely(stages[0], fractions[0])
        if alone.any() and (policy == "fail" or (policy == "average" and alone.all())):
            raise Unavailable(because(Code.ONE_CLUSTER_IN_A, "a stratum has only one cluster"))
        # Under "adjust" a lonely cluster deviates from the mean of all clusters.
        self._adjusted = alone * (1 - fractions[0]) if policy == "adjust" and alone.any() else None
        self._stages: list[_Stage] = []
        reach = np.ones(len(stages[0].drawn))  # the chance that a unit's group was itself drawn
        for depth, (units, fraction) in enumerate(zip(stages, fractions, strict=True)):
            n, reach = units.peers, reach[units.group]
            factor = reach * (1 - fraction) * np.where(n > 1, n / np.maximum(n - 1, 1), 0)
            if depth == 0 and policy == "average":
                factor *= len(units.drawn) / (len(units.drawn) - alone.sum())
            self._stages.append(_Stage(units, fraction, factor, np.bincount(units.group, factor).astype(float)))
            reach = np.where(alone, 1.0, fraction) if depth == 0 and policy == "certainty" else reach * fraction
            if not reach.any():
                break

    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        return np.asarray(self._quadratics(rows, Partition([len(rows)]), t)[0])

    def covariances(self, rows: Ints, domains: Partition, z: Floats, counted: Counted) -> Floats:
        return self._quadratics(rows, domains, z * take(self.weights, rows))

    def _quadratics(self, rows: Ints, domains: Partition, t: Floats) -> Floats:
        total = self._stages[0].quadratics(rows, domains, t)
        for stage in self._stages[1:]:
            total += stage.quadratics(rows, domains, t)
        if self._adjusted is not None:
            domain, units, totals = self._stages[0].unit_totals(rows, domains, t)
            for at, own in enumerate(Partition(np.bincount(domain, minlength=len(domains))).slices):
                mean, factor = totals[:, own].sum(axis=1) / len(self._adjusted), self._adjusted[units[own]]
                deviations, absent = totals[:, own] - mean[:, None], self._adjusted.sum() - factor.sum()
                total[at] += (deviations * factor) @ deviations.T + np.outer(mean, mean) * absent
        return total

    def apply(self, t: Floats) -> Floats:
        image = sum((stage.apply(t) for stage in self._stages), np.zeros_like(t))
        if self._adjusted is not None:
            of_row = self._stages[0].units.of_row
            totals = _sum_by(of_row, t)[1]
            scaled = self._adjusted * (totals - totals.mean(axis=1, keepdims=True))
            image += (scaled - scaled.mean(axis=1, keepdims=True))[:, of_row]
        return image

    def degrees_of_freedom(self, rows: Ints) -> float:
        """Clusters minus strata, of those with rows here and drawn by chance; if none was, the next stage's."""
        for stage in self._stages:
            ordered = np.sort(take(stage.units.of_row, rows))
            units = ordered[_starts(ordered)]
            if len(by_chance := units[stage.fraction[units] < CERTAIN]):
                break
        if len(units) < 2:
            raise Unavailable(ONE_ROW if len(rows) == 1 else ONE_CLUSTER)
        units = by_chance if len(by_chance) else units
        return max(len(units) - len(_starts(stage.units.group[units])), 1)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Rao-Wu: n − 1 draws from each group's n units, rescaled so that each stage adds its own variance."""
        weights, second_moment = self.weights.copy(), np.ones(len(self._stages[0].units.drawn))
        for stage in self._stages:
            units, second_moment = stage.units, second_moment[stage.units.group]
            first, n = _starts(units.group), units.peers
            groups = np.repeat(np.arange(len(first)), units.drawn - 1)
            times = np.bincount(first[groups] + rng.integers(units.drawn[groups]), minlength=len(n))
            variance = stage.factor * (n - 1) / n / second_moment
            weights *= (1 + np.sqrt(variance) * (times * n / np.maximum(n - 1, 1) - 1))[units.of_row]
            second_moment = second_moment * (1 + variance)
        if self._adjusted is not None:
            swing = np.sqrt(self._adjusted) * rng.choice([-1.0, 1.0], len(self._adjusted))
            weights *= (1 + swing - swing.mean())[self._stages[0].units.of_row]
        return np.maximum(weights, 0)


def _starts(ordered: Ints) -> Ints:
    """Where each run of equal values begins."""
    begins = np.ones(len(ordered), dtype=bool)
    begins[1:] = ordered[1:] != ordered[:-1]
    return begins.nonzero()[0]


def _sum_by(labels: Ints, t: Floats) -> tuple[Ints, Floats]:
    if (labels[1:] < labels[:-1]).any():
        order = labels.argsort(kind="stable")
        labels, t = labels[order], t.take(order, axis=1)
    starts = _starts(labels)
    return (labels, t) if len(starts) == len(labels) else (labels[starts], np.add.reduceat(t, starts, axis=1))
