"""Puts a grouping's likelihoods in every wave side by side, as the series of gaps that the random walk reads.

A gap is Sample B's estimate less Sample A's, on the model's scale g. Arrays run by domain and then by wave.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.anchored.likelihood import Likelihood
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.random_walk import GapSeries, outer_by_domain
from surveyblend.estimators.anchored.scale import IDENTITY, Scale
from surveyblend.estimators.anchored.wave_correlation import WaveCorrelations
from surveyblend.estimators.numerics.arrays import Bools, Floats

# The first two are in squared units of the outcome, and the others in squared logits or logarithms.
_FLAT_PRIOR_VARIANCE = 1e4
_LOOSE_VARIANCE_OF_A_MEAN = 1e12
_LOOSE_VARIANCE_OF_WHOLE_POPULATION = 25.0
_LOOSE_VARIANCE_OF_A_DOMAIN = 1.0
_MOST_NEWTON_STEPS = 50


class WaveTable(NamedTuple):
    """The likelihoods of all waves. Where Sample B has no usable estimate, every number is zero."""

    usable: Bools
    linked_b: Floats
    sd_b: Floats
    estimate_a: Floats
    information_a: Floats

    def shows_the_bias(self, scale: Scale) -> bool:
        """Return whether any survey can be compared with Sample B. With no cases, or only cases, none can."""
        answered = self.information_a > 0
        return bool(answered.any() and scale.is_inside(self.estimate_a[answered].mean()))


def side_by_side(likelihoods: Sequence[Likelihood]) -> WaveTable:
    """Return the waves' likelihoods, with a column for each wave."""
    linked_b = np.column_stack([likelihood.linked_b for likelihood in likelihoods])
    variance_b = np.column_stack([likelihood.variance_b for likelihood in likelihoods])
    usable = np.isfinite(linked_b + variance_b)
    return WaveTable(
        usable=usable,
        linked_b=np.where(usable, linked_b, 0),
        sd_b=np.sqrt(np.where(usable, variance_b, 0)),
        estimate_a=np.column_stack([likelihood.estimate_a for likelihood in likelihoods]),
        information_a=np.column_stack([likelihood.information_a for likelihood in likelihoods]) * usable,
    )


def gap_series(
    table: WaveTable, times: Floats, correlations: WaveCorrelations, summary: OutcomeSummary, overall_bias: float | None
) -> GapSeries:
    """Return the gaps, with a flat prior on the bias. `overall_bias` is None for the whole population itself.

    g of Sample A's estimate is not finite where it has no cases. So that estimate is linearised at a fitted
    value: Sample B's estimate, less the domain's mean bias.
    """
    scale = summary.scale
    mean_bias, fitted = _mean_bias(table, summary, overall_bias)
    linearised_error = (fitted - table.estimate_a) / scale.slope(fitted) * (table.information_a > 0)
    return GapSeries(
        times=times,
        gaps=mean_bias[:, None] + linearised_error,
        precision_a=table.information_a * scale.precision(fitted),
        covariance_b=outer_by_domain(table.sd_b) * correlations.in_b,
        prior_mean=mean_bias,
        prior_variance=_FLAT_PRIOR_VARIANCE * summary.unit**2,
        correlation_a=correlations.in_a,
    )


def _mean_bias(table: WaveTable, summary: OutcomeSummary, overall_bias: float | None) -> tuple[Floats, Floats]:
    """Return each domain's most likely constant bias, and the values that it implies in each wave.

    A loose normal prior, around the whole population's bias or zero, keeps it finite.
    """
    if summary.scale is IDENTITY:
        prior_variance = _LOOSE_VARIANCE_OF_A_MEAN * summary.unit**2
    elif overall_bias is None:
        prior_variance = _LOOSE_VARIANCE_OF_WHOLE_POPULATION
    else:
        prior_variance = _LOOSE_VARIANCE_OF_A_DOMAIN
    prior_mean = 0.0 if overall_bias is None else overall_bias

    bias = np.full(len(table.linked_b), prior_mean)
    for _ in range(_MOST_NEWTON_STEPS):
        fitted = summary.scale.mean(table.linked_b - bias[:, None])
        gradient = -(table.information_a * summary.scale.score(table.estimate_a, fitted)).sum(axis=1)
        curvature = (table.information_a * summary.scale.precision(fitted)).sum(axis=1)
        step = (gradient - (bias - prior_mean) / prior_variance) / (curvature + 1 / prior_variance)
        if not np.abs(step).max() > 1e-10 * np.sqrt(prior_variance):
            break
        bias += step if summary.scale is IDENTITY else step.clip(-1, 1)
    return bias, fitted
