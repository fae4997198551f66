"""Each row of A's nearest rows of B. Rows that tie with the last of them count too, so that no order can matter."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Floats


def nearest(wanted: Floats, points: Floats, counts: Floats, neighbours: int) -> sparse.csr_array:
    """By wanted point and point of B, what each of the `counts` rows there weighs in the mean of the neighbours."""
    from scipy.spatial import KDTree

    tree, left, parts = KDTree(points), np.arange(len(wanted)), []
    asked, needed = neighbours + 1, min(neighbours, counts.sum())
    while len(left):
        asked = min(asked, len(points))
        distances, found = (each.reshape(len(left), asked) for each in tree.query(wanted[left], asked))
        last = (counts[found].cumsum(axis=1) >= needed).argmax(axis=1)
        inside = distances <= distances[np.arange(len(left)), last, None] + 1e-9
        settled = ~inside[:, -1] | (asked == len(points))
        row, column = (inside & settled[:, None]).nonzero()
        parts.append((1 / (counts[found] * inside).sum(axis=1)[row], left[row], found[row, column]))
        left, asked = left[~settled], 4 * asked
    shares, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((shares, (rows, columns)), shape=(len(wanted), len(points)))
