"""Turns an estimate of a share into an estimate of a quantile, with Woodruff's interval.

For a quantile of some amount, such as income, the outcome that the estimators see is 1 if the amount is at most a first
guess at the quantile, and 0 otherwise. So they estimate the distribution function F at that one point.

Such an estimate is the weighted share of one sample's amounts, plus a correction from the outcome model, if it uses
one. Holding the correction fixed gives a monotone F at every other amount, and the quantile is where that F reaches
the share wanted. Woodruff's interval takes F's own interval there, and inverts it. The ratio of the two intervals'
widths estimates the slope of the inverse of F, which turns F's scores into the quantile's.

A score is a row's part in an estimate's error: z on the rows of the probability sample A, and u on those of the
nonprobability sample B. See `scores`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.partition import Partition

# A cumulative share that falls short of its target by no more than this has reached it, but for rounding.
_ROUNDING = 1e-12


class WeightedAmounts:
    """One sample's amounts and weights on the domains' rows, which give each domain a distribution function."""

    def __init__(self, domains: Partition, amounts: Floats, weights: Floats, below_guess: Floats) -> None:
        self.domains = domains
        self.amounts = amounts
        self.below_guess = below_guess  # 1 where the amount is at most the first guess, and 0 elsewhere
        self.total_weight = domains.sum(weights)
        self._weights = weights

        by_domain_then_amount = np.lexsort((amounts, domains.domain_of_row))
        self._sorted_amounts = amounts[by_domain_then_amount]
        self._sorted_weights = weights[by_domain_then_amount]

    def mean(self, values: Floats) -> Floats:
        """Return the weighted mean of `values` in each domain."""
        return self.domains.sum(self._weights * values) / self.total_weight

    def quantile(self, shares: Floats) -> Floats:
        """Return the least amount at which each domain's distribution reaches its share; NaN if there is none."""
        quantiles = np.full(len(shares), np.nan)
        for position, rows in enumerate(self.domains.slices):
            share = shares[position]
            weights = self._sorted_weights[rows]
            total_weight = weights.sum()
            if 0 <= share <= 1 and total_weight > 0:
                has_reached = weights.cumsum() >= (share - _ROUNDING) * total_weight
                quantiles[position] = self._sorted_amounts[rows][has_reached.argmax()]
        return quantiles


def quantile_score(cells: Cells, score: Score, df: Floats, below_guess: Floats | None = None) -> Score:
    """Return each domain's quantile and its scores.

    `score` estimates the share at or below the first guess, and `df` holds the domains' degrees of freedom.
    `below_guess` marks the rows of Sample B at or below it, if some domains have a guess of their own.
    """
    assert cells.outcome.quantile is not None
    sample = _weighted_amounts(cells, score)
    if below_guess is not None:
        sample.below_guess = below_guess
    domains = sample.domains

    model_correction = score.value - sample.mean(sample.below_guess)
    quantile = sample.quantile(cells.outcome.quantile.share - model_correction)

    # Move F's scores from the first guess to the quantile. The indicator changes for the amounts between the two.
    below_quantile = sample.amounts <= domains.on_rows(quantile)
    change = below_quantile - sample.below_guess
    change_in_scores = (change - domains.on_rows(sample.mean(change))) / domains.on_rows(sample.total_weight)
    score_of_share = _with_added_scores(cells, score, change_in_scores)

    # Invert the interval of the share that the sample has at the quantile.
    share = sample.mean(below_quantile.astype(float))
    half_width = _half_width(cells, score_of_share, df)
    slope = (sample.quantile(share + half_width) - sample.quantile(share - half_width)) / (2 * half_width)

    def limits(half_width_of_quantile: Floats) -> tuple[Floats, Floats]:
        half_width_of_share = half_width_of_quantile / slope
        return sample.quantile(share - half_width_of_share), sample.quantile(share + half_width_of_share)

    # Where F comes out too high, the quantile comes out too low. Hence the minus sign.
    z = score_of_share.z * cells.a.on_rows(-slope)
    in_b = None
    if isinstance(score_of_share.in_b, PartInB):
        in_b = PartInB(score_of_share.in_b.weighting, score_of_share.in_b.u * cells.b.on_rows(-slope))
    return Score(quantile, z, in_b=in_b, counted=score.counted, limits=limits)


def lower_limit_with_ties(cells: Cells, score: Score, df: Floats) -> Floats:
    """Return the lower limit of Sample A's own quantile where several answers equal the estimate; NaN elsewhere.

    The usual interval is centred on the share at or below the estimate. With ties, as when answers are rounded, that
    share overshoots the one wanted, and the interval misses the value below. This limit starts from the share wanted.
    """
    assert cells.outcome.quantile is not None
    sample = _weighted_amounts(cells, score)
    shares = np.full(len(cells), cells.outcome.quantile.share)
    estimate = cells.a.on_rows(sample.quantile(shares))

    change = (sample.amounts <= estimate) - sample.below_guess
    change_in_scores = (change - cells.a.on_rows(sample.mean(change))) / cells.a.on_rows(sample.total_weight)
    half_width = _half_width(cells, _with_added_scores(cells, score, change_in_scores), df)
    has_ties = cells.a.sum((sample.amounts == estimate).astype(float)) > 1
    return np.where(has_ties, sample.quantile(shares - half_width), np.nan)


def _weighted_amounts(cells: Cells, score: Score) -> WeightedAmounts:
    """Return Sample B's amounts if the estimator weights that sample, and otherwise Sample A's."""
    quantile = cells.outcome.quantile
    assert quantile is not None
    if isinstance(score.in_b, PartInB):
        amounts = quantile.b[cells.grouping.rows_b]
        return WeightedAmounts(cells.b, amounts, weights=score.in_b.weighting.inverse, below_guess=cells.y_b)

    assert quantile.a is not None
    amounts = quantile.a[cells.grouping.rows_a]
    return WeightedAmounts(cells.a, amounts, weights=cells.d * cells.answer_factors, below_guess=cells.y_a)


def _with_added_scores(cells: Cells, score: Score, added: Floats) -> Score:
    """Return `score` with `added` on the rows of the sample that `_weighted_amounts` chose."""
    if isinstance(score.in_b, PartInB):
        return replace(score, in_b=PartInB(score.in_b.weighting, score.in_b.u + added))
    return replace(score, z=score.z + added * cells.answer_factors)


def _half_width(cells: Cells, score: Score, df: Floats) -> Floats:
    """Return half the width of each domain's t interval, leaving out what a fit's term adds to the variance in A.

    This only sets the span over which the slope is measured. The quantile's own variance has the term.
    """
    analysis = cells.analysis
    grouping = cells.grouping
    variance_a = analysis.design.covariances(grouping.rows_a, cells.a, score.z[np.newaxis], [score.counted])[:, 0, 0]
    variance_b = score.variance_in_b(analysis.clusters_b, grouping.rows_b)
    t = special.stdtrit(df, (1 + analysis.settings.level) / 2)
    return np.asarray(np.sqrt(variance_a + variance_b) * t)
