"""Sums by domain, so that one pass over the arrays serves many domains.

The domains' rows lie end to end in each array: first all of one domain's, then all of the next one's. So if `a` is
the partition of Sample A's rows, `a.sum(weights * y)` holds the weighted total of y in each domain.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints


class Partition:
    """A split of consecutive rows into domains, of which some may be empty.

    No result for one domain depends on the other domains, even in its last bit. A rerun of one domain relies on that.
    """

    def __init__(self, counts: Sequence[int] | Ints) -> None:
        """`counts` holds each domain's number of rows."""
        self.counts = np.asarray(counts, dtype=np.intp)
        self._ends = self.counts.cumsum()
        self._nonempty = self.counts.nonzero()[0]
        self._nonempty_starts = (self._ends - self.counts)[self._nonempty]

    def __len__(self) -> int:
        """Return the number of domains."""
        return len(self.counts)

    @cached_property
    def slices(self) -> list[slice]:
        """Return the slice that picks out each domain's rows."""
        boundaries = [0, *self._ends.tolist()]
        return [slice(start, end) for start, end in pairwise(boundaries)]

    @cached_property
    def domain_of_row(self) -> Ints:
        """Return the position of each row's domain."""
        return np.arange(len(self)).repeat(self.counts)

    def sum(self, values: Floats) -> Floats:
        """Return each domain's sum of the values, which is zero in an empty domain."""
        return self._reduce(np.add, values)

    def mean(self, values: Floats) -> Floats:
        """Return each domain's unweighted mean of the values, which is NaN in an empty domain."""
        return self.sum(values) / self.counts

    def extent(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each domain's least value, and its greatest. NaN is ignored, and a domain with no value gets zero."""
        least = self._reduce(np.fmin, values)
        greatest = self._reduce(np.fmax, values)
        least[np.isnan(least)] = 0
        greatest[np.isnan(greatest)] = 0
        return least, greatest

    def on_rows(self, by_domain: Floats) -> Floats:
        """Return each domain's number repeated on all of its rows. A single domain's number is left to broadcast."""
        return by_domain if len(self.counts) == 1 else by_domain.repeat(self.counts)

    def products(self, left: Floats, right: Floats) -> Floats:
        """Return a matrix for each domain, whose entry (i, j) is the sum of `left[i] * right[j]` over its rows."""
        return np.array([left[:, rows].dot(right[:, rows].T) for rows in self.slices])

    def _reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        # `reduceat` cannot reduce an empty slice, so it is given only the domains that have rows.
        of_nonempty = operation.reduceat(values, self._nonempty_starts)
        if len(self._nonempty) == len(self.counts):
            return of_nonempty
        reduced = np.zeros(len(self))
        reduced[self._nonempty] = of_nonempty
        return reduced
