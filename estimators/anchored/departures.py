"""Finds the domains in which Sample B's bias departs from its bias in the rest of the grouping."""

from __future__ import annotations

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.likelihood import Gaps, Likelihood
from surveyblend.estimators.anchored.posterior import Posterior
from surveyblend.estimators.numerics.arrays import Bools, Floats

_FALSE_ALARM_RATE = 0.01  # the chance that the test picks any domain of a grouping in which none departs


def departing_domains(likelihood: Likelihood, posterior: Posterior) -> Bools:
    """Return whether each domain departs, either by the posterior or by a test against the other domains.

    Among few domains, the posterior explains one that is far off by a large spread, and does not single it out.
    """
    return np.asarray((posterior.departure_chance > 0.5) | _stands_out(likelihood.gaps()))


def _stands_out(gaps: Gaps) -> Bools:
    """Test each domain's gap between the samples against the mean and spread of the other domains' gaps.

    The spread is DerSimonian and Laird's moment estimate, and the test has Bonferroni's adjustment.
    """
    domain_count = int(np.isfinite(gaps.variance).sum())
    if round(gaps.effective_count) < 3:  # the others would be too few to have a spread
        return np.zeros(len(gaps.value), dtype=bool)

    precision = 1 / gaps.variance
    centred = gaps.value - np.average(gaps.value, weights=precision)
    total_precision = _sum_of_others(precision)
    squared_precision = _sum_of_others(precision**2)
    mean_of_others = _sum_of_others(precision * centred) / total_precision

    cochrans_q = _sum_of_others(precision * centred**2) - total_precision * mean_of_others**2
    excess = np.maximum(cochrans_q - (domain_count - 2), 0)
    squared_spread = excess / (total_precision - squared_precision / total_precision)

    variance_of_mean = 1 / total_precision + squared_spread * squared_precision / total_precision**2
    z = np.abs(centred - mean_of_others) / np.sqrt(gaps.variance + squared_spread + variance_of_mean)
    return np.asarray(2 * special.ndtr(-z) * domain_count < _FALSE_ALARM_RATE)


def _sum_of_others(values: Floats) -> Floats:
    return np.asarray(values.sum() - values)
