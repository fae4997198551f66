"""Two generated samples from one population, and a study of them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import tomli_w
from scipy.special import expit

import surveyblend

SIZE = 60_000
MODEL = "age + sex + region"
FAMILIES = {"smokes": "binomial", "bmi": "gaussian", "visits": "poisson"}


@cache
def _samples(seed):
    rng = np.random.default_rng(seed)
    psu = rng.integers(0, 300, SIZE)
    people = pd.DataFrame(
        {
            "psu": psu,
            "stratum": psu % 4,
            "age": rng.uniform(18, 80, SIZE).round(1),
            "sex": rng.choice(["F", "M"], SIZE),
            "region": rng.choice(["east", "north", "south"], SIZE, p=[0.15, 0.35, 0.5]),
        }
    )
    risk = (people.age - 50) / 25 + 0.5 * (people.sex == "M") + 0.4 * (people.region == "north")
    risk += rng.normal(0, 0.5, 300)[psu]
    people["smokes"] = (rng.random(SIZE) < expit(risk - 1.2)).astype(int)
    people["bmi"] = (26 + 1.5 * risk + rng.normal(0, 3, SIZE)).round(2)
    people["visits"] = rng.poisson(np.exp(0.3 + 0.4 * risk))
    within = np.where(people.age > 60, 0.12, 0.06)
    drawn = np.isin(psu, np.concatenate([rng.choice(np.arange(h, 300, 4), 10, replace=False) for h in range(4)]))
    a = people.assign(weight=7.5 / within)[drawn & (rng.random(SIZE) < within)]
    b = people[rng.random(SIZE) < expit(-4.2 - (people.age - 50) / 30 + 0.5 * (people.sex == "F"))]
    return a.reset_index(drop=True), b.drop(columns=["psu", "stratum"]).reset_index(drop=True)


def samples(seed=1):
    """About 600 rows of A in 40 clusters and 4 strata, and about 1,300 of B."""
    return tuple(frame.copy() for frame in _samples(seed))


def study(outcomes=("smokes",), design=None, reading=None, **settings):
    base = {
        "name": "generated",
        "probability": {"weight": "weight", "strata": "stratum", "clusters": ["psu"]} | (design or {}),
        "nonprobability": reading or {},
        "outcomes": outcomes if isinstance(outcomes, dict) else {name: {"family": FAMILIES[name]} for name in outcomes},
        "models": {"selection": MODEL, "outcome": MODEL},
    }
    base["models"] |= settings.pop("options", {})
    base["probability"] = {key: value for key, value in base["probability"].items() if value is not None}
    if "waves" not in settings:  # a study that leaves this unset gets a warning
        settings["inference"] = {"bias": "none"} | settings.get("inference", {})
    return base | settings


def estimate(a=None, b=None, may_crash=False, **settings):
    own_a, own_b = samples()
    with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
        results = surveyblend.estimate(
            study(**settings), probability=own_a if a is None else a, nonprobability=own_b if b is None else b
        )
    assert may_crash or not results.estimates["reason"].str.contains("computation failed").any()
    return results


def write_study(folder, a=None, b=None, outcomes=("smokes", "bmi"), **settings):
    own_a, own_b = samples()
    folder.mkdir(parents=True, exist_ok=True)
    (own_a if a is None else a).to_csv(folder / "a.csv", index=False)
    (own_b if b is None else b).to_csv(folder / "b.csv", index=False)
    content = study(outcomes, **settings)
    content["probability"] = {"path": "a.csv"} | content["probability"]
    content["nonprobability"] = {"path": "b.csv"} | content["nonprobability"]
    (folder / "study.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    return folder / "study.toml"


def row(table, estimator=None, domain="all", outcome=None):
    chosen = table[table["domain"] == domain]
    chosen = chosen[chosen["estimator"] == estimator] if estimator else chosen
    chosen = chosen[chosen["outcome"] == outcome] if outcome else chosen
    assert len(chosen) == 1
    return chosen.iloc[0]


def assert_same_numbers(results, expected, tolerance=1e-8):
    columns = ["estimate", "se", "ci_low", "ci_high"]
    assert expected.estimates["estimate"].notna().any()
    np.testing.assert_allclose(results.estimates[columns], expected.estimates[columns], rtol=tolerance)


def said(results):
    return "\n".join(results.findings["message"])
