"""Domains as an array axis: their rows lie end to end, and a sum over rows gives one number for each domain."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints


class Partition:
    """No result for one domain depends on the others, to the last bit: a rerun of one domain relies on that."""

    def __init__(self, counts: Sequence[int] | Ints) -> None:
        self.counts = np.asarray(counts, dtype=np.intp)
        self._ends = self.counts.cumsum()
        self._filled = self.counts.nonzero()[0]
        self._starts = (self._ends - self.counts)[self._filled]

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *self._ends.tolist()])]

    @cached_property
    def domain_of_row(self) -> Ints:
        return np.arange(len(self)).repeat(self.counts)

    def sum(self, values: Floats) -> Floats:
        return self._reduce(np.add, values)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / self.counts

    def extent(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest, ignoring NaN; zero where a domain has no other value."""
        low, high = self._reduce(np.fmin, values), self._reduce(np.fmax, values)
        low[np.isnan(low)] = high[np.isnan(high)] = 0
        return low, high

    def each(self, by_domain: Floats) -> Floats:
        """For each row, its domain's number. One domain's is left to broadcast."""
        return by_domain if len(self.counts) == 1 else by_domain.repeat(self.counts)

    def products(self, left: Floats, right: Floats) -> Floats:
        """left right' over each domain's rows; both hold one variable a line."""
        return np.array([left[:, rows].dot(right[:, rows].T) for rows in self.slices])

    def _reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        if len(self._filled) == len(self.counts):
            return operation.reduceat(values, self._starts)
        reduced = np.zeros(len(self))
        reduced[self._filled] = operation.reduceat(values, self._starts)
        return reduced
