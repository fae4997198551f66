"""The direct estimates as the area-level model reads them.

Sample A's estimate of a domain is normal around the truth, or binomial for a prevalence. Sample B's estimate, on the
model's scale g, is normal around g(truth) plus a bias. A few domains depart from the rest: their bias varies more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.design_effects import ClusteringEffects
from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.numerics.arrays import Bools, Floats

# A departing domain's bias has this many times the sampling variance of its gap: three standard errors.
DEPARTURE_VARIANCES = 9


class Gaps(NamedTuple):
    """By domain: Sample B's estimate less Sample A's, on g's scale, which measures Sample B's bias."""

    value: Floats
    variance: Floats  # infinite where Sample A has no answers


@dataclass(frozen=True)
class Likelihood:
    """Each array has an element for each domain."""

    is_binomial: bool
    estimate_a: Floats  # 0 where Sample A has no answers
    information_a: Floats  # the effective number of trials if binomial, and otherwise 1/variance; 0 with no answers
    linked_b: Floats  # g of Sample B's estimate; NaN if the domain cannot be modelled
    variance_b: Floats  # the sampling variance of `linked_b`
    departure_variance: Floats  # what the variance of the domain's bias gains if it departs from the rest

    @property
    def answered(self) -> Bools:
        """Return whether Sample A has answers in each domain."""
        return self.information_a > 0

    def of_domains(self, chosen: Bools) -> Likelihood:
        """Return the likelihood of the chosen domains alone."""
        return Likelihood(
            is_binomial=self.is_binomial,
            estimate_a=self.estimate_a[chosen],
            information_a=self.information_a[chosen],
            linked_b=self.linked_b[chosen],
            variance_b=self.variance_b[chosen],
            departure_variance=self.departure_variance[chosen],
        )

    @np.errstate(divide="ignore")
    def gaps(self) -> Gaps:
        """Return each domain's gap between the samples, with its sampling variance."""
        if not self.is_binomial:
            return Gaps(self.linked_b - self.estimate_a, self.variance_b + 1 / self.information_a)

        # Half a case keeps the logit finite where Sample A has none.
        trials = self.information_a
        prevalence = (self.estimate_a * trials + 0.5) / (trials + 1)
        variance_a = 1 / (trials * prevalence * (1 - prevalence))
        return Gaps(self.linked_b - special.logit(prevalence), self.variance_b + variance_a)


def likelihood_of(direct: DirectEstimates, summary: OutcomeSummary, clustering: ClusteringEffects) -> Likelihood:
    """Return the likelihood of a grouping's domains, with each sample's noise inflated by these effects."""
    scale = summary.scale
    noise_a = clustering.in_a * direct.noise_a
    noise_b = clustering.in_b * direct.noise_b

    if summary.is_prevalence:
        information_a = scale.slope(direct.model_mean_a) / noise_a
        variance_a = 1 / information_a / scale.slope(summary.level)
        estimate_b, trials_b = _with_half_a_case(direct.estimate_b, direct.model_mean_b, noise_b)
        variance_b = 1 / trials_b / scale.slope(estimate_b)
    else:
        variance_a = noise_a * _dispersion_in_a(direct)
        information_a = 1 / variance_a
        estimate_b = direct.estimate_b
        variance_b = noise_b

    answered = np.isfinite(direct.estimate_a) & np.isfinite(information_a)
    typical_variance_a = np.median(variance_a[answered]) if answered.any() else 0.0
    gap_variance = np.where(answered, variance_a, typical_variance_a) + variance_b

    # A domain that Sample A has in full has no sampling error, so it stays out of the model and keeps its figure.
    can_be_modelled = (variance_b > 0) & (answered | np.isnan(direct.estimate_a))
    return Likelihood(
        is_binomial=summary.is_prevalence,
        estimate_a=np.where(answered, direct.estimate_a, 0),
        information_a=np.where(answered, information_a, 0),
        linked_b=np.where(can_be_modelled, scale.link(estimate_b), np.nan),
        variance_b=variance_b,
        departure_variance=DEPARTURE_VARIANCES * gap_variance,
    )


def _with_half_a_case(prevalence: Floats, model_rate: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the prevalence and its effective number of trials, after adding trials at the model's rate.

    Enough are added to hold half a case, which keeps the logit finite where Sample B has none.
    """
    trials = model_rate * (1 - model_rate) / noise
    added_trials = np.minimum(0.5 / np.minimum(model_rate, 1 - model_rate), 1 + trials / 2)
    cases = trials * prevalence.clip(0, 1) + added_trials * model_rate
    return cases / (trials + added_trials), trials + added_trials


def _dispersion_in_a(direct: DirectEstimates) -> float:
    """Return how much more Sample A's residuals vary, over all the domains, than the model of Sample B expects."""
    observed = direct.observed_squares_a.sum()
    expected = direct.expected_squares_a.sum()
    return float(observed / expected) if observed > 0 and expected > 0 else 1.0
