"""A quantile, from an estimate of the distribution function F at one point.

That estimate is a weighted share of the amounts, plus a correction from the outcome model. The correction is held
fixed, which keeps F monotone. Woodruff's interval inverts F's own, and its width turns F's scores into the quantile's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.partition import Partition


class _Distribution:
    def __init__(self, domains: Partition, amounts: Floats, weights: Floats) -> None:
        self._domains, order = domains, np.lexsort((amounts, domains.domain_of_row))
        self._amounts, self._weights = amounts[order], weights[order]

    def inverse(self, shares: Floats) -> Floats:
        """The least amount at which F reaches each domain's share; NaN if that is none."""
        found = np.full(len(shares), np.nan)
        for at, rows in enumerate(self._domains.slices):
            weights = self._weights[rows]
            if 0 <= shares[at] <= 1 and weights.sum() > 0:
                found[at] = self._amounts[rows][(weights.cumsum() >= (shares[at] - 1e-12) * weights.sum()).argmax()]
        return found


def quantile_score(cells: Cells, score: Score, df: Floats) -> Score:
    """`score` estimates the share at or below the first guess."""
    quantile, grouping, part = cells.outcome.quantile, cells.grouping, score.in_b
    assert quantile is not None
    if isinstance(part, PartInB):
        domains, amounts, weights, guessed = cells.b, quantile.b[grouping.rows_b], part.weighting.inverse, cells.y_b
    else:
        assert quantile.a is not None
        domains, amounts, weights, guessed = cells.a, quantile.a[grouping.rows_a], cells.d * cells.part, cells.y_a
    total, distribution = domains.sum(weights), _Distribution(domains, amounts, weights)
    value = distribution.inverse(quantile.share - (score.value - domains.sum(weights * guessed) / total))
    # From the first guess to the quantile, these rows pass below it.
    passed = (amounts <= domains.each(value)) - guessed
    moved = (passed - domains.each(domains.sum(weights * passed) / total)) / domains.each(total)
    reached = domains.sum(weights * (passed + guessed)) / total
    if isinstance(part, PartInB):
        score = replace(score, in_b=PartInB(part.weighting, part.u + moved))
    else:
        score = replace(score, z=score.z + moved * cells.part)
    variance = cells.analysis.design.covariances(grouping.rows_a, cells.a, score.z[None], [score.counted])[:, 0, 0]
    variance = variance + score.variance_in_b(cells.analysis.clusters_b, grouping.rows_b)
    half = np.sqrt(variance) * special.stdtrit(df, (1 + cells.analysis.settings.level) / 2)
    slope = (distribution.inverse(reached + half) - distribution.inverse(reached - half)) / (2 * half)

    def limits(width: Floats) -> Floats:
        return np.array([distribution.inverse(reached + side * width / slope) for side in (-1, 1)])

    in_b = PartInB(part.weighting, (part.u + moved) * cells.b.each(-slope)) if isinstance(part, PartInB) else None
    return Score(value, score.z * cells.a.each(-slope), in_b, score.counted, limits=limits)
