"""The priors of the area-level model.

δ is the bias of Sample B that all domains share, and τ is the standard deviation of a domain's own bias. Both are on
the model's scale, such as logits for a prevalence. The true values have flat priors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surveyblend.estimators.anchored.likelihood import Likelihood
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.scale import LOGIT
from surveyblend.estimators.numerics.arrays import Floats

_SPREAD_SCALE_IN_LOGITS = 0.5
_SPREAD_SCALE_IN_RESIDUAL_SDS = 0.25
_LARGEST_SPREAD_IN_UNITS = 10.0


@dataclass(frozen=True)
class Prior:
    """τ is half-Cauchy. δ is normal, and flat unless the study states a bias."""

    spread_scale: float  # the median of τ
    largest_spread: float  # where τ's distribution is cut off
    bias_mean: float = 0.0
    bias_variance: float = np.inf
    # A stated bias is the whole population's, which is δ plus the domains' mean own bias. This is Σ share².
    concentration: float = 0.0
    known_spread: float | None = None  # τ, if it is not to be estimated
    departing_share: float = 0.05  # the chance that a domain departs from the rest
    unlikely_below: float = 0.0  # the density of τ falls away to nothing where τ² is below this

    def variance_of_bias(self, spreads: Floats) -> Floats:
        """Return the prior variance of δ, at each of these values of τ."""
        return self.bias_variance + self.concentration * spreads**2

    def log_density_of_bias(self, spreads: Floats, biases: Floats) -> Floats | float:
        """Return the log density of δ given τ, up to a constant."""
        if np.isinf(self.bias_variance):
            return 0.0
        variance = self.variance_of_bias(spreads)
        return -((biases - self.bias_mean) ** 2 / variance + np.log(variance)) / 2

    def density_of_spread(self, spreads: Floats) -> Floats:
        """Return the density of τ, up to a constant."""
        half_cauchy = 1 / (1 + (spreads / self.spread_scale) ** 2)
        return half_cauchy / (1 + self.unlikely_below / spreads**2)


def default_prior(summary: OutcomeSummary) -> Prior:
    """Return the prior for an outcome with no stated bias."""
    scale_in_units = _SPREAD_SCALE_IN_LOGITS if summary.scale is LOGIT else _SPREAD_SCALE_IN_RESIDUAL_SDS
    return Prior(spread_scale=scale_in_units * summary.unit, largest_spread=_LARGEST_SPREAD_IN_UNITS * summary.unit)


def suited_to(prior: Prior, likelihood: Likelihood) -> Prior:
    """Return the prior with the changes that this grouping calls for."""
    gaps = likelihood.of_domains(likelihood.answered).gaps()

    # The gaps between two means may lie further apart than the residuals suggest.
    if likelihood.scale is not LOGIT:
        range_of_gaps = float(np.ptp(gaps.value))
        prior = replace(prior, largest_spread=max(prior.largest_spread, _LARGEST_SPREAD_IN_UNITS * range_of_gaps))

    # Two domains give one difference, which cannot show that τ is small. Believing so costs most when it is not.
    # This part of the prior fades as the effective number of domains grows from two to three.
    variance_of_a_difference = 2 / np.average(1 / gaps.variance, weights=1 / gaps.variance)
    return replace(prior, unlikely_below=float(variance_of_a_difference * np.clip(3 - gaps.effective_count, 0, 1)))
