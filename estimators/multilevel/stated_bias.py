"""Measures each source's bias in the whole population, and brings in what the study states of it.

A source's bias is the population's mean prediction under that source's effects, less its mean under the truth. On the
scale of the link it is the *gap*. A statement is a normal prior for the gap of all sources together. Since the
effects are normal too, it can be applied after the fit, as one more observation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from surveyblend.estimators.anchored.scale import scale_of_family
from surveyblend.estimators.anchored.stated_bias import BiasPrior
from surveyblend.estimators.multilevel.fitting import Fit
from surveyblend.estimators.numerics.arrays import Floats

_MOST_STEPS = 20
_GAP_TOLERANCE = 1e-10  # as a share of the outcome's unit


@dataclass(frozen=True)
class Gap:
    """The bias of one source, or of several together, in the whole population."""

    truth: float  # in the outcome's units
    in_source: float
    value: float  # on the scale of the link
    gradient: Floats  # of that value, by every effect
    variance: float
    variance_of_bias: float  # of `in_source − truth`


def gap_of(fit: Fit, sources: Sequence[int], shares: Floats) -> Gap:
    """Return the gap of the samples at these positions together, each counting by its number of answers.

    `shares` are the population's, by pattern.
    """
    # A source's departure is its bias plus the error of its clusters. Only the bias counts, which is this part of it.
    bias_part = 1 - fit.excess / fit.variances
    without_errors = replace(fit, effects=bias_part * fit.effects)

    truth, of_truth = _population_mean(fit, None, shares)
    means, gradients = zip(*(_population_mean(without_errors, source, shares) for source in sources), strict=True)
    answer_counts = [len(fit.samples[source].y) for source in sources]
    in_source = float(np.average(means, weights=answer_counts))
    of_source = np.average(gradients, axis=0, weights=answer_counts)

    scale = scale_of_family(fit.family)
    gradient = of_source / scale.slope(in_source) - of_truth / scale.slope(truth)
    of_bias = of_source - of_truth
    variance_of_split = bias_part * fit.excess  # of each bias, given the departure

    def variance_of(by_bias: Floats) -> float:
        by_effect = bias_part * by_bias
        return float(by_effect @ fit.covariance.times(by_effect) + by_bias**2 @ variance_of_split)

    return Gap(
        truth=truth,
        in_source=in_source,
        value=float(scale.link(in_source) - scale.link(truth)),
        gradient=bias_part * gradient,
        variance=variance_of(gradient),
        variance_of_bias=variance_of(of_bias),
    )


def _population_mean(fit: Fit, source: int | None, shares: Floats) -> tuple[float, Floats]:
    """Return the mean prediction, in truth or with one source's bias, and its derivative by every effect."""
    means = fit.predictions(source)
    slopes = sparse.csr_array((shares * fit.family.slope(means))[None])
    gradient = fit.gradients(slopes)
    if source is not None:
        gradient += fit.gradients(slopes, of_set=1 + source)
    return float(shares @ means), gradient.toarray()[0]


def positions_of_sources(fit: Fit) -> Sequence[int]:
    """Return the positions of the samples that may have a bias."""
    return [position for position, answers in enumerate(fit.samples) if not answers.is_sample_a]


def given_statement(fit: Fit, gap: Gap, prior: BiasPrior) -> Fit:
    """Return the fit after a statement on a gap that Sample A also tests."""
    with_gap = fit.covariance.times(gap.gradient)
    total_variance = gap.variance + prior.variance_as_normal
    return replace(
        fit,
        effects=fit.effects + with_gap * (prior.mean - gap.value) / total_variance,
        covariance=fit.covariance.plus(with_gap[None], np.array([-1 / total_variance])),
    )


def with_stated_gap(fit: Fit, shares: Floats, prior: BiasPrior) -> Fit:
    """Return the fit of an outcome that only Sample B has, with the gap that is stated and no other.

    The truth's intercept moves one way and the departure's the other, so that Sample B's own fit stays as it is.
    """
    intercept = int(fit.arrangement.columns_of_term[0][0, 0])
    shift = np.zeros(len(fit.effects))
    shift[intercept] = -1
    shift[fit.arrangement.width + intercept] = 1

    gap = gap_of(fit, [0], shares)
    for _ in range(_MOST_STEPS):
        if abs(prior.mean - gap.value) < _GAP_TOLERANCE * fit.unit:
            break
        fit = replace(fit, effects=fit.effects + shift * (prior.mean - gap.value) / (gap.gradient @ shift))
        gap = gap_of(fit, [0], shares)

    # The biases of the terms give the gap a variance of their own. The intercepts cancel it, and take the stated one.
    per_unit_of_gap = shift / (gap.gradient @ shift)
    covariance = fit.covariance.plus(per_unit_of_gap[None], np.array([prior.variance_as_normal]))
    if gap.variance > 0:
        regression_on_gap = fit.covariance.times(gap.gradient) / gap.variance
        directions = np.array([regression_on_gap, regression_on_gap - per_unit_of_gap])
        covariance = covariance.plus(directions, np.array([-gap.variance, gap.variance]))
    return replace(fit, covariance=covariance)
