"""Adds weighted scores up over the rows of each sampling unit, such as a cluster.

Weighted scores `t` are an array of scores by rows. The sums work by sorting, so that their cost depends on the number
of rows given, and not on the number of units in the whole design.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints, take
from surveyblend.estimators.numerics.partition import Partition


class LabelTotals(NamedTuple):
    """The scores' totals for each label that occurs."""

    labels: Ints  # in ascending order
    totals: Floats  # scores by labels


class UnitTotals(NamedTuple):
    """The scores' totals for each pair of a domain and a unit that has rows in it, sorted by domain and then unit."""

    domain: Ints  # of each pair
    unit: Ints  # of each pair
    totals: Floats  # scores by pairs


def run_starts(ordered: Ints) -> Ints:
    """Return the position at which each run of equal values begins."""
    begins_run = np.ones(len(ordered), dtype=bool)
    begins_run[1:] = ordered[1:] != ordered[:-1]
    return begins_run.nonzero()[0]


def totals_by_label(labels: Ints, t: Floats) -> LabelTotals:
    """Return the totals of `t` over the rows that have each label. `labels` has one label for each row."""
    is_unsorted = (labels[1:] < labels[:-1]).any()
    if is_unsorted:
        order = labels.argsort(kind="stable")
        labels = labels[order]
        t = t.take(order, axis=1)

    starts = run_starts(labels)
    if len(starts) == len(labels):  # no label repeats, so there is nothing to add
        return LabelTotals(labels, t)
    return LabelTotals(labels[starts], np.add.reduceat(t, starts, axis=1))


def totals_by_domain_and_unit(
    unit_of_row: Ints, unit_count: int, rows: Ints, domains: Partition, t: Floats
) -> UnitTotals:
    """Return each unit's totals of `t` within each domain.

    `unit_of_row` spans the whole design, while `t` is on `rows` alone, which `domains` splits into domains.
    """
    pair_of_row = domains.domain_of_row * unit_count + take(unit_of_row, rows)
    pairs, totals = totals_by_label(pair_of_row, t)
    return UnitTotals(domain=pairs // unit_count, unit=pairs % unit_count, totals=totals)


def partition_by(domain: Ints, domain_count: int) -> Partition:
    """Return the split into domains of things whose domains are these, in ascending order."""
    return Partition(np.bincount(domain, minlength=domain_count))
