"""Fits the area-level model to one outcome in one grouping, and gives each domain its estimate and variance.

The model takes the domains' sampling errors to be independent. Two errors that are not are kept out of the fit and
added to its posterior variance: the one that Sample A's clusters give all domains alike, and the one in m̄, the mean
prediction that both samples' estimates of a domain contain.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveyblend.estimators.anchored.departures import departing_domains
from surveyblend.estimators.anchored.design_effects import within_domain_effects
from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates, from_sample_a_alone
from surveyblend.estimators.anchored.likelihood import Likelihood, likelihood_of
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.posterior import posterior_of
from surveyblend.estimators.anchored.priors import Prior, suited_to
from surveyblend.estimators.numerics.arrays import Floats

# A modelled domain's weight is never quite zero, since zero tells readers that Sample A stands alone.
LEAST_WEIGHT_OF_B = 1e-6


def fit_area_model(direct: DirectEstimates, summary: OutcomeSummary, prior: Prior) -> DomainEstimates:
    """Return the posterior mean and variance of each domain. One that cannot be modelled keeps Sample A's figure."""
    unmodelled = from_sample_a_alone(direct)
    within = within_domain_effects(direct, summary)
    of_every_domain = likelihood_of(direct, summary, within)
    modelled = np.isfinite(of_every_domain.linked_b + of_every_domain.departure_variance)
    likelihood = of_every_domain.of_domains(modelled)
    if not _shows_the_bias(likelihood):
        return unmodelled

    # Against a stated bias, the error that Sample B's clusters give all domains alike looks like more bias.
    shares = direct.shares[modelled]
    common_variance_b = (summary.clustering_effect_b / within.in_b - 1) * float(shares**2 @ likelihood.variance_b)
    prior = replace(
        suited_to(prior, likelihood),
        bias_variance=prior.bias_variance + common_variance_b,
        concentration=float(direct.shares @ direct.shares),
    )
    posterior = posterior_of(likelihood, prior)

    slope = summary.scale.slope(posterior.mean)
    variance_a = np.where(likelihood.answered, slope / likelihood.information_a, np.inf)
    common_sd = _common_sd(summary.clustering_effect_a / within.in_a - 1, variance_a, shares, slope)

    # The variance of m̄ was found at the model's mean, which for a prevalence may be far from the estimate.
    slope_ratio = np.minimum(np.nan_to_num(slope / summary.scale.slope(direct.model_mean_a[modelled])), 2)
    mean_prediction_variance = direct.mean_prediction_variance[modelled] * slope_ratio**2

    def where_modelled(values: NDArray[Any], elsewhere: NDArray[Any]) -> NDArray[Any]:
        merged = elsewhere.copy()
        merged[modelled] = values
        return merged

    variance = posterior.variance + mean_prediction_variance + common_sd**2
    weight_of_b = np.clip(1 - posterior.variance / variance_a, LEAST_WEIGHT_OF_B, 1)
    return DomainEstimates(
        direct=direct,
        modelled=modelled,
        value=where_modelled(posterior.mean, unmodelled.value),
        variance=where_modelled(variance, unmodelled.variance),
        weight_of_b=where_modelled(weight_of_b, unmodelled.weight_of_b),
        departs=where_modelled(departing_domains(likelihood, posterior), unmodelled.departs),
        common_sd=where_modelled(common_sd, unmodelled.common_sd),
        posterior=posterior,
    )


def _shows_the_bias(likelihood: Likelihood) -> bool:
    """Return whether some domain has both samples, and for a prevalence, whether Sample A has cases and non-cases."""
    if not likelihood.answered.any():
        return False
    return not likelihood.is_binomial or bool(0 < likelihood.estimate_a[likelihood.answered].mean() < 1)


def _common_sd(excess_effect: float, variance_a: Floats, shares: Floats, slope: Floats) -> Floats:
    """Return the error that Sample A's clusters give all domains alike, as a standard deviation in each.

    The whole population's variance exceeds that of a mean of independent domains by the share `excess_effect`.
    The excess is one shift on the model's scale, which moves each domain by its `slope`.
    """
    answered = np.isfinite(variance_a)
    variance_of_mean = shares[answered] ** 2 @ variance_a[answered]
    return np.asarray(np.sqrt(excess_effect * variance_of_mean) * slope / (shares @ slope))
