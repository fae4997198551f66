"""The direct estimates as the area-level model reads them.

Sample A's estimate of a domain has the likelihood of the outcome's family around the truth, such as the binomial for a
prevalence. Sample B's estimate, on the model's scale g, is normal around g(truth) plus a bias. A few domains depart
from the rest: their bias varies more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.anchored.design_effects import SampleEstimates
from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.scale import IDENTITY, LOGIT, Scale
from surveyblend.estimators.numerics.arrays import Bools, Floats

# A departing domain's bias has this many times the sampling variance of its gap: three standard errors.
DEPARTURE_VARIANCES = 9


class Gaps(NamedTuple):
    """By domain: Sample B's estimate less Sample A's, on g's scale, which measures Sample B's bias."""

    value: Floats
    variance: Floats  # infinite where Sample A has no answers

    @property
    def effective_count(self) -> float:
        """Return the number of equally precise gaps that these are worth. A very vague one hardly counts."""
        precision = 1 / self.variance
        return float(precision.sum() ** 2 / (precision @ precision))


@dataclass(frozen=True)
class Likelihood:
    """Each array has an element for each domain."""

    scale: Scale
    estimate_a: Floats  # 0 where Sample A has no answers
    information_a: Floats  # as `Scale` defines it, such as the effective number of trials; 0 with no answers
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
            scale=self.scale,
            estimate_a=self.estimate_a[chosen],
            information_a=self.information_a[chosen],
            linked_b=self.linked_b[chosen],
            variance_b=self.variance_b[chosen],
            departure_variance=self.departure_variance[chosen],
        )

    @np.errstate(divide="ignore")
    def gaps(self) -> Gaps:
        """Return each domain's gap between the samples, with its sampling variance."""
        estimate_a = self.scale.smoothed(self.estimate_a, self.information_a)
        variance_a = 1 / (self.information_a * self.scale.precision(estimate_a))
        return Gaps(self.linked_b - self.scale.link(estimate_a), self.variance_b + variance_a)


def likelihood_of(direct: DirectEstimates, level: float) -> Likelihood:
    """Return the likelihood of a grouping's domains. `level` is Sample A's estimate for the whole population."""
    scale = direct.scale
    information_a = scale.variance(direct.a.model_mean) / direct.a.variance
    answered = np.isfinite(direct.a.value) & np.isfinite(information_a)
    estimate_b, information_b = _with_half_a_case(direct.b, scale)
    variance_b = 1 / (information_b * scale.precision(estimate_b))

    # This is taken at the overall level, so that no domain's own luck decides how far it may depart.
    variance_a = 1 / (information_a * scale.precision(level))
    typical_variance_a = np.median(variance_a[answered]) if answered.any() else 0.0
    gap_variance = np.where(answered, variance_a, typical_variance_a) + variance_b

    # A domain that Sample A has in full has no sampling error, so it stays out of the model and keeps its figure.
    can_be_modelled = (variance_b > 0) & (answered | np.isnan(direct.a.value))
    return Likelihood(
        scale=scale,
        estimate_a=np.where(answered, direct.a.value, 0),
        information_a=np.where(answered, information_a, 0),
        linked_b=np.where(can_be_modelled, scale.link(estimate_b), np.nan),
        variance_b=variance_b,
        departure_variance=DEPARTURE_VARIANCES * gap_variance,
    )


def _with_half_a_case(sample: SampleEstimates, scale: Scale) -> tuple[Floats, Floats]:
    """Return the estimate and its information, after adding trials at the model's rate.

    Enough are added to hold half a case, which keeps a logit or a logarithm finite where the sample has none.
    """
    rate = sample.model_mean
    information = scale.variance(rate) / sample.variance
    if scale is IDENTITY:
        return sample.value, information

    cases_per_trial = np.minimum(rate, 1 - rate) if scale is LOGIT else scale.precision(rate)
    added = np.minimum(0.5 / cases_per_trial, 1 + information / 2)
    estimate = sample.value.clip(0, 1 if scale is LOGIT else None)
    return (information * estimate + added * rate) / (information + added), information + added
