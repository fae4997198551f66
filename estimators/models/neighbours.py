"""Nearest neighbours, for the estimators that give each row of Sample A the mean answer of similar rows of Sample B.

Rows that are just as near as the last neighbour count as neighbours too, so the order of the rows cannot matter.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Bools, Floats

_TIE = 1e-9  # distances that differ by no more than this are equal
_GROWTH = 4  # each further round asks for this many times as many candidates


def nearest(wanted: Floats, points: Floats, counts: Floats, neighbours: int) -> sparse.csr_array:
    """Return the weights that average over each wanted point's nearest rows of B.

    `wanted` and `points` are arrays of points by coordinates. `points` holds B's distinct points, and `counts` says how
    many rows of B lie at each. Entry (i, j) of the result is the weight of each single row at point j in the mean for
    wanted point i: one over the number of i's neighbouring rows, or zero if j is not among them.
    """
    from scipy.spatial import KDTree  # slow to import, and only matching needs it

    tree = KDTree(points)
    rows_needed = min(neighbours, counts.sum())
    weights = []
    wanted_positions = []
    point_positions = []

    # Nobody knows beforehand how many points tie, so the wanted points whose ties may go on get another, larger round.
    pending = np.arange(len(wanted))
    candidate_count = neighbours + 1
    while len(pending):
        candidate_count = min(candidate_count, len(points))
        distances, candidates = tree.query(wanted[pending], candidate_count)
        # With a single candidate, the tree leaves the second axis out.
        distances = distances.reshape(len(pending), candidate_count)
        candidates = candidates.reshape(len(pending), candidate_count)

        is_neighbour = _within_reach(distances, counts[candidates], rows_needed)
        is_settled = ~is_neighbour[:, -1] | (candidate_count == len(points))
        neighbouring_rows = (counts[candidates] * is_neighbour).sum(axis=1)

        among_pending, rank = (is_neighbour & is_settled[:, None]).nonzero()
        weights.append(1 / neighbouring_rows[among_pending])
        wanted_positions.append(pending[among_pending])
        point_positions.append(candidates[among_pending, rank])

        pending = pending[~is_settled]
        candidate_count *= _GROWTH

    positions = (np.concatenate(wanted_positions), np.concatenate(point_positions))
    return sparse.csr_array((np.concatenate(weights), positions), shape=(len(wanted), len(points)))


def _within_reach(distances: Floats, counts: Floats, rows_needed: float) -> Bools:
    """Return which candidates are no further than the one that brings the number of rows up to `rows_needed`.

    Both arrays are of wanted points by candidates, nearest first.
    """
    last_needed = (counts.cumsum(axis=1) >= rows_needed).argmax(axis=1)
    reach = distances[np.arange(len(distances)), last_needed]
    return np.asarray(distances <= reach[:, None] + _TIE)
