"""The posterior of a grouping's θ, δ and τ, by quadrature. No sampler is used, so equal data give equal numbers.

    g(D_d) = g(θ_d) + δ + u_d + e_d

u_d has variance τ², and more in one domain of twenty. Given δ and τ the domains are independent, so the cost is
linear in their number. The nodes for δ and τ follow the posterior, which narrows as domains are added.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from surveyblend.estimators.anchored import conditional_posterior as update
from surveyblend.estimators.numerics.arrays import Floats

_SPREADS, _BIAS_STEPS = 20, np.linspace(-2.8, 2.8, 15)
_NEGLIGIBLE = 12.0  # in the log posterior of τ
_AT_A_TIME = 20_000  # pairs of a node and a domain, so that the arrays stay in cache


@dataclass(frozen=True)
class Observed:
    """By domain. Each has Sample B's pattern, and some have Sample A's answers."""

    prevalence: bool
    h: Floats
    size: Floats  # A's effective number of trials, or 1/R_A for a mean; 0 if it has no answers
    pattern: Floats  # g(D)
    noise: Floats  # e's variance
    odd: Floats  # what u's variance gains in a domain that departs from the rest

    @np.errstate(divide="ignore")
    def gaps(self) -> tuple[Floats, Floats]:
        """g(D) − g(H), and its sampling variance, which is infinite where Sample A has no answers."""
        if not self.prevalence:
            return self.pattern - self.h, self.noise + 1 / self.size
        h = (self.h * self.size + 0.5) / (self.size + 1)
        return self.pattern - special.logit(h), self.noise + 1 / (self.size * h * (1 - h))


@dataclass(frozen=True)
class Prior:
    scale: float  # of τ's half-Cauchy
    widest: float  # where that is cut off
    centre: float = 0.0  # of δ
    variance: float = np.inf
    of_average: float = 0.0  # the part of τ² by which δ may differ from the whole population's bias
    spread: float | None = None  # τ, if it is known
    odd_share: float = 0.05
    unlikely_below: float = 0.0  # a τ² under which the prior falls away to nothing


@dataclass(frozen=True)
class Posterior:
    """Nodes run by τ, then δ."""

    spreads: Floats  # the edges of τ's intervals
    biases: Floats
    weights: Floats
    means: Floats  # of θ, by node and domain
    variance: Floats  # of θ, by domain
    odd: Floats  # the chance that a domain departs from the rest

    @cached_property
    def mean(self) -> Floats:
        return self.weights.ravel() @ self.means

    @cached_property
    def loadings(self) -> Floats:
        """By node and domain. The product of two domains' columns is their covariance."""
        return np.sqrt(self.weights.reshape(-1, 1)) * (self.means - self.mean)

    def spread_quantiles(self, chances: Floats) -> Floats:
        return np.interp(chances, np.append(0, self.weights.sum(axis=1).cumsum()), self.spreads)

    def bias_quantiles(self, chances: Floats) -> Floats:
        """Of a mixture of normals, one for each τ."""
        mass = self.weights.sum(axis=1)
        weights, biases, mass = self.weights[mass > 0], self.biases[mass > 0], mass[mass > 0]
        mean = (weights * biases).sum(axis=1) / mass
        sd = np.sqrt((weights * (biases - mean[:, None]) ** 2).sum(axis=1) / mass) + 1e-300
        grid = np.sort((mean[:, None] + sd[:, None] * np.linspace(-4, 4, 33)).ravel())
        return np.asarray(np.interp(chances, special.ndtr((grid[:, None] - mean) / sd) @ mass, grid))


def posterior(observed: Observed, prior: Prior) -> Posterior:
    edges, spreads, log_prior, centres, scales = _located(observed, prior)
    # Steps of a hyperbolic sine are fine near the mode, and still reach the tails that an odd domain gives δ.
    biases = centres[:, None] + scales[:, None] * np.sinh(_BIAS_STEPS)
    log_weights = (log_prior + np.log(scales))[:, None] + np.log(np.cosh(_BIAS_STEPS))
    log_weights += _log_prior_of_bias(prior, spreads[:, None], biases)
    means, variances, odd = (np.empty((biases.size, len(observed.h))) for _ in range(3))
    for own, evidence, share, found in _mixed(observed, prior, spreads.repeat(biases.shape[1]), biases.ravel()):
        log_weights += evidence.sum(axis=1).reshape(biases.shape)
        means[:, own], odd[:, own] = (share * found.mean).sum(axis=0), share[-1] * (prior.odd_share > 0)
        variances[:, own] = (share * (found.variance + (found.mean - means[:, own]) ** 2)).sum(axis=0)
    weights = special.softmax(log_weights)
    variances += np.square(means - weights.ravel() @ means)
    return Posterior(edges, biases, weights, means, weights.ravel() @ variances, weights.ravel() @ odd)


