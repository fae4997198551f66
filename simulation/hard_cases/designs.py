"""Hard cases in which a domain's variance in Sample A is not what the outcome model of Sample B expects."""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from surveyblend.simulation.hard_cases.trials import BIAS, Trial, anchored_study, answers, by_group, people, true_means

_SPREAD_OF_BIAS = 0.1  # between domains


def _biases(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.normal(BIAS, _SPREAD_OF_BIAS, count)


def half_of_the_schools(rng: np.random.Generator, family: str) -> Trial:
    """Return a trial in which Sample A has 20 of the 40 schools in each of 6 strata, which are the domains."""
    school = np.arange(240).repeat(20)
    stratum = school // 40
    predictor = rng.normal(0, 0.3, 6)[stratum] + rng.normal(0, 0.3, 240)[school]
    y = answers(rng, family, predictor)
    population = people(stratum, y, school=school, schools=40, weight=2.0)

    is_drawn = np.concatenate([rng.permutation(40) < 20 for _ in range(6)])
    volunteers = rng.random(len(school)) < 0.3
    biased = answers(rng, family, predictor + _biases(rng, 6)[stratum])
    design = {"weight": "weight", "strata": "group", "clusters": ["school"], "fpc": ["schools"]}
    return Trial(
        study=anchored_study(family, "group", probability=design),
        a=population[is_drawn[school]],
        b=people(stratum[volunteers], biased[volunteers]),
        truth=by_group(np.bincount(stratum, y) / np.bincount(stratum)),
    )


def undersampled_group(rng: np.random.Generator) -> Trial:
    """Return a trial in which 30% of the people, but 8% of Sample A, have a prevalence of 25% against 4%."""
    domain_a = rng.integers(4, size=4000)
    in_group_a = rng.random(4000) < 0.08
    y_a = answers(rng, "binomial", logit(np.where(in_group_a, 0.25, 0.04)))
    weight = 1000 * np.where(in_group_a, 0.3 / 0.08, 0.7 / 0.92)

    domain_b = rng.integers(4, size=8000)
    in_group_b = rng.random(8000) < 0.3
    y_b = answers(rng, "binomial", logit(np.where(in_group_b, 0.25, 0.04)) + _biases(rng, 4)[domain_b])
    truth = by_group(np.full(4, 0.3 * 0.25 + 0.7 * 0.04))
    return Trial(anchored_study("binomial"), people(domain_a, y_a, weight=weight), people(domain_b, y_b), truth)


def two_clustered_domains(rng: np.random.Generator, family: str) -> Trial:
    """Return a trial that judges 2 domains of 16 clusters each, beside 6 whose rows are drawn one by one."""
    levels = rng.normal(0, 0.3, 8)
    cluster_sd = np.where(np.arange(8) < 2, 0.5 if family == "gaussian" else 1.0, 0)
    domain_a = np.arange(8).repeat(320)
    cluster = np.where(domain_a < 2, np.arange(2560) // 20, np.arange(2560))
    y_a = answers(rng, family, levels[domain_a] + cluster_sd[domain_a] * rng.normal(size=2560)[cluster])

    domain_b = rng.integers(8, size=6000)
    y_b = answers(rng, family, (levels + _biases(rng, 8))[domain_b] + rng.normal(0, cluster_sd[domain_b]))
    study = anchored_study(family, "group", probability={"weight": "weight", "clusters": ["cluster"]})
    truth = by_group(true_means(family, levels, cluster_sd), only=[0, 1])
    return Trial(study, people(domain_a, y_a, cluster=cluster), people(domain_b, y_b), truth)


def one_varied_domain(rng: np.random.Generator) -> Trial:
    """Return a trial that judges the one domain of 8 whose SD is doubled in the population, but not in Sample B."""
    levels = rng.normal(0, 0.3, 8)
    domain_a = rng.integers(8, size=1200)
    y_a = rng.normal(levels[domain_a], np.where(domain_a == 0, 2, 1))
    domain_b = rng.integers(8, size=4000)
    y_b = answers(rng, "gaussian", (levels + rng.normal(BIAS, 0.2, 8))[domain_b])
    study = anchored_study("gaussian", "group")
    return Trial(study, people(domain_a, y_a), people(domain_b, y_b), by_group(levels, only=[0]))


def calibrated_on_a_predictor(rng: np.random.Generator, domain_count: int, within_domains: bool) -> Trial:
    """Return a trial in which Sample A is calibrated on z, which explains 80% of the variance and Sample B lacks."""
    levels = rng.normal(0, 0.3, domain_count)
    domain_a = np.arange(1200) % domain_count
    z = rng.normal(size=1200)
    y_a = answers(rng, "gaussian", levels[domain_a] + 2 * z)

    # Linear calibration to a mean of zero, in each domain or over all of them.
    cell = domain_a if within_domains else np.zeros_like(domain_a)
    mean = (np.bincount(cell, z) / np.bincount(cell))[cell]
    variance = (np.bincount(cell, (z - mean) ** 2) / np.bincount(cell))[cell]
    weight = 1000 * np.maximum(1 - mean * (z - mean) / variance, 0.01)

    domain_b = rng.integers(domain_count, size=6000)
    y_b = answers(rng, "gaussian", (levels + _biases(rng, domain_count))[domain_b] + 2 * rng.normal(size=6000))
    design = {"weight": "weight", "calibrated_on": "group + group:z" if within_domains else "z"}
    study = anchored_study("gaussian", "group", probability=design)
    return Trial(study, people(domain_a, y_a, z=z, weight=weight), people(domain_b, y_b), by_group(levels))


def districts_of_whole_clusters(rng: np.random.Generator) -> Trial:
    """Return a trial with 12 districts of 10 clusters, which differ widely and are in neither model nor strata."""
    levels = rng.normal(0, 0.7, 12)
    cluster = np.arange(120).repeat(15)
    domain_a = cluster // 10
    y_a = answers(rng, "gaussian", levels[domain_a] + rng.normal(0, 0.15, 120)[cluster])
    domain_b = rng.integers(12, size=6000)
    y_b = answers(rng, "gaussian", (levels + rng.normal(BIAS, 0.25, 12))[domain_b])
    study = anchored_study("gaussian", probability={"weight": "weight", "clusters": ["cluster"]})
    return Trial(study, people(domain_a, y_a, cluster=cluster), people(domain_b, y_b), by_group(levels))


def clusters_across_domains(rng: np.random.Generator) -> Trial:
    """Return a trial with 30 clusters that differ widely and cut across 6 domains, and with blanks in Sample A."""
    levels = rng.normal(-0.5, 0.3, 6)
    cluster = np.arange(30).repeat(80)
    domain_a = rng.integers(6, size=2400)
    x_a = rng.normal(size=2400)
    y_a = answers(rng, "binomial", levels[domain_a] + x_a + rng.normal(0, 0.6, 30)[cluster])
    y_a[rng.random(2400) < 0.04] = np.nan

    domain_b = rng.integers(6, size=6000)
    x_b = rng.normal(size=6000)
    y_b = answers(rng, "binomial", (levels + _biases(rng, 6))[domain_b] + x_b + rng.normal(0, 0.6, 6000))
    study = anchored_study("binomial", "group + x", probability={"weight": "weight", "clusters": ["cluster"]})
    truth = by_group(true_means("binomial", levels, np.hypot(1, 0.6)))
    return Trial(study, people(domain_a, y_a, x=x_a, cluster=cluster), people(domain_b, y_b, x=x_b), truth)
