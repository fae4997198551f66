"""The interface of a survey design.

Every estimator is linearised: its sampling error is that of a weighted total Σ d z, where d is a row's weight and z
is the estimator's score on that row. So a design need only give the covariances of such totals.

The methods have these arguments in common:

    rows       positions in the design; every score is zero on all other rows
    z          an array of scores by `rows`: each line of it is one estimator's score
    counted    for each score, None if it is a total's; if it is a ratio's, each row's part in the denominator
    domains    a split of `rows` into domains, whose rows lie end to end

Only replicate weights read `counted`, because they compute a ratio's denominator again in each replicate.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Floats, Ints, take
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Code, because

Counted = Sequence[Floats | None]

CERTAIN = 1 - 1e-7  # a unit with at least this chance of selection counts as certain to be drawn

ONE_CLUSTER = because(
    Code.ONE_CLUSTER_IN_A, "the domain lies inside one cluster of Sample A, so its sampling error cannot be estimated"
)
ONE_ROW = because(
    Code.ONE_CLUSTER_IN_A, "the domain has one row in Sample A, so its sampling error cannot be estimated"
)


def rows_df(probabilities: Floats) -> float:
    """Return the degrees of freedom of rows that were drawn one by one, with these chances of selection.

    A row that was certain to be drawn says nothing of the variance, so it counts only if all of the rows were.
    """
    if len(probabilities) < 2:
        raise Unavailable(ONE_ROW)
    drawn_by_chance = int((probabilities < CERTAIN).sum())
    informative_rows = drawn_by_chance or len(probabilities)
    return max(informative_rows - 1, 1)


class ScoresOnRows(NamedTuple):
    """Scores, with the rows that they are on."""

    rows: Ints
    z: Floats


@dataclass(frozen=True)
class SharedScores:
    """Scores that many domains have in common, such as those of a fit that they all borrow.

    A design prepares them once, so that a domain's covariance with them costs only the domain's own rows.
    """

    prepared: Floats  # one line for each score, in a form that only the design that made it can read
    covariance: Floats  # of these scores' totals with each other


class Design(ABC):
    """A sample's weights, and the way in which the sample was drawn."""

    weights: Floats  # d, on every row
    is_table = False  # whether the rows are the cells of a population table, and not people

    @abstractmethod
    def covariance(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        """Return the covariance matrix of the scores' totals Σ d z."""

    def covariances(self, rows: Ints, domains: Partition, z: Floats, counted: Counted) -> Floats:
        """Return `covariance` within each domain, as an array of domains by scores by scores."""
        parts = _split_by_domain(rows, domains, z, counted)
        return np.array([self.covariance(part.rows, part.z, part.counted) for part in parts])

    @abstractmethod
    def share(self, rows: Ints, z: Floats) -> SharedScores:
        """Return these scores of totals, prepared for many calls of `cross_covariance`."""

    @abstractmethod
    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        """Return the covariance of each score's total with each shared score's total."""

    def cross_covariances(
        self, rows: Ints, domains: Partition, z: Floats, counted: Counted, shared: SharedScores
    ) -> Floats:
        """Return `cross_covariance` within each domain, as an array of domains by scores by shared scores."""
        parts = _split_by_domain(rows, domains, z, counted)
        return np.array([self.cross_covariance(part.rows, part.z, part.counted, shared) for part in parts])

    @abstractmethod
    def degrees_of_freedom(self, rows: Ints) -> float:
        """Return the degrees of freedom of a variance from these rows. Raise `Unavailable` if they can give none."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> Floats:
        """Return every row's weight in one bootstrap draw."""


class QuadraticDesign(Design):
    """A design whose covariance is a quadratic form, t Q t', in the weighted scores t = d z.

    Q is a symmetric matrix of rows by rows, which a subclass need not store. A ratio's score comes already linearised,
    so `counted` is not needed.
    """

    @abstractmethod
    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """Return t Q t', for t on `rows`. The cost must depend on their number, and not on the whole design's size."""

    @abstractmethod
    def times_q(self, t: Floats) -> Floats:
        """Return t Q, for t on every row of the design."""

    def covariance(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        """Return the covariance matrix of the scores' totals Σ d z."""
        return self.quadratic(rows, z * take(self.weights, rows))

    def share(self, rows: Ints, z: Floats) -> SharedScores:
        """Return the scores prepared as d · (t Q), whose inner product with any other score z is their covariance."""
        t = np.zeros((len(z), len(self.weights)))
        t[:, rows] = z * self.weights[rows]
        t_q = self.times_q(t)
        return SharedScores(prepared=t_q * self.weights, covariance=t_q @ t.T)

    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        """Return the covariance of each score's total with each shared score's total."""
        return z @ take(shared.prepared, rows).T

    def cross_covariances(
        self, rows: Ints, domains: Partition, z: Floats, counted: Counted, shared: SharedScores
    ) -> Floats:
        """Return `cross_covariance` within each domain, in one pass over the rows."""
        return domains.products(z, take(shared.prepared, rows))


class _DomainScores(NamedTuple):
    rows: Ints
    z: Floats
    counted: Counted


def _split_by_domain(rows: Ints, domains: Partition, z: Floats, counted: Counted) -> Iterator[_DomainScores]:
    for in_domain in domains.slices:
        yield _DomainScores(
            rows=rows[in_domain],
            # A contiguous copy is rounded just as the domain would be if it were estimated alone.
            z=np.ascontiguousarray(z[:, in_domain]),
            counted=[None if parts is None else parts[in_domain] for parts in counted],
        )
