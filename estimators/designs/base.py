"""The interface of a design."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Floats, Ints, take
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Code, because

# For each score: None for a total; for a ratio, each row's part in its denominator.
Counted = Sequence[Floats | None]
CERTAIN = 1 - 1e-7
ONE_CLUSTER = because(
    Code.ONE_CLUSTER_IN_A, "the domain lies inside one cluster of Sample A, so its sampling error cannot be estimated"
)
ONE_ROW = because(
    Code.ONE_CLUSTER_IN_A, "the domain has one row in Sample A, so its sampling error cannot be estimated"
)


def rows_df(probabilities: Floats) -> float:
    """For rows drawn one by one. A row that was certain to be drawn says nothing of the variance."""
    if len(probabilities) < 2:
        raise Unavailable(ONE_ROW)
    return max((int((probabilities < CERTAIN).sum()) or len(probabilities)) - 1, 1)


@dataclass(frozen=True)
class SharedScores:
    """Scores that many domains have in common, in the form in which their design uses them."""

    image: Floats
    covariance: Floats


class Design(ABC):
    """Scores `z` come one a line, on `rows`, and are zero on every other row of the design."""

    weights: Floats
    is_table = False  # whether its rows are a population's cells, and not people

    @abstractmethod
    def covariance(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        """Of the totals Σ d z."""

    def covariances(self, rows: Ints, domains: Partition, z: Floats, counted: Counted) -> Floats:
        """`covariance` in each domain."""
        return np.array([self.covariance(*each) for each in _by_domain(rows, domains, z, counted)])

    def cross_covariances(
        self, rows: Ints, domains: Partition, z: Floats, counted: Counted, shared: SharedScores
    ) -> Floats:
        return np.array([self.cross_covariance(*each, shared) for each in _by_domain(rows, domains, z, counted)])

    @abstractmethod
    def share(self, rows: Ints, z: Floats) -> SharedScores: ...

    @abstractmethod
    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats: ...

    @abstractmethod
    def degrees_of_freedom(self, rows: Ints) -> float:
        """Raises `Unavailable` when these rows allow no estimate of their sampling error."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> Floats:
        """Weights for one bootstrap draw."""


def _by_domain(rows: Ints, domains: Partition, z: Floats, counted: Counted) -> Iterator[tuple[Ints, Floats, Counted]]:
    for own in domains.slices:
        yield rows[own], np.ascontiguousarray(z[:, own]), [None if each is None else each[own] for each in counted]


class QuadraticDesign(Design):
    """A design whose variance is t'Qt, with t = d z. Ratios come already linearised."""

    @abstractmethod
    def quadratic(self, rows: Ints, t: Floats) -> Floats:
        """t Q t', at a cost that follows the number of `rows`."""

    @abstractmethod
    def apply(self, t: Floats) -> Floats:
        """t Q, for t on every row."""

    def covariance(self, rows: Ints, z: Floats, counted: Counted) -> Floats:
        return self.quadratic(rows, z * take(self.weights, rows))

    def share(self, rows: Ints, z: Floats) -> SharedScores:
        t = np.zeros((len(z), len(self.weights)))
        t[:, rows] = z * self.weights[rows]
        image = self.apply(t)
        return SharedScores(image * self.weights, image @ t.T)

    def cross_covariance(self, rows: Ints, z: Floats, counted: Counted, shared: SharedScores) -> Floats:
        return z @ take(shared.image, rows).T

    def cross_covariances(
        self, rows: Ints, domains: Partition, z: Floats, counted: Counted, shared: SharedScores
    ) -> Floats:
        return domains.products(z, take(shared.image, rows))
