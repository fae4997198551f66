"""Gives each domain's estimate in one sample its sampling variance: the model's, times a design effect.

The outcome model's expected variance is steady, but it knows nothing of clusters, strata, calibration, or a group
that varies more than the model thinks. The design variance knows all that, but in a small domain it is erratic. So each
domain's design effect is the ratio of the two, drawn towards the mean ratio of its grouping.

Domains that cut across clusters share a part of their error. That part cancels in a comparison between domains,
which is all that the area-level model makes. So it is left out of the domains' variances, and the variance of their
average is given apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.anchored.sample_scores import SampleScores
from surveyblend.estimators.anchored.scale import Scale
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.partition import Partition

# The grouping's mean design effect counts for as much as this many degrees of freedom of a domain's own. That gives
# the posterior mean under an inverse chi-squared prior with two more.
_PRIOR_DF = 4.0


@dataclass(frozen=True)
class SampleEstimates:
    """One sample's estimates of a grouping's domains. No variance here includes that of the mean prediction."""

    answers: Floats
    df: Floats  # 0 if the domain's rows give no standard error
    value: Floats  # NaN where there is none
    model_mean: Floats  # the outcome model's mean, at which `variance` holds
    variance: Floats  # the part that is independent between domains
    variance_df: Floats  # the degrees of freedom of that variance
    variance_of_average: float  # of the domains' average, with all that they share
    common_variance: float  # the part of that which they share; 0 if they offset each other
    mean_design_effect: float


class _DesignVariances(NamedTuple):
    of_domain: Floats
    with_average: Floats  # each domain's covariance with the average
    of_average: float
    of_weight: Floats  # of each domain's total weight, relative to its square


def with_design_effects(
    sample: SampleScores, design: Design | None, shares: Floats, scale: Scale, overall_effect: float
) -> SampleEstimates:
    """Return the sample's estimates with their variances. `design` is None if its rows are independent.

    `shares` are the domains' weights in the average. `overall_effect` is the whole population's design effect, which
    serves as far as the domains have too few degrees of freedom between them.
    """
    observed = _design_variances(sample, design, shares)

    # Scores are centred within their domain, which hides a part of the variance: all of it, within one cluster.
    visible = np.clip(1 - observed.of_weight, 0, 1)
    level = _relative_level(sample, observed.of_domain, scale)
    expected = np.nan_to_num(sample.expected_variance * level * visible)
    df = _effective_df(sample, design) * np.minimum(level, 1)

    independent = np.nan_to_num(_independent_part(observed, shares))
    ratios = independent / expected
    is_informative = (df > 0) & (ratios > 1e-9) & np.isfinite(ratios)
    df = np.where(is_informative, df, 0)
    ratios = np.where(is_informative, ratios, 0)
    mean_effect = _mean_effect(ratios, df, overall_effect)
    variance = sample.expected_variance * (df * ratios + _PRIOR_DF * mean_effect) / (df + _PRIOR_DF)

    hidden = np.nansum(shares**2 * variance * level * (1 - visible))
    return SampleEstimates(
        answers=sample.answers,
        df=sample.df,
        value=sample.value,
        model_mean=sample.model_mean,
        variance=variance,
        variance_df=df + _PRIOR_DF,
        variance_of_average=float(observed.of_average + hidden),
        common_variance=max(float(observed.of_average - shares**2 @ independent), 0.0),
        mean_design_effect=mean_effect,
    )


def _design_variances(sample: SampleScores, design: Design | None, shares: Floats) -> _DesignVariances:
    domains = Partition(sample.row_counts)
    if design is None:
        of_domain = domains.sum(sample.scores**2)
        of_weight = domains.sum(sample.scores_of_weight**2)
        return _DesignVariances(of_domain, shares * of_domain, float(shares**2 @ of_domain), of_weight)

    both_scores = np.array([sample.scores, sample.scores_of_weight])
    within = design.covariances(sample.rows, domains, both_scores, [None, None])
    average = design.share(sample.rows, (sample.scores * domains.on_rows(shares))[None])
    with_average = design.cross_covariances(sample.rows, domains, sample.scores[None], [None], average)
    return _DesignVariances(within[:, 0, 0], with_average[:, 0, 0], float(average.covariance[0, 0]), within[:, 1, 1])


def _independent_part(observed: _DesignVariances, shares: Floats) -> Floats:
    """Return each domain's design variance, less what it shares with the others.

    The part that is kept is the variance of its difference from the average, over what that would be were the domains
    independent.
    """
    if np.count_nonzero(shares * observed.of_domain) < 2:
        return observed.of_domain
    of_difference = observed.of_domain - 2 * observed.with_average + observed.of_average
    if_independent = observed.of_domain * (1 - 2 * shares) + shares**2 @ observed.of_domain
    return np.asarray(observed.of_domain * of_difference / if_independent)


def _relative_level(sample: SampleScores, design_variance: Floats, scale: Scale) -> Floats:
    """Return the variance of an answer at the domain's estimate, over that at the model's mean.

    A domain that happens to hold few cases has a small design variance. That is its luck and not its design, so
    the design variance is compared with what those few cases lead one to expect.
    """
    unbiased = scale.variance(sample.value) - scale.half_curvature_of_variance * design_variance
    at_estimate = np.where(scale.is_inside(sample.value), unbiased, 0)
    return np.asarray(np.nan_to_num(at_estimate / scale.variance(sample.model_mean), posinf=0).clip(0))


def _effective_df(sample: SampleScores, design: Design | None) -> Floats:
    """Return the degrees of freedom of each design variance. They are fewer if a few rows hold most of it.

    A sum of n squares with kurtosis K has 2n/(K − 1) of them. K is the whole sample's, so that a domain is not
    trusted more for having missed the rare large scores.
    """
    domains = Partition(sample.row_counts)
    weighted = sample.scores if design is None else sample.scores * design.weights[sample.rows]
    squares = np.nan_to_num(weighted**2 * domains.on_rows(sample.row_counts / sample.expected_variance), posinf=0)
    excess = len(squares) * (squares @ squares) / squares.sum() ** 2 - 1
    return np.asarray(np.fmin(sample.df, 2 * sample.row_counts / np.maximum(excess, 0)))


def _mean_effect(ratios: Floats, df: Floats, overall_effect: float) -> float:
    """Return the grouping's mean design effect. However large a domain is, it is only one of them."""
    weights = df / (df + _PRIOR_DF)
    if not weights.any():
        return overall_effect
    trust = min(df.sum() / _PRIOR_DF, 1)
    return float(trust * np.average(ratios, weights=weights) + (1 - trust) * overall_effect)
