"""One domain's posterior, once the common bias and the spread of the domains' biases are taken as known.

Sample B then gives a normal prior for g(θ), where θ is the domain's true value and g is the model's scale. Sample A's
estimate updates that prior. All arrays broadcast, so one call serves many domains at many quadrature nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from surveyblend.estimators.anchored.scale import IDENTITY, Scale
from surveyblend.estimators.numerics.arrays import Floats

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
    # Of θ; but of its logarithm on a log scale, where a vague prior gives θ itself no useful mean.
    mean: Floats
    variance: Floats


def updated(
    scale: Scale, estimate: Floats, information: Floats, prior_mean: Floats, prior_variance: Floats
) -> ConditionalPosterior:
    """Return the posterior, given Sample A's estimate and its information, which is 0 if it has no answers."""
    if scale is IDENTITY:
        return _in_closed_form(estimate, information, prior_mean, prior_variance)
    return _by_quadrature(scale, estimate, information, prior_mean, prior_variance)


def _in_closed_form(
    estimate: Floats, precision: Floats, prior_mean: Floats, prior_variance: Floats
) -> ConditionalPosterior:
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


def _by_quadrature(
    scale: Scale, estimate: Floats, information: Floats, prior_mean: Floats, prior_variance: Floats
) -> ConditionalPosterior:
    """Use Gauss-Hermite quadrature around the mode of g(θ)."""
    prior_precision = 1 / prior_variance
    mode, sd = _mode(scale, estimate, information, prior_mean, prior_precision)

    # The sums over the nodes z of 1, z, z², θ and θ². One node at a time keeps the arrays in the processor's cache.
    mass = np.zeros(mode.shape)
    sum_z = np.zeros(mode.shape)
    sum_z_squared = np.zeros(mode.shape)
    sum_theta = np.zeros(mode.shape)
    sum_theta_squared = np.zeros(mode.shape)
    peak = None
    for node in np.argsort(np.abs(_NODES)):
        z = _NODES[node]
        linked = mode + z * sd
        log_prior = -np.square(linked - prior_mean) * (prior_precision / 2)
        log_density = information * scale.log_likelihood(estimate, linked) + log_prior
        # The first node is the mode. Densities relative to it cannot overflow.
        if peak is None:
            peak = log_density

        weight = np.exp(log_density - peak) * _WEIGHTS[node]
        mass += weight
        sum_z += weight * z
        sum_z_squared += weight * z**2
        theta = linked if scale.is_log else scale.mean(linked)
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


def _mode(
    scale: Scale, estimate: Floats, information: Floats, prior_mean: Floats, prior_precision: Floats
) -> tuple[Floats, Floats]:
    """Return the posterior mode of g(θ) by Newton's method, and the standard deviation that the curvature gives."""
    smoothed = scale.smoothed(estimate, information)
    precision = information * scale.precision(smoothed)
    mode = prior_mean + (scale.link(smoothed) - prior_mean) * precision / (precision + prior_precision)

    for _ in range(_MOST_NEWTON_STEPS):
        theta = scale.mean(mode)
        curvature = information * scale.curvature(estimate, theta) + prior_precision
        step = (information * scale.score(estimate, theta) - (mode - prior_mean) * prior_precision) / curvature
        mode += step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        if np.abs(step).max(initial=0) < _CLOSE_TO_THE_MODE:
            break
    return mode, curvature**-0.5
