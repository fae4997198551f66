"""Honest probability samples of many designs, and a quick way to see the warnings about Sample A's design."""

import numpy as np
import pandas as pd
from scipy.special import expit

from surveyblend.inputs.design.pooled_years import pooled_year_findings
from surveyblend.inputs.design.repeats_in_a import repeat_doubt
from surveyblend.inputs.design.weight_warnings import weight_doubts
from surveyblend.inputs.readers.sources import read_sources
from surveyblend.inputs.reading_samples import read_samples
from surveyblend.inputs.study.loading import load_study


def design_warnings(settings, a, b):
    """Return the messages about repeats, years and scales in Sample A, by code. Nothing is fitted."""
    loaded = load_study(settings)
    frames = {"probability": a, "nonprobability": b}
    samples = read_samples(loaded.study, read_sources(loaded.study, loaded.folder, tuple(frames)), frames)

    doubt = repeat_doubt(samples)
    findings = [doubt.finding] if doubt else pooled_year_findings(samples)
    weights = (samples.design.weights * samples.rescaling)[samples.kept_rows_by_wave[-1]]
    findings += [finding for finding in weight_doubts(samples, "A", weights, 0) if finding.code == "weights_far_apart"]
    findings += [check.finding([0]) for check in samples.cross_checks if len(check.failing_positions())]
    return {finding.code: finding.message for finding in findings}


def _simple(rng):
    """Return equal or smoothly unequal weights. Each design returns its columns and its keys."""
    count = rng.choice([50, 120, 500, 1000, 2000])
    weights = 200 * rng.lognormal(0, rng.choice([0, 0.3, 0.8, 1.3]), count)
    return pd.DataFrame({"weight": weights.round(rng.choice([0, 4])) + 1, "area": rng.integers(0, 8, count)}), {}


def _stratified(rng):
    """Return equal or round allocations, which the study does not always declare."""
    strata = rng.choice([4, 10, 30, 100])
    sizes = rng.choice([2, 5, 10] if strata == 100 else [10, 20, 30, 50, 60, 100], rng.choice([1, strata]))
    area = np.repeat(np.arange(strata), np.broadcast_to(sizes, strata))
    keys = {"strata": "area"} if rng.random() < 0.7 else {}
    return pd.DataFrame({"weight": 100 * rng.lognormal(0, 0.8, strata)[area] + 1, "area": area}), keys


def _take_all(rng):
    """Return a business survey, whose strata by size are declared or are a covariate."""
    area = np.repeat([0, 1, 2], rng.integers(30, 400, 3))
    middle_weight = rng.choice([1, 4, 20, 150])
    weights = np.array([1, middle_weight, rng.uniform(50, 300)])[area]
    for_nonresponse = rng.uniform(1, rng.choice([1, 1.5]), len(area))
    keys = {"strata": "area"} if rng.random() < 0.5 else {}
    return pd.DataFrame({"weight": weights * for_nonresponse, "area": area}), keys


def _proportional_to_size(rng):
    sizes = rng.lognormal(0, rng.uniform(1, 2.5), 20_000)
    chances = np.minimum(sizes / sizes.sum() * rng.choice([300, 1500]), 1)
    weights = 1 / chances[rng.random(len(sizes)) < chances]
    return pd.DataFrame({"weight": weights, "area": rng.integers(0, 8, len(weights))}), {}


def _clustered(rng):
    """Return clusters of fixed or varied size, with codes that start again in each stratum."""
    clusters = rng.choice([28, 60, 200])
    sizes = rng.choice([2, 5, 10, 25]) if rng.random() < 0.6 else rng.integers(3, 20, clusters)
    cluster = np.repeat(np.arange(clusters), sizes)
    weights = 100 * rng.lognormal(0, rng.choice([0, 0.5]), clusters)[cluster]
    # Fieldwork runs a little into a second year.
    year = 2023 + (rng.random(len(cluster)) < rng.uniform(0, 0.35))
    a = pd.DataFrame({"weight": weights, "area": cluster // 2, "psu": cluster % 2, "year": year})
    return a, {"strata": "area", "clusters": "psu"}


def _households(rng):
    household = np.repeat(np.arange(400), rng.integers(1, 5, 400) if rng.random() < 0.7 else 2)
    a = pd.DataFrame({"weight": rng.uniform(100, 400, 400)[household], "area": household // 50, "hh": household})
    a["pid"] = a.groupby("hh").cumcount() + 1
    return a, {"clusters": "hh"} | ({"id": "pid"} if rng.random() < 0.5 else {})


def _pooled_years(rng):
    a, keys = _clustered(rng)
    years = [a.assign(year=year, id=a.index, weight=a.weight / 2) for year in (2023, 2024)]
    return pd.concat(years, ignore_index=True), keys | {"strata": ["year", "area"]}


_DESIGNS = (_simple, _stratified, _take_all, _proportional_to_size, _clustered, _households, _pooled_years)
_MODELS = ("area", "area + sex", "area + sex + age", "area + sex + band", "area + area_income")


def clean_study(seed):
    """Return a study, with its Sample A and Sample B, in which nothing is wrong."""
    rng = np.random.default_rng(seed)
    a, keys = _DESIGNS[seed % len(_DESIGNS)](rng)
    area_effects = rng.normal(0, rng.choice([0, 0.5, 1]), a.area.max() + 1)
    age = rng.uniform(18, 80, len(a)).round(rng.choice([0, 3]))
    risk = rng.choice([-3, -1, 0]) + area_effects[a.area] + (age - 50) / 30
    a = a.assign(
        area_income=rng.normal(size=len(area_effects))[a.area],
        area="area " + a.area.astype(str),
        age=age,
        band=np.char.add("band ", (age // 15).astype(str)),
        sex=rng.choice(["F", "M"], len(a)),
        smokes=(rng.random(len(a)) < expit(risk)).astype(int),
    )
    order = rng.choice(["as drawn", "shuffled", "by covariates"])
    if order != "as drawn":
        a = a.sample(frac=1, random_state=seed) if order == "shuffled" else a.sort_values(["area", "sex", "age"])
    if "id" not in a:
        a["id"] = np.arange(len(a))

    settings = {
        "probability": {"weight": "weight"} | keys,
        "outcomes": {"smokes": {"family": "binomial"}},
        "models": {"selection": str(rng.choice(_MODELS))},
    }
    return settings, a, a.sample(200, replace=True, weights=a.weight, random_state=seed).drop(columns="weight")
