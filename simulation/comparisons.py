"""Standardised figures, ratios and trends, under each kind of headline.

Three regions differ in their ages, and two prevalences rise with age and fall with education. In the one, the regions
differ in nothing else, so their standardised figures are equal. In the other, each region has an effect of its own, and
so has each age within it. Those effects are drawn again in each replicate.

Sample A has 150 clusters of 20, each within one region. Sample B has 10,000 rows, too few of them old or with little
education. For the ladder, that is its only fault. For the other two headlines it is also 0.4 logits low, give or take
0.1 from one region, age or education to another.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.results import Results
from surveyblend.simulation.coverage import estimate_quietly
from surveyblend.simulation.shares import pooled_share, root_of_pooled_share

_AGE_SHARES_BY_REGION = np.array([[0.4, 0.3, 0.2, 0.1], [0.25, 0.25, 0.25, 0.25], [0.1, 0.2, 0.3, 0.4]])
_REGIONS, _AGES = _AGE_SHARES_BY_REGION.shape
_EDUCATIONS = 4
_LOGITS = -1.6 + 0.5 * np.arange(_AGES)[:, None] - 0.25 * np.arange(_EDUCATIONS)  # by age and education
_CLUSTERS = 150
_ROWS_IN_A_CLUSTER = 20
_ROWS_IN_B = 10_000
_PEOPLE = 3_000_000
_CLUSTER_SD = 0.3  # on the logit scale
_REGION_SD = 0.3
_SD_OF_AGE_IN_REGION = 0.1
_COMMON_BIAS = -0.4
_SPREAD_OF_BIAS = 0.1

HEADLINES: dict[str, dict[str, Any]] = {
    "the ladder": {"inference": {"bias": "none"}},
    "Anchored": {"inference": {"bias": "estimated"}},
    "Multilevel": {"multilevel": {}},
}
_STUDY = {
    "probability": {"weight": "weight", "strata": "region", "clusters": "cluster"},
    "variables": {"age": {"type": "categorical"}, "education": {"type": "categorical", "ordered": True}},
    "outcomes": {"alike": {"family": "binomial"}, "unlike": {"family": "binomial"}},
    "models": {"selection": "region * age + education"},
    "domains": [{"by": "region", "standardise": {"by": "age", "to": "all"}}],
    "differences": [
        {"between": ["region=2", "region=0"], "standardised": True},
        {"between": ["region=2", "region=0"], "measure": "ratio"},
        {"between": ["region=2", "region=0"], "measure": "ratio", "standardised": True},
    ],
    "trends": [{"over": "education"}],
}


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return a row for each headline and kind of figure, in each of these replicates."""
    rows = []
    for replicate, (headline, settings) in product(range(start, stop), HEADLINES.items()):
        rng = np.random.default_rng([seed, replicate])
        logits = _draw_logits(rng)
        a, b = _draw_samples(rng, logits, is_biased=headline != "the ladder")
        results = estimate_quietly(_STUDY | settings, a, b)
        for outcome, its_logits in logits.items():
            for kind, figures in _beside_truth(results, outcome, its_logits, a):
                scenario = f"{headline}, regions {outcome}: {kind}"
                rows.append({"scenario": scenario, "replicate": replicate} | _scores(figures))
    return pd.DataFrame(rows)


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario. `rejected` is how often a true null with no caution is significant."""
    summary = []
    for scenario, scores in replicates.groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(scores)}
        row |= pooled_share("coverage", scores["covered"], scores["figures"])
        row |= root_of_pooled_share("se_ratio", scores["claimed_variance"], scores["squared_error"])
        if scores["null_is_true"].all():
            row |= pooled_share("rejected", scores["significant_and_trusted"], scores["trusted"])
        summary.append(row)
    return pd.DataFrame(summary)


def _draw_logits(rng: np.random.Generator) -> dict[str, Floats]:
    """Return each outcome's logits, by region, age and education."""
    of_region = rng.normal(0, _REGION_SD, (_REGIONS, 1, 1)) + rng.normal(0, _SD_OF_AGE_IN_REGION, (_REGIONS, _AGES, 1))
    return {"alike": _LOGITS + 0 * of_region, "unlike": _LOGITS + of_region}


