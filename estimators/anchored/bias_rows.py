"""Sample B's estimated bias, as rows of the `bias` table.

The model has the common bias δ and its spread τ on its own scale, such as logits. Here they are put in the outcome's
units, at the level of the whole population.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates
from surveyblend.estimators.anchored.likelihood import Gaps
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.random_walk import Drifts, SmoothedBias
from surveyblend.estimators.anchored.scale import Scale
from surveyblend.estimators.inference.intervals import t_quantile
from surveyblend.estimators.inference.pooling import BiasRow
from surveyblend.estimators.numerics.arrays import Floats

# A normal distribution has these quantiles one standard deviation either side of its mean.
_ONE_SD_EITHER_SIDE = np.array([0.1587, 0.8413])


def in_whole_population(
    direct: DirectEstimates, gap: Gaps, summary: OutcomeSummary, df: float, level: float
) -> BiasRow | None:
    """Return the plain difference between the samples' estimates; None if either is missing."""
    bias = float(direct.b.value[0] - direct.a.value[0])
    if not np.isfinite(gap.value[0] + gap.variance[0] + bias):
        return None

    midpoint = (direct.b.value[0] + direct.a.value[0]) / 2
    se = float(np.sqrt(gap.variance[0]) * summary.scale.slope(midpoint))
    margin = se * float(t_quantile(np.array([max(df, 1)]), level)[0])
    return BiasRow(
        outcome=direct.outcome.name,
        grouping=direct.grouping,
        family=direct.outcome.reported_family.name,
        domains=1,
        estimate=bias,
        se=se,
        ci_low=bias - margin,
        ci_high=bias + margin,
    )


def in_grouping(estimates: DomainEstimates, summary: OutcomeSummary, level: float) -> BiasRow | None:
    """Return the posterior medians and intervals of δ and τ; None if the area-level model was not fitted."""
    posterior = estimates.posterior
    if posterior is None:
        return None
    direct = estimates.direct
    scale = summary.scale

    # The error that Sample A's clusters give all domains alike is an error in δ too, so it widens δ's posterior.
    linked = posterior.bias_quantiles(np.append(_median_and_limits(level), _ONE_SD_EITHER_SIDE))
    posterior_sd = (linked[4] - linked[3]) / 2
    common_sd = float(np.sqrt(direct.a.common_variance) / scale.slope(summary.level))
    widened = linked[0] + (linked - linked[0]) * np.hypot(1, common_sd / posterior_sd)
    median, low, high, one_sd_below, one_sd_above = _in_own_units(widened, summary.level, scale)

    spreads = posterior.spread_quantiles(_median_and_limits(level)) * scale.slope(summary.level + median)
    return BiasRow(
        outcome=direct.outcome.name,
        grouping=direct.grouping,
        family=direct.outcome.reported_family.name,
        domains=int((estimates.modelled & (direct.a.answers > 0)).sum()),
        estimate=median,
        se=(one_sd_above - one_sd_below) / 2,
        ci_low=low,
        ci_high=high,
        spread=spreads[0],
        spread_low=spreads[1],
        spread_high=spreads[2],
    )


def in_wave(whole: DomainEstimates, bias: SmoothedBias, drifts: Drifts, scale: Scale, level: float) -> BiasRow | None:
    """Return the bias in one wave's whole population, with the drift as its spread; None if it has no estimate."""
    truth = whole.value[0]
    if not np.isfinite(truth):
        return None

    probabilities = _median_and_limits(level)
    linked_sd = np.sqrt(bias.covariance[0, whole.wave, whole.wave])
    linked = bias.mean[0, whole.wave] + linked_sd * special.ndtri(probabilities)
    median, low, high = _in_own_units(linked, truth, scale)

    slope = scale.slope(truth + median)
    spreads = drifts.quantiles(probabilities) * slope
    return BiasRow(
        outcome=whole.direct.outcome.name,
        grouping=whole.direct.labels[0],
        family=whole.direct.outcome.family.name,
        domains=1,
        estimate=median,
        se=float(linked_sd * slope),
        ci_low=low,
        ci_high=high,
        spread=spreads[0],
        spread_low=spreads[1],
        spread_high=spreads[2],
    )


def _median_and_limits(level: float) -> Floats:
    return np.array([0.5, (1 - level) / 2, (1 + level) / 2])


def _in_own_units(linked_biases: Floats, truth: float, scale: Scale) -> Floats:
    return scale.mean(scale.link(truth) + linked_biases) - truth