def _mixed(
    observed: Observed, prior: Prior, spreads: Floats, biases: Floats
) -> Iterator[tuple[slice, Floats, Floats, update.Updated]]:
    """For some domains at a time: the evidence by node and domain, and each component's share and posterior."""
    chances = np.array([1 - prior.odd_share, prior.odd_share] if prior.odd_share else [1.0])
    step, solve = max(_AT_A_TIME // len(biases) // 2, 1), update.binomial if observed.prevalence else update.normal
    for start in range(0, len(observed.h), step):
        own = slice(start, start + step)
        variance = _variances(observed, own, spreads)[: len(chances)]
        found = solve(observed.h[own], observed.size[own], observed.pattern[own] - biases[:, None], variance)
        parts = found.log_evidence + np.log(chances)[:, None, None]
        evidence = np.logaddexp.reduce(parts, axis=0)
        yield own, evidence, np.exp(parts - evidence), found


def _variances(observed: Observed, own: slice, spreads: Floats) -> Floats:
    usual = observed.noise[own] + np.square(spreads)[:, None]
    return np.array([usual, usual + observed.odd[own]])


def _variance_of_bias(prior: Prior, spreads: Floats) -> Floats:
    return prior.variance + prior.of_average * spreads**2


def _log_prior_of_bias(prior: Prior, spreads: Floats, biases: Floats) -> Floats | float:
    if np.isinf(prior.variance):
        return 0.0
    variance = _variance_of_bias(prior, spreads)
    return -((biases - prior.centre) ** 2 / variance + np.log(variance)) / 2


def _located(observed: Observed, prior: Prior) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """τ's intervals, their midpoints and log prior weights, and δ's mode and scale at each.

    τ = unit · sinh t is even in t, so the midpoint rule is as good at 0 as anywhere.
    """
    gaps, variances = observed.gaps()
    start = float(np.average(gaps, weights=1 / variances))
    if prior.spread is not None:
        spreads = np.array([prior.spread])
        return spreads.repeat(2), spreads, np.zeros(1), *_mode_of_bias(observed, prior, spreads, np.array([start]))[:2]
    unit = min(float(np.sqrt(np.median(observed.noise + observed.odd / 9))), prior.scale) / 2
    low, high, centres = 0.0, float(np.arcsinh(prior.widest / unit)), np.full(_SPREADS, start)
    while True:
        edges = np.linspace(low, high, _SPREADS + 1)
        steps = (edges[1:] + edges[:-1]) / 2
        spreads = unit * np.sinh(steps)
        log_prior = np.log(
            np.cosh(steps) / (1 + (spreads / prior.scale) ** 2) / (1 + prior.unlikely_below / spreads**2)
        )
        centres, scales, height = _mode_of_bias(observed, prior, spreads, centres)
        height += log_prior + np.log(scales)
        matter = np.flatnonzero(height > height.max() - _NEGLIGIBLE)
        if matter[-1] - matter[0] >= _SPREADS // 3 or high - low < 1e-3:
            return unit * np.sinh(edges), spreads, log_prior, centres, scales
        low, high = edges[max(matter[0] - 1, 0)], edges[min(matter[-1] + 2, _SPREADS)]
        centres = np.full(_SPREADS, centres[height.argmax()])


def _mode_of_bias(observed: Observed, prior: Prior, spreads: Floats, biases: Floats) -> tuple[Floats, Floats, Floats]:
    """For each τ: δ's mode by Newton's method, its scale there, and the log posterior."""
    precision = 1 / _variance_of_bias(prior, spreads)
    for _ in range(30):
        slope, curvature = (prior.centre - biases) * precision, precision.copy()
        height = _log_prior_of_bias(prior, spreads, biases) + np.zeros(len(biases))
        for own, evidence, share, found in _mixed(observed, prior, spreads, biases):
            variance = _variances(observed, own, spreads)[: len(share)]
            slope -= (share * found.shift / variance).sum(axis=(0, 2))
            curvature += (share * np.maximum(1 - found.spread / variance, 1e-9) / variance).sum(axis=(0, 2))
            height += evidence.sum(axis=1)
        step, scales = slope / curvature, curvature**-0.5
        reach = 1 + spreads if observed.prevalence else np.inf
        biases = biases + step.clip(-reach, reach)
        if (np.abs(step) < 0.5 * scales).all():
            break
    return biases, scales, height + slope * step / 2