def _draw_samples(
    rng: np.random.Generator, logits: dict[str, Floats], is_biased: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    cluster = np.arange(_CLUSTERS).repeat(_ROWS_IN_A_CLUSTER)
    a = _draw_people(rng, region=cluster % _REGIONS).assign(cluster=cluster, weight=_PEOPLE / len(cluster))
    people = _draw_people(rng, region=rng.integers(_REGIONS, size=10 * _ROWS_IN_B))
    chance = np.exp(0.3 * (people["education"] - people["age"]))
    b = people[rng.random(len(people)) < _ROWS_IN_B * chance / chance.sum()].copy()

    for outcome, its_logits in logits.items():
        bias = _COMMON_BIAS + sum(rng.normal(0, _SPREAD_OF_BIAS, b[name].max() + 1)[b[name]] for name in people)
        a[outcome] = _draw_answers(rng, a, its_logits, shift=rng.normal(0, _CLUSTER_SD, _CLUSTERS)[cluster])
        b[outcome] = _draw_answers(rng, b, its_logits, shift=rng.normal(0, _CLUSTER_SD, len(b)) + is_biased * bias)
    return a, b


def _draw_people(rng: np.random.Generator, region: Ints) -> pd.DataFrame:
    age = (rng.random(len(region))[:, None] > _AGE_SHARES_BY_REGION.cumsum(axis=1)[region, :-1]).sum(axis=1)
    return pd.DataFrame({"region": region, "age": age, "education": rng.integers(_EDUCATIONS, size=len(region))})


def _draw_answers(rng: np.random.Generator, people: pd.DataFrame, logits: Floats, shift: Floats) -> Ints:
    chance = expit(logits[people["region"], people["age"], people["education"]] + shift)
    return np.asarray(rng.random(len(people)) < chance, dtype=int)


def _beside_truth(
    results: Results, outcome: str, logits: Floats, a: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each kind of figure, with its `truth`. The standard is Sample A's mix of ages, which counts as fixed."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)  # to average over the clusters' effects
    prevalences = expit(logits[..., None] + _CLUSTER_SD * nodes) @ weights / weights.sum()
    by_region_and_age = prevalences.mean(axis=2)
    crude = (_AGE_SHARES_BY_REGION * by_region_and_age).sum(axis=1)
    standardised = by_region_and_age[:, a["age"]].mean(axis=1)
    by_education = (_AGE_SHARES_BY_REGION[..., None] * prevalences).sum(axis=1).mean(axis=0)

    figures, differences, trends = (
        table[table["outcome"] == outcome] for table in (results.standardised, results.differences, results.trends)
    )
    yield "standardised figure", figures[figures["domain"] != "all"].assign(truth=standardised, null=np.nan)
    yield "standardised difference", differences.iloc[[0]].assign(truth=standardised[2] - standardised[0], null=0.0)
    yield "crude ratio", differences.iloc[[1]].assign(truth=crude[2] / crude[0], null=1.0)
    yield "standardised ratio", differences.iloc[[2]].assign(truth=standardised[2] / standardised[0], null=1.0)
    yield "trend", trends.assign(truth=np.polyfit(np.arange(_EDUCATIONS), by_education, 1)[0], null=0.0)


def _scores(figures: pd.DataFrame) -> dict[str, Any]:
    """A figure that could not be made covers nothing."""
    is_trusted = figures["caution"] == ""
    is_significant = ~figures["null"].between(figures["ci_low"], figures["ci_high"])
    return {
        "figures": len(figures),
        "covered": int(figures["truth"].between(figures["ci_low"], figures["ci_high"]).sum()),
        "claimed_variance": float((figures["se"] ** 2).sum()),
        "squared_error": float(((figures["estimate"] - figures["truth"]) ** 2).sum()),
        "null_is_true": np.allclose(figures["truth"], figures["null"]),
        "trusted": int(is_trusted.sum()),
        "significant_and_trusted": int((is_significant & is_trusted).sum()),
    }
