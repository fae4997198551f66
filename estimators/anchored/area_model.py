"""Fits the area-level model to one outcome in one grouping, and gives each domain its estimate and variance.

The model takes the domains' sampling errors to be independent. Two errors that are not are kept out of the fit, and
added to its posterior variance:

- The domains are benchmarked to the whole population, so their average has the error of that level. Whatever the
  posterior lacks of it, such as the error that clusters give all domains alike, is common to them all.
- Both samples' estimates of a domain contain the outcome model's mean prediction, and share its error.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveyblend.estimators.anchored.additive_bias import posterior_under_either_bias
from surveyblend.estimators.anchored.departures import departing_domains
from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates, SharedError, from_sample_a_alone
from surveyblend.estimators.anchored.likelihood import Likelihood, likelihood_of
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.posterior import Posterior, posterior_of
from surveyblend.estimators.anchored.priors import Prior, suited_to
from surveyblend.estimators.numerics.arrays import Bools

# A modelled domain's weight is never quite zero, since zero tells readers that Sample A stands alone.
LEAST_WEIGHT_OF_B = 1e-6


def fit_area_model(
    direct: DirectEstimates, summary: OutcomeSummary, prior: Prior, level_variance: float | None = None
) -> DomainEstimates:
    """Return the posterior mean and variance of each domain. One that cannot be modelled keeps Sample A's figure.

    `level_variance` is that of the level to which the domains will be benchmarked, or None if they will not be.
    """
    unmodelled = from_sample_a_alone(direct)
    of_every_domain = likelihood_of(direct, summary.level)
    modelled = np.isfinite(of_every_domain.linked_b + of_every_domain.departure_variance)
    likelihood = of_every_domain.of_domains(modelled)
    if not _shows_the_bias(likelihood):
        return unmodelled

    prior = replace(
        suited_to(prior, likelihood),
        bias_variance=prior.bias_variance + _common_sampling_variance(direct, summary),
        concentration=float(direct.shares @ direct.shares),
    )
    scale = direct.scale
    posterior = posterior_under_either_bias(likelihood, prior) if scale.is_log else posterior_of(likelihood, prior)
    level, added = _shared_errors(direct, modelled, posterior, level_variance)

    variance_a = np.where(likelihood.answered, scale.variance(posterior.mean) / likelihood.information_a, np.inf)
    weight_of_b = np.clip(1 - posterior.variance / variance_a, LEAST_WEIGHT_OF_B, 1)

    # That weight rests on an estimated variance, which adds an error of its own. This is Meier's term for it.
    variance_df = direct.a.variance_df[modelled]
    variance = posterior.variance * (1 + 4 * weight_of_b * (1 - weight_of_b) / variance_df)
    variance += sum(error.variance * error.slope**2 for error in added)

    # The variance of the mean prediction was found at the model's mean, which may be far from the estimate.
    slope_ratio = np.nan_to_num(scale.slope(posterior.mean) / scale.slope(direct.a.model_mean[modelled]))
    variance += direct.mean_prediction_variance[modelled] * np.minimum(slope_ratio, 2) ** 2

    def where_modelled(values: NDArray[Any], elsewhere: NDArray[Any] | float = 0.0) -> NDArray[Any]:
        merged = np.full(len(direct), elsewhere, values.dtype)
        merged[modelled] = values
        return merged

    return DomainEstimates(
        direct=direct,
        modelled=modelled,
        value=where_modelled(posterior.mean, unmodelled.value),
        variance=where_modelled(variance, np.nan),
        weight_of_b=where_modelled(weight_of_b),
        departs=where_modelled(departing_domains(likelihood, posterior)),
        level_error=SharedError(level.variance, where_modelled(level.slope)),
        added_errors=[SharedError(error.variance, where_modelled(error.slope)) for error in added],
        posterior=posterior,
        df=where_modelled(variance_df / (1 - weight_of_b) ** 2, np.inf),
    )


def _shows_the_bias(likelihood: Likelihood) -> bool:
    """Return whether some domain has both samples. If Sample A has no cases at all, or only cases, none counts."""
    answered = likelihood.answered
    return bool(answered.any() and likelihood.scale.is_inside(likelihood.estimate_a[answered].mean()))


def _common_sampling_variance(direct: DirectEstimates, summary: OutcomeSummary) -> float:
    """Return the error that either sample gives all domains alike. Against a stated bias, it looks like more bias."""
    return float((direct.a.common_variance + direct.b.common_variance) / direct.scale.slope(summary.level) ** 2)


def _shared_errors(
    direct: DirectEstimates, modelled: Bools, posterior: Posterior, level_variance: float | None
) -> tuple[SharedError, list[SharedError]]:
    """Return the error of the modelled domains' average, and the errors to add to give it the level's variance."""
    shares = direct.shares[modelled]
    covariance_with_average = posterior.covariance_times(shares)
    in_posterior = float(shares @ covariance_with_average)
    regression_on_average = covariance_with_average / in_posterior

    of_unmodelled = np.nansum((direct.shares**2 * direct.a.variance)[~modelled])
    target = np.nan if level_variance is None else level_variance - of_unmodelled
    if not target > 0:
        return SharedError(in_posterior, regression_on_average), []

    if target < in_posterior:  # as calibration gives; it comes off where the posterior has it
        added = [SharedError(target - in_posterior, regression_on_average)]
    else:
        # The model discounts an imprecise domain, but the level does not. Benchmarking puts that noise back, and most
        # of it on the vaguest domains. Beyond that, the error is one shift on the model's scale.
        if_independent = max(target - direct.a.common_variance, in_posterior)
        pull = shares * posterior.variance
        slope = direct.scale.slope(posterior.mean)
        added = [
            SharedError(if_independent - in_posterior, pull / (shares @ pull)),
            SharedError(target - if_independent, slope / (shares @ slope)),
        ]
    covariance_with_level = covariance_with_average + sum(error.variance * error.slope for error in added)
    return SharedError(target, covariance_with_level / target), added
