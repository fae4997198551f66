"""The posterior of the area-level model, by quadrature. No sampler is used, so equal data give equal numbers.

    g(D) = g(θ) + δ + u + e

In each domain, θ is the true value, D is Sample B's estimate, and e is its sampling error. δ is the bias that all
domains share. u is the domain's own bias, with standard deviation τ, or more if the domain departs from the rest.

Given δ and τ the domains are independent, so the cost is linear in their number. A node is one pair of δ and τ. The
nodes are placed where the posterior is, since it narrows as domains are added.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.conditional_posterior import ConditionalPosterior, updated
from surveyblend.estimators.anchored.likelihood import DEPARTURE_VARIANCES, Likelihood
from surveyblend.estimators.anchored.priors import Prior
from surveyblend.estimators.anchored.scale import IDENTITY
from surveyblend.estimators.numerics.arrays import Floats

_SPREAD_NODES = 20
_BIAS_STEPS = np.linspace(-2.8, 2.8, 15)
_NEGLIGIBLE = 12.0  # this far below its peak, the log posterior of τ no longer matters
_MOST_NEWTON_STEPS = 30
_BLOCK_SIZE = 20_000  # pairs of a node and a domain, so that the arrays stay in the processor's cache


@dataclass(frozen=True)
class Posterior:
    """Where nodes lie along one axis, they run by τ and then by δ."""

    spread_edges: Floats  # of the intervals of τ that its nodes stand for
    biases: Floats  # the nodes' δ, with a row for each τ
    weights: Floats  # the nodes' posterior probabilities, in the same shape
    node_weights: Floats  # the same, along one axis
    conditional_means: Floats  # of θ, by node and domain
    variance: Floats  # of θ, by domain
    departure_chance: Floats  # by domain
    log_evidence: float  # the log probability of the data, up to a constant

    @cached_property
    def mean(self) -> Floats:
        """Return the posterior mean of each domain's θ."""
        return self.node_weights @ self.conditional_means

    @cached_property
    def loadings(self) -> Floats:
        """Return a column for each domain. The inner product of two domains' columns is their covariance."""
        return np.sqrt(self.node_weights[:, None]) * (self.conditional_means - self.mean)

    def covariance_times(self, shares: Floats) -> Floats:
        """Return each domain's covariance with the domains' average, in which they have these shares."""
        independent_variance = self.variance - np.square(self.loadings).sum(axis=0)
        return np.asarray((self.loadings @ shares) @ self.loadings + shares * independent_variance)

    def spread_quantiles(self, probabilities: Floats) -> Floats:
        """Return quantiles of τ."""
        cumulative = np.append(0, self.weights.sum(axis=1).cumsum())
        return np.interp(probabilities, cumulative, self.spread_edges)

    def bias_quantiles(self, probabilities: Floats) -> Floats:
        """Return quantiles of δ, taken as a mixture of normal distributions with one for each τ."""
        possible = self.weights.sum(axis=1) > 0
        weights = self.weights[possible]
        biases = self.biases[possible]

        mass = weights.sum(axis=1)
        mean = (weights * biases).sum(axis=1) / mass
        variance = (weights * (biases - mean[:, None]) ** 2).sum(axis=1) / mass
        sd = np.sqrt(variance) + 1e-300

        grid = np.sort((mean[:, None] + sd[:, None] * np.linspace(-4, 4, 33)).ravel())
        cumulative = special.ndtr((grid[:, None] - mean) / sd) @ mass
        return np.asarray(np.interp(probabilities, cumulative, grid))


class _BiasModes(NamedTuple):
    """For each τ: the conditional mode of δ, its standard deviation there, and the log posterior at the mode."""

    mode: Floats
    sd: Floats
    log_height: Floats


class _SpreadNodes(NamedTuple):
    edges: Floats
    spreads: Floats
    log_prior: Floats  # of each node's interval
    bias: _BiasModes


class _Block(NamedTuple):
    """Some domains at every node. A domain is a mixture of two components: usual, and departing from the rest."""

    domains: slice
    log_evidence: Floats  # by node and domain
    component_chance: Floats  # by component, node and domain
    prior_variance: Floats  # of g(θ), likewise
    conditional: ConditionalPosterior  # likewise


def posterior_of(likelihood: Likelihood, prior: Prior) -> Posterior:
    """Return the posterior of each domain's true value, and of δ and τ."""
    nodes = _spread_nodes(likelihood, prior)

    # Steps of a hyperbolic sine are fine near the mode, and still reach the tails that a departing domain gives δ.
    biases = nodes.bias.mode[:, None] + nodes.bias.sd[:, None] * np.sinh(_BIAS_STEPS)
    log_weights = (nodes.log_prior + np.log(nodes.bias.sd))[:, None] + np.log(np.cosh(_BIAS_STEPS))
    log_weights += prior.log_density_of_bias(nodes.spreads[:, None], biases)

    by_node_and_domain = (biases.size, len(likelihood.estimate_a))
    means = np.empty(by_node_and_domain)
    variances = np.empty(by_node_and_domain)
    departure_chance = np.zeros(by_node_and_domain)
    for block in _blocks(likelihood, prior, nodes.spreads.repeat(len(_BIAS_STEPS)), biases.ravel()):
        log_weights += block.log_evidence.sum(axis=1).reshape(biases.shape)
        mean = (block.component_chance * block.conditional.mean).sum(axis=0)
        squared_error = block.conditional.variance + (block.conditional.mean - mean) ** 2
        means[:, block.domains] = mean
        variances[:, block.domains] = (block.component_chance * squared_error).sum(axis=0)
        if prior.departing_share > 0:
            departure_chance[:, block.domains] = block.component_chance[1]

    weights = special.softmax(log_weights)
    node_weights = weights.ravel()
    variances += np.square(means - node_weights @ means)
    if likelihood.scale.is_log:  # so far these are the moments of log θ, and the delta method gives θ's
        mean_of_log = node_weights @ means
        means = np.exp(mean_of_log) * (1 + means - mean_of_log)
        variances *= np.exp(2 * mean_of_log)
    return Posterior(
        spread_edges=nodes.edges,
        biases=biases,
        weights=weights,
        node_weights=node_weights,
        conditional_means=means,
        variance=node_weights @ variances,
        departure_chance=node_weights @ departure_chance,
        log_evidence=float(special.logsumexp(log_weights)),
    )


