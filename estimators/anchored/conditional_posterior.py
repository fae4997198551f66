"""One domain's posterior, once the common bias and the spread of the domains' biases are taken as known.

Sample B then gives a normal prior for g(θ), where θ is the domain's true value and g is the model's scale. Sample A's
estimate updates that prior. All arrays broadcast, so one call serves many domains at many quadrature nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.families import BINOMIAL

_NODES, _NORMAL_WEIGHTS = hermegauss(9)
# These weights integrate a function itself, and not its product with the normal density.
_WEIGHTS = _NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum() * np.exp(_NODES**2 / 2)
_MOST_NEWTON_STEPS = 40
_LARGEST_STEP = 1.5
_CLOSE_TO_THE_MODE = 0.01


class ConditionalPosterior(NamedTuple):
    log_evidence: Floats  # the log probability of Sample A's estimate, up to a constant that the prior does not change
    linked_shift: Floats  # the posterior mean of g(θ), less its prior mean
    linked_variance: Floats  # of g(θ)
    mean: Floats  # of θ
    variance: Floats


def update_normal(
    estimate: Floats, precision: Floats, prior_mean: Floats, prior_variance: Floats
) -> ConditionalPosterior:
    """Return the posterior of a mean. `precision` is that of Sample A's estimate, and 0 if it has no answers."""
    weight_of_prior = 1 / (1 + precision * prior_variance)
    surprise = estimate - prior_mean
    shift = surprise * (1 - weight_of_prior)
    variance = np.broadcast_to(prior_variance * weight_of_prior, shift.shape)
    return ConditionalPosterior(
        log_evidence=(np.log(weight_of_prior) - precision * weight_of_prior * surprise**2) / 2,
        linked_shift=shift,
        linked_variance=variance,
        mean=prior_mean + shift,
        variance=variance,
    )


def update_binomial(
    proportion: Floats, trials: Floats, prior_mean: Floats, prior_variance: Floats
) -> ConditionalPosterior:
    """Return the posterior of a prevalence, by Gauss-Hermite quadrature around the mode of its logit."""
    cases = proportion * trials
    prior_precision = 1 / prior_variance
    mode, sd = _mode_of_logit(cases, trials, prior_mean, prior_precision)

    # The sums over the nodes z of 1, z, z², θ and θ². One node at a time keeps the arrays in the processor's cache.
    mass = np.zeros(mode.shape)
    sum_z = np.zeros(mode.shape)
    sum_z_squared = np.zeros(mode.shape)
    sum_theta = np.zeros(mode.shape)
    sum_theta_squared = np.zeros(mode.shape)
    peak = None
    for node in np.argsort(np.abs(_NODES)):
        z = _NODES[node]
        logit = mode + z * sd
        odds = np.exp(logit.clip(-700, 700))
        log_density = cases * logit - trials * np.log1p(odds) - np.square(logit - prior_mean) * (prior_precision / 2)
        # The first node is the mode. Densities relative to it cannot overflow.
        if peak is None:
            peak = log_density

        weight = np.exp(log_density - peak) * _WEIGHTS[node]
        mass += weight
        sum_z += weight * z
        sum_z_squared += weight * z**2
        theta = odds / (1 + odds)
        weight *= theta
        sum_theta += weight
        sum_theta_squared += weight * theta

    mean_z = sum_z / mass
    mean = sum_theta / mass
    return ConditionalPosterior(
        log_evidence=peak + np.log(mass * sd * prior_precision**0.5),
        linked_shift=mode + sd * mean_z - prior_mean,
        linked_variance=(sum_z_squared / mass - mean_z**2) * sd**2,
        mean=mean,
        variance=np.maximum(sum_theta_squared / mass - mean**2, 0),
    )


def _mode_of_logit(cases: Floats, trials: Floats, prior_mean: Floats, prior_precision: Floats) -> tuple[Floats, Floats]:
    """Return the posterior mode by Newton's method, and the standard deviation that the curvature there gives."""
    smoothed = (cases + 0.5) / (trials + 1)
    information = trials * smoothed * (1 - smoothed)
    observed_logit = np.log(smoothed / (1 - smoothed))
    mode = prior_mean + (observed_logit - prior_mean) * information / (information + prior_precision)

    for _ in range(_MOST_NEWTON_STEPS):
        theta = BINOMIAL.mean(mode)
        curvature = trials * BINOMIAL.slope(theta) + prior_precision
        step = (cases - trials * theta - (mode - prior_mean) * prior_precision) / curvature
        mode += step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        if np.abs(step).max(initial=0) < _CLOSE_TO_THE_MODE:
            break
    return mode, curvature**-0.5
