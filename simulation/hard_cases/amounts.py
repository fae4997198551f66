"""Hard cases for quantiles, and for the means of skewed amounts."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit

from surveyblend.simulation.hard_cases.trials import Trial, anchored_study, by_group, people

_MEDIAN = "y@0.5"


def _study_of_medians(**keys: Any) -> dict[str, Any]:
    return anchored_study("gaussian", outcomes={"y": {"family": "gaussian", "quantiles": [0.5]}}) | keys


def rounded_medians(rng: np.random.Generator) -> Trial:
    """Return a trial of medians in 6 domains, of answers that are rounded to fives."""
    centres = rng.normal(40, 4, 6)
    domain_a = rng.integers(6, size=1200)
    domain_b = rng.integers(6, size=6000)
    a = people(domain_a, 5 * np.round(rng.normal(centres[domain_a], 20) / 5))
    b = people(domain_b, 5 * np.round(rng.normal(centres[domain_b] + 3, 20) / 5))
    return Trial(_study_of_medians(), a, b, by_group(5 * np.round(centres / 5)), _MEDIAN)


def median_days_of_illness(rng: np.random.Generator) -> Trial:
    """Return a trial of medians in 6 domains, of a count that is often zero and twice as high in Sample B."""
    means = np.exp(rng.normal(np.log(4), 0.5, 6))
    domain_a = rng.integers(6, size=1200)
    domain_b = rng.integers(6, size=6000)
    shape = 0.5
    a = people(domain_a, rng.negative_binomial(shape, shape / (shape + means[domain_a])).astype(float))
    b = people(domain_b, rng.negative_binomial(shape, shape / (shape + 2 * means[domain_b])).astype(float))
    return Trial(_study_of_medians(), a, b, by_group(stats.nbinom.median(shape, shape / (shape + means))), _MEDIAN)


def medians_in_areas(rng: np.random.Generator) -> Trial:
    """Return a trial of median incomes in 20 areas, each with about 50 rows in Sample A."""
    log_medians = rng.normal(3, 0.2, 20)
    domain_a = rng.integers(20, size=1000)
    domain_b = rng.integers(20, size=4000)
    a = people(domain_a, rng.lognormal(log_medians[domain_a], 0.6))
    b = people(domain_b, rng.lognormal(log_medians[domain_b] - 0.1, 0.6))
    return Trial(_study_of_medians(), a, b, by_group(np.exp(log_medians)), _MEDIAN)


def median_far_from_the_rest(rng: np.random.Generator) -> Trial:
    """Return a trial of a median that only Sample B has, in a domain far above the rest.

    Being in Sample B depends on the square of x, which the selection model lacks, so the outcome model must serve.
    """
    centres = np.array([4.0, 0, 0, 0])
    domain_a = rng.integers(4, size=4000)
    a = people(domain_a, np.zeros(4000), x=rng.normal(size=4000)).drop(columns="y")

    x = rng.normal(size=60_000)
    x_b = x[rng.random(len(x)) < expit(-2.6 + 0.5 * x - 0.25 * x**2)]
    domain_b = rng.integers(4, size=len(x_b))
    b = people(domain_b, centres[domain_b] + x_b + rng.logistic(0, 0.4, len(x_b)), x=x_b)

    study = _study_of_medians(models={"selection": "x", "outcome": "group + x"}, inference={})
    study["outcomes"]["y"]["probability"] = False
    return Trial(study, a, b, by_group(centres, only=[0]), _MEDIAN)


def skewed_mean(rng: np.random.Generator, log_sd: float) -> Trial:
    """Return a trial of lognormal means in 6 domains of 30 to 1,000 rows, estimated from Sample A alone."""
    domain_a = np.arange(6).repeat([30, 60, 120, 250, 500, 1000])
    a = people(domain_a, rng.lognormal(0, log_sd, len(domain_a)))
    b = people(domain_a, rng.lognormal(0, log_sd, len(domain_a)))
    study = anchored_study("gaussian", inference={"headline": ["Hajek"], "bias": "none"})
    return Trial(study, a, b, by_group(np.full(6, np.exp(log_sd**2 / 2))))


def skewed_anchored_mean(rng: np.random.Generator, log_sd: float) -> Trial:
    """Return a trial of anchored lognormal means in 6 domains of 30 to 1,000 rows, with Sample B 10% low."""
    log_medians = rng.normal(0, 0.2, 6)
    domain_a = np.arange(6).repeat([30, 60, 120, 250, 500, 1000])
    domain_b = domain_a.repeat(3)
    a = people(domain_a, rng.lognormal(log_medians[domain_a], log_sd))
    b = people(domain_b, rng.lognormal((log_medians + rng.normal(-0.1, 0.1, 6))[domain_b], log_sd))
    return Trial(anchored_study("gamma", "group"), a, b, by_group(np.exp(log_medians + log_sd**2 / 2)))