def _blocks(likelihood: Likelihood, prior: Prior, spreads: Floats, biases: Floats) -> Iterator[_Block]:
    """Yield the domains' conditional posteriors at the nodes with these values of τ and δ."""
    departing = prior.departing_share
    prior_chance = np.array([1 - departing, departing] if departing else [1.0])

    block_length = max(_BLOCK_SIZE // len(biases) // 2, 1)
    for start in range(0, len(likelihood.estimate_a), block_length):
        domains = slice(start, start + block_length)
        usual_variance = likelihood.variance_b[domains] + np.square(spreads)[:, None]
        departing_variance = usual_variance + likelihood.departure_variance[domains]
        prior_variance = np.array([usual_variance, departing_variance])[: len(prior_chance)]
        prior_mean = likelihood.linked_b[domains] - biases[:, None]

        conditional = updated(
            likelihood.scale,
            likelihood.estimate_a[domains],
            likelihood.information_a[domains],
            prior_mean,
            prior_variance,
        )
        log_joint = conditional.log_evidence + np.log(prior_chance)[:, None, None]
        log_evidence = np.logaddexp.reduce(log_joint, axis=0)
        yield _Block(domains, log_evidence, np.exp(log_joint - log_evidence), prior_variance, conditional)


def _spread_nodes(likelihood: Likelihood, prior: Prior) -> _SpreadNodes:
    """Return the nodes for τ, narrowed until at least a third of them matter.

    They are the midpoints of even steps in t, where τ = unit · sinh t. The posterior is even in t, so the midpoint
    rule is as good at τ = 0 as anywhere.
    """
    gaps = likelihood.gaps()
    mean_gap = float(np.average(gaps.value, weights=1 / gaps.variance))
    if prior.known_spread is not None:
        spreads = np.array([prior.known_spread])
        bias = _bias_modes(likelihood, prior, spreads, np.array([mean_gap]))
        return _SpreadNodes(spreads.repeat(2), spreads, np.zeros(1), bias)

    typical_variance = np.median(likelihood.variance_b + likelihood.departure_variance / DEPARTURE_VARIANCES)
    unit = min(float(np.sqrt(typical_variance)), prior.spread_scale) / 2
    low = 0.0
    high = float(np.arcsinh(prior.largest_spread / unit))
    starting_bias = mean_gap
    while True:
        edges = np.linspace(low, high, _SPREAD_NODES + 1)
        midpoints = (edges[1:] + edges[:-1]) / 2
        spreads = unit * np.sinh(midpoints)
        log_prior = np.log((high - low) * np.cosh(midpoints) * prior.density_of_spread(spreads))
        bias = _bias_modes(likelihood, prior, spreads, np.full(_SPREAD_NODES, starting_bias))

        log_posterior = bias.log_height + log_prior + np.log(bias.sd)
        mattering = np.flatnonzero(log_posterior > log_posterior.max() - _NEGLIGIBLE)
        if mattering[-1] - mattering[0] >= _SPREAD_NODES // 3 or high - low < 1e-3:
            return _SpreadNodes(unit * np.sinh(edges), spreads, log_prior, bias)

        low = edges[max(mattering[0] - 1, 0)]
        high = edges[min(mattering[-1] + 2, _SPREAD_NODES)]
        starting_bias = bias.mode[log_posterior.argmax()]


def _bias_modes(likelihood: Likelihood, prior: Prior, spreads: Floats, biases: Floats) -> _BiasModes:
    """Return the mode of δ at each τ, by Newton's method from `biases`. Half a standard deviation is near enough."""
    prior_precision = 1 / prior.variance_of_bias(spreads)
    largest_step = np.inf if likelihood.scale is IDENTITY else 1 + spreads

    for _ in range(_MOST_NEWTON_STEPS):
        log_height = prior.log_density_of_bias(spreads, biases) + np.zeros(len(biases))
        gradient = (prior.bias_mean - biases) * prior_precision
        curvature = prior_precision.copy()
        for block in _blocks(likelihood, prior, spreads, biases):
            learned_from_a = np.maximum(1 - block.conditional.linked_variance / block.prior_variance, 1e-9)
            weights = block.component_chance / block.prior_variance
            log_height += block.log_evidence.sum(axis=1)
            gradient -= (weights * block.conditional.linked_shift).sum(axis=(0, 2))
            curvature += (weights * learned_from_a).sum(axis=(0, 2))

        step = gradient / curvature
        sd = curvature**-0.5
        biases = biases + step.clip(-largest_step, largest_step)
        if (np.abs(step) < 0.5 * sd).all():
            break
    return _BiasModes(biases, sd, log_height + gradient * step / 2)
