"""Sample B's bias from wave to wave: a random walk, which is observed in the waves that Sample A has too.

    g(D_t) = g(θ_t) + δ_t + e_t        δ_t − δ_s ~ N(0, drift² |t − s|)

In wave t, θ is the true value, D is Sample B's estimate, δ is its bias and e is its sampling error. θ has a flat prior,
so only the gaps between the two samples' estimates tell of δ + e. All is normal on the model's scale g.

Arrays run by domain and then by wave. A wave is "surveyed" if Sample A has answers in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.departures import departing_domains
from surveyblend.estimators.anchored.likelihood import DEPARTURE_VARIANCES, Likelihood
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.posterior import posterior_of
from surveyblend.estimators.anchored.priors import default_prior, suited_to
from surveyblend.estimators.anchored.scale import IDENTITY
from surveyblend.estimators.numerics.arrays import Bools, Floats

_DRIFT_NODES = 20


@dataclass(frozen=True)
class GapSeries:
    """The gaps between the samples, with all that the random walk needs to read them."""

    times: Floats
    gaps: Floats
    precision_a: Floats  # of Sample A's estimate on g's scale; 0 where it has none
    covariance_b: Floats  # of e, by domain, wave and wave: people may answer in several waves
    prior_mean: Floats  # of the first wave's δ, by domain
    prior_variance: float
    correlation_a: Floats  # of Sample A's errors, by wave and wave: surveys may share clusters or people

    @property
    def surveyed(self) -> Bools:
        """Return whether each wave is surveyed, in any domain."""
        return np.asarray((self.precision_a > 0).any(axis=0))

    @property
    def answered(self) -> Bools:
        """Return whether each domain has answers in Sample A, in any wave."""
        return np.asarray((self.precision_a > 0).any(axis=1))

    @property
    def mean_over_surveys(self) -> Floats:
        """Return the weights that take a mean over the surveyed waves."""
        return np.asarray(self.surveyed / self.surveyed.sum())


class Drifts(NamedTuple):
    """The values that the drift may have, and their probabilities. A stated drift is one value."""

    values: Floats
    probabilities: Floats

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return quantiles of the drift."""
        return np.interp(probabilities, self.probabilities.cumsum() - self.probabilities / 2, self.values)


class SmoothedBias(NamedTuple):
    """The posterior of δ + e, which is all that stands between Sample B's estimate and the truth."""

    mean: Floats
    covariance: Floats  # by domain, wave and wave


def estimated_drifts(whole_population: GapSeries, summary: OutcomeSummary) -> Drifts:
    """Return the drift's posterior. The change from one survey to the next has the prior of a domain's own bias."""
    mean_span = np.diff(whole_population.times[whole_population.surveyed]).mean()
    prior_scale = default_prior(summary).spread_scale / np.sqrt(mean_span)

    # Even steps in a hyperbolic sine are fine near zero, and reach 20 times the prior's scale.
    steps = (np.arange(_DRIFT_NODES) + 0.5) * np.arcsinh(500) / _DRIFT_NODES
    drifts = prior_scale / 25 * np.sinh(steps)
    log_prior = np.log(np.cosh(steps) / (1 + (drifts / prior_scale) ** 2))
    log_evidence = np.array([_given_drift(whole_population, drift)[1][0] for drift in drifts])
    return Drifts(drifts, special.softmax(log_evidence + log_prior))


def smoothed_bias(series: GapSeries, drifts: Drifts) -> SmoothedBias:
    """Return each domain's posterior in every wave, averaged over the drift."""
    prior_mean = series.prior_mean[:, None]
    mean_shift = np.zeros(series.gaps.shape)
    second_moment = np.zeros(series.covariance_b.shape)
    for drift, probability in zip(drifts.values, drifts.probabilities, strict=True):
        conditional, _ = _given_drift(series, drift)
        shift = conditional.mean - prior_mean
        mean_shift += probability * shift
        second_moment += probability * (conditional.covariance + outer_by_domain(shift))
    return SmoothedBias(prior_mean + mean_shift, second_moment - outer_by_domain(mean_shift))


def pooled_across_domains(series: GapSeries, bias: SmoothedBias, summary: OutcomeSummary) -> tuple[SmoothedBias, Bools]:
    """Return the posterior after the domains borrow from each other, and whether each departs from the rest.

    Each domain's mean bias over the surveyed waves goes into the area-level model. The other waves follow that mean
    by regression.
    """
    weights = series.mean_over_surveys
    mean_bias = bias.mean @ weights
    covariance_with_mean = bias.covariance @ weights
    variance_of_mean = covariance_with_mean @ weights
    typical_variance = np.median(variance_of_mean[series.answered])
    departure_variance = DEPARTURE_VARIANCES * np.where(series.answered, variance_of_mean, typical_variance)

    # With Sample B's estimates at zero, the model's true value is minus the mean bias.
    likelihood = Likelihood(
        scale=IDENTITY,
        estimate_a=-mean_bias,
        information_a=series.answered / variance_of_mean,
        linked_b=np.zeros(len(mean_bias)),
        variance_b=series.covariance_b @ weights @ weights + 1e-9 * departure_variance,
        departure_variance=departure_variance,
    )
    posterior = posterior_of(likelihood, suited_to(default_prior(summary), likelihood))

    regression = covariance_with_mean / variance_of_mean[:, None]
    change_in_mean = -posterior.mean - mean_bias
    variance_removed = variance_of_mean - posterior.variance
    pooled = SmoothedBias(
        mean=bias.mean + regression * change_in_mean[:, None],
        covariance=bias.covariance - variance_removed[:, None, None] * outer_by_domain(regression),
    )
    return pooled, departing_domains(likelihood, posterior)


def outer_by_domain(values: Floats) -> Floats:
    """Return the products of each domain's values in every pair of waves, by domain, wave and wave."""
    return values[:, :, None] * values[:, None]


def _given_drift(series: GapSeries, drift: float) -> tuple[SmoothedBias, Floats]:
    """Return the posterior at one drift, and each domain's log evidence for that drift.

    Each gap is measured in standard errors of Sample A. A gap that a domain lacks is then zero, and tells nothing.
    """
    surveyed = series.surveyed
    walk = drift**2 * np.minimum.outer(series.times, series.times)
    prior_covariance = series.prior_variance + walk + series.covariance_b

    per_se = np.sqrt(series.precision_a[:, surveyed])
    gaps = per_se * (series.gaps[:, surveyed] - series.prior_mean[:, None])
    gaps_with_bias = per_se[:, :, None] * prior_covariance[:, surveyed]
    both_present = outer_by_domain(per_se) > 0
    errors_a = np.where(both_present, series.correlation_a[np.ix_(surveyed, surveyed)], np.eye(int(surveyed.sum())))
    gap_covariance = errors_a + gaps_with_bias[:, :, surveyed] * per_se[:, None]

    # One solve serves the mean, in the first column, and the covariance, in the others.
    solved = np.linalg.solve(gap_covariance, np.concatenate([gaps[:, :, None], gaps_with_bias], axis=2))
    update = gaps_with_bias.transpose(0, 2, 1) @ solved
    posterior = SmoothedBias(series.prior_mean[:, None] + update[:, :, 0], prior_covariance - update[:, :, 1:])

    log_determinant = np.linalg.slogdet(gap_covariance)[1]
    return posterior, -(log_determinant + (gaps * solved[:, :, 0]).sum(axis=1)) / 2
