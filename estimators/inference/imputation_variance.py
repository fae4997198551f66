"""The variance that filling in covariates adds.

A filled-in row and its donor share one value, so their scores covary. They are also alike in what was observed, as
any two neighbours are; the runner-up measures that part, which is taken off.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition


def variance_of_filling_in(cells: Cells, score: Score) -> Floats | float:
    analysis, grouping, added = cells.analysis, cells.grouping, np.zeros(len(cells))
    if analysis.donors_a is not None:
        added += _shared(analysis.donors_a, grouping.rows_a, cells.a, cells.d * score.z)
    if analysis.donors_b is not None and isinstance(part := score.in_b, PartInB):
        added += _shared(analysis.donors_b, grouping.rows_b, cells.b, np.sqrt(part.weighting.omega) * part.u)
    return np.maximum(added, 0)


def _shared(donors: Ints, rows: Ints, domains: Partition, t: Floats) -> Floats:
    """2 Σ t (t of the donor − t of the runner-up), by domain."""
    position = np.full(max(donors.max(), rows.max(initial=0)) + 1, -1)
    position[rows] = np.arange(len(rows))
    own, *others = position[donors[:, position[donors[0]] >= 0]]
    domain = domains.domain_of_row
    donor, runner_up = (np.where((each >= 0) & (domain[each] == domain[own]), t[each], 0) for each in others)
    return np.asarray(2 * np.bincount(domain[own], t[own] * (donor - runner_up), len(domains)), dtype=float)
