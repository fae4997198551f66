"""Hard cases for the shape of Sample B's bias across domains, and for differences between domains."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.simulation.hard_cases.trials import BIAS, Trial, anchored_study, answers, by_group, people

_LOGIT = -0.85  # a prevalence of 30%


def amount_on_the_log_scale(rng: np.random.Generator, family: str, additive: bool) -> Trial:
    """Return a trial that judges the highest of 6 domains, whose means run from 1 to 2.5 times the lowest.

    Sample B's income is 10% low, or its count 15% high: in every domain, or on average if the bias is `additive`.
    """
    means = np.linspace(24, 60, 6) if family == "gamma" else np.linspace(2.4, 6, 6)
    relative_bias = -0.1 if family == "gamma" else 0.15
    biased_means = means + relative_bias * (means.mean() if additive else means)

    def amounts(mean: Floats) -> Floats:
        return rng.gamma(4, mean / 4) if family == "gamma" else rng.poisson(mean).astype(float)

    domain_a = rng.integers(6, size=1500)
    domain_b = rng.integers(6, size=12000)
    a = people(domain_a, amounts(means[domain_a]))
    b = people(domain_b, amounts(biased_means[domain_b]))
    return Trial(anchored_study(family, "group"), a, b, by_group(means, only=[0, 5] if additive else [5]))


def two_sexes_and_a_few_others(rng: np.random.Generator) -> Trial:
    """Return a trial with two equal domains whose biases differ by 0.45 logits, and a third with 5 rows in A."""
    domain_a = np.repeat([0, 1, 2], [500, 500, 5])
    domain_b = np.repeat([0, 1, 2], [3000, 3000, 60])
    return _equal_domains(rng, domain_a, domain_b, biases=np.array([0.1, 0.55, 0.3]), compared=(0, 1))


def bias_that_grows_with_age(rng: np.random.Generator) -> Trial:
    """Return a trial that compares the first and last of 6 equal age bands, whose bias runs from 0.1 to 0.5 logits."""
    domain_a = rng.integers(6, size=1500)
    domain_b = rng.integers(6, size=12000)
    return _equal_domains(rng, domain_a, domain_b, biases=np.linspace(0.1, 0.5, 6), compared=(0, 5))


def district_and_its_region(rng: np.random.Generator, districts_per_region: int) -> Trial:
    """Return a trial that compares one district with its own region, which is one of 4."""
    district_count = 4 * districts_per_region
    logits = rng.normal(_LOGIT, 0.3, district_count)
    biases = rng.normal(BIAS, 0.15, district_count)
    samples = []
    for rows, bias in ((2400, np.zeros(district_count)), (8000, biases)):
        district = rng.integers(district_count, size=rows)
        region = np.char.add("r", (district // districts_per_region).astype(str))
        samples.append(people(district, answers(rng, "binomial", (logits + bias)[district]), region=region))

    truth = {"group=g0": expit(logits[0]), "region=r0": expit(logits[:districts_per_region]).mean()}
    study = anchored_study("binomial", "group", by=["group", "region"], differences=[{"between": list(truth)}])
    return Trial(study, samples[0], samples[1], truth)


def nearly_the_same_ages(rng: np.random.Generator) -> Trial:
    """Return a trial that compares the people aged 50 and over with those aged 52 and over."""
    ages = np.arange(18, 80)
    logits = _LOGIT + (ages - 50) / 40
    samples = []
    for rows, bias in ((2000, 0.0), (8000, BIAS)):
        position = rng.integers(len(ages), size=rows)
        samples.append(people(0 * position, answers(rng, "binomial", logits[position] + bias), age=ages[position]))

    domains = [{"name": f"from {age}", "where": f"age >= {age}"} for age in (50, 52)]
    truth = {f"from {age}": expit(logits[ages >= age]).mean() for age in (50, 52)}
    study = anchored_study("binomial", "age", domains=domains, differences=[{"between": list(truth)}])
    return Trial(study, samples[0], samples[1], truth)


def _equal_domains(
    rng: np.random.Generator, domain_a: Ints, domain_b: Ints, biases: Floats, compared: tuple[int, int]
) -> Trial:
    a = people(domain_a, answers(rng, "binomial", np.full(len(domain_a), _LOGIT)))
    b = people(domain_b, answers(rng, "binomial", _LOGIT + biases[domain_b]))
    truth = by_group(np.full(len(biases), expit(_LOGIT)), only=compared)
    return Trial(anchored_study("binomial", "group", differences=[{"between": list(truth)}]), a, b, truth)
