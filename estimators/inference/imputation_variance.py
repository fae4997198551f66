"""The variance that filling in missing covariates adds to an estimate.

A row with a missing covariate, the recipient, takes the value of the most similar complete row in its sample, the
donor. The two then share one value, so their scores covary. They are also alike in what was observed, as any two
neighbours are, and that adds no variance. The runner-up, a row that would have served as well, measures that part,
which is taken off:

    added variance = 2 Σ t (t′ − t″)

The sum runs over a domain's recipients. t is a recipient's weighted score, which is its part in the estimate's error.
t′ is its donor's and t″ the runner-up's, each counted as 0 if that row lies outside the domain.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition

_OUTSIDE = -1  # the position of a row that is in none of the domains


def variance_of_filling_in(cells: Cells, score: Score) -> Floats | float:
    """Return the variance that both samples' filled-in rows add, by domain. It is never below zero."""
    donors_a = cells.analysis.donors_a
    donors_b = cells.analysis.donors_b
    # An estimator with no score on B is Sample A's own or a plain mean, and does not rest on the covariates.
    if score.in_b is None or (donors_a is None and donors_b is None):
        return 0.0

    added = np.zeros(len(cells))
    if donors_a is not None:
        added += _added_in_sample(donors_a, cells.grouping.rows_a, cells.a, t=cells.d * score.z)
    if donors_b is not None and isinstance(score.in_b, PartInB):
        weighted_scores = np.sqrt(score.in_b.weighting.omega) * score.in_b.u
        added += _added_in_sample(donors_b, cells.grouping.rows_b, cells.b, t=weighted_scores)
    return np.maximum(added, 0)


def _added_in_sample(donors: Ints, rows: Ints, domains: Partition, t: Floats) -> Floats:
    """Return 2 Σ t (t′ − t″), by domain, for one sample.

    `donors` has a column for each value that was filled in, with the sample's row numbers of the recipient, the donor
    and the runner-up. `rows` holds the domains' row numbers, end to end, and `t` their weighted scores.
    """
    position_of_row = np.full(max(donors.max(), rows.max(initial=0)) + 1, _OUTSIDE)
    position_of_row[rows] = np.arange(len(rows))

    recipient_is_inside = position_of_row[donors[0]] != _OUTSIDE
    recipient, donor, runner_up = position_of_row[donors[:, recipient_is_inside]]
    domain_of_recipient = domains.domain_of_row[recipient]

    def score_if_same_domain(positions: Ints) -> Floats:
        same_domain = (positions != _OUTSIDE) & (domains.domain_of_row[positions] == domain_of_recipient)
        return np.where(same_domain, t[positions], 0)

    products = t[recipient] * (score_if_same_domain(donor) - score_if_same_domain(runner_up))
    return np.asarray(2 * np.bincount(domain_of_recipient, products, len(domains)), dtype=float)
