"""The anchored quadrature against a brute-force integration, and against its limits."""

import numpy as np
import pytest
from scipy import special, stats

from surveyblend.estimators.anchored.likelihood import Likelihood
from surveyblend.estimators.anchored.posterior import posterior_of
from surveyblend.estimators.anchored.priors import Prior
from surveyblend.estimators.anchored.scale import IDENTITY, LOGIT


def brute_force(likelihood, prior, thetas, biases, spreads):
    """Sums over even grids of g(θ), δ and τ. The domains' moments, and the first two's covariance."""
    values = special.expit(thetas) if likelihood.scale is LOGIT else thetas
    if likelihood.scale is LOGIT:
        log_a = likelihood.information_a[:, None] * (
            likelihood.estimate_a[:, None] * np.log(values) + (1 - likelihood.estimate_a[:, None]) * np.log1p(-values)
        )
    else:
        log_a = -likelihood.information_a[:, None] * (likelihood.estimate_a[:, None] - values) ** 2 / 2
    in_a, found = np.exp(log_a - log_a.max(axis=1, keepdims=True)), []
    apart = likelihood.linked_b[:, None, None] - biases[:, None] - thetas
    for spread, step in zip(spreads, np.gradient(spreads), strict=True):
        usual = (likelihood.variance_b + spread**2)[:, None, None]
        in_b = 0.95 * stats.norm.pdf(apart, 0, usual**0.5) + 0.05 * stats.norm.pdf(
            apart, 0, (usual + likelihood.departure_variance[:, None, None]) ** 0.5
        )
        mass, first, second = np.moveaxis(
            (in_b * in_a[:, None]) @ np.array([values**0, values, values**2]).T + 1e-300, 2, 0
        )
        weight = np.log(mass).sum(axis=0) + stats.halfcauchy.logpdf(spread, scale=prior.spread_scale) + np.log(step)
        if np.isfinite(prior.bias_variance):
            weight += stats.norm.logpdf(biases, prior.bias_mean, prior.bias_variance**0.5)
        found.append((weight, first / mass, second / mass))
    weights, first, second = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    weights = special.softmax(weights)
    mean = first @ weights
    cumulative = weights.reshape(len(spreads), -1).sum(axis=1)
    median = np.interp(0.5, cumulative.cumsum() - cumulative / 2, spreads)
    return mean, second @ weights - mean**2, (first[0] * first[1]) @ weights - mean[0] * mean[1], median


def drawn(count, prevalence, size, spread):
    rng = np.random.default_rng(count)
    truth, sizes = rng.normal(special.logit(prevalence or 0.5), 0.3, count), np.full(count, 1.0 * size)
    h = rng.binomial(size, special.expit(truth)) / size if prevalence else rng.normal(truth, size**-0.5)
    noise = rng.uniform(0.01, 0.04, count)
    pattern = truth + 0.5 + rng.normal(0, np.sqrt(spread**2 + noise))
    sizes[-1] *= count < 5  # Sample A lacks the last of many
    return Likelihood(LOGIT if prevalence else IDENTITY, h, sizes, pattern, noise, np.full(count, 0.5))


@pytest.mark.parametrize(
    ("count", "prevalence", "size", "spread", "stated"),
    [
        (3, 0.3, 100, 0.2, np.inf),
        (6, 0.03, 60, 0.0, np.inf),
        (6, 0.3, 80, 0.8, 0.04),
        (5, 0, 30, 0.3, np.inf),
        (60, 0.3, 400, 0.3, np.inf),
    ],
)
def test_the_quadrature_equals_a_brute_force_integration(count, prevalence, size, spread, stated):
    likelihood, prior = drawn(count, prevalence, size, spread), Prior(0.5, 2.0, 0.3, stated)
    biases = np.linspace(-3.5, 4.5, 161) if count < 10 else np.linspace(0.1, 0.9, 41)
    spreads = np.arange(0.0125, 2, 0.025) if count < 10 else np.arange(0.005, 0.7, 0.01)
    mean, variance, covariance, median = brute_force(likelihood, prior, np.linspace(-13, 9, 551), biases, spreads)
    found = posterior_of(likelihood, prior)
    np.testing.assert_allclose((found.mean - mean) / np.sqrt(variance), 0, atol=0.01)
    np.testing.assert_allclose(np.sqrt(found.variance / variance), 1, atol=0.02)
    assert found.loadings[:, 0] @ found.loadings[:, 1] == pytest.approx(covariance, abs=0.01 * variance[0])
    assert found.spread_quantiles([0.5])[0] == pytest.approx(median, rel=0.03)


def test_with_no_bias_and_no_spread_it_is_the_stable_combination():
    likelihood = drawn(4, 0, 30, 0.1)
    found = posterior_of(likelihood, Prior(0.5, 2.0, 0.0, 1e-16, known_spread=0.0, departing_share=0.0))
    r_a, r_b = 1 / likelihood.information_a, likelihood.variance_b
    w = r_a / (r_a + r_b)
    np.testing.assert_allclose(found.mean, (1 - w) * likelihood.estimate_a + w * likelihood.linked_b, rtol=1e-7)
    np.testing.assert_allclose(found.variance, (1 - w) ** 2 * r_a + w**2 * r_b, rtol=1e-7)


@pytest.mark.parametrize("prevalence", [0, 0.3])
def test_with_an_endless_spread_it_is_hajek(prevalence):
    likelihood = drawn(4, prevalence, 100, 0.1)
    found = posterior_of(likelihood, Prior(0.5, 2.0, 0.0, 1.0, known_spread=1e4))
    np.testing.assert_allclose(found.mean, likelihood.estimate_a, atol=1e-5)
    # Under a flat prior on the logit, θ has a beta distribution.
    np.testing.assert_allclose(
        found.variance, likelihood.estimate_a * (1 - likelihood.estimate_a) / 101 if prevalence else 1 / 100, rtol=1e-3
    )
