"""A generated country of 30 areas in 3 regions, with its truth known, and a multilevel study of it."""

from functools import cache

import numpy as np
import pandas as pd
import tomli_w
from scipy.special import expit

from support.real_surveys import estimate_quietly

PEOPLE = 90_000
AREAS = [f"A{number:02}" for number in range(30)]
UNSAMPLED_AREA = AREAS[-1]  # neither sample has a row in it
AREA_ONLY_IN_B = AREAS[-2]
CELL_VARIABLES = ["area", "age", "sex"]
AGES = ["18-34", "35-49", "50-64", "65+"]
OUTCOMES = {
    "smokes": {"family": "binomial"},
    "bmi": {"family": "gaussian"},
    "visits": {"family": "poisson"},
    "income": {"family": "gamma"},
    "health": {"family": "categorical"},
    "cigarettes": {"family": "poisson", "among": "smokes == 1"},
}


@cache
def _country():
    rng = np.random.default_rng(0)
    areas = pd.DataFrame({"area": AREAS, "region": np.tile(["east", "north", "south"], 10)})
    areas["poverty"] = rng.normal(size=len(AREAS)).round(2)
    of_area = 0.4 * areas.poverty.to_numpy() + rng.normal(0, 0.15, len(AREAS))

    cluster = np.arange(PEOPLE) // 100
    area = cluster % len(AREAS)
    age = rng.integers(0, len(AGES), PEOPLE)
    is_male = rng.random(PEOPLE) < 0.5
    risk = of_area[area] + 0.25 * age + 0.4 * is_male + rng.normal(0, 0.15, PEOPLE // 100)[cluster] - 0.6

    smokes = rng.random(PEOPLE) < expit(risk - 0.7)
    people = areas.iloc[area].reset_index(drop=True)
    people = people.assign(
        cluster=cluster,
        age=np.array(AGES)[age],
        sex=np.where(is_male, "M", "F"),
        smokes=smokes.astype(int),
        bmi=(26 + 1.5 * risk + rng.normal(0, 3, PEOPLE)).round(2),
        visits=rng.poisson(np.exp(0.5 + 0.4 * risk)),
        income=rng.gamma(4, 8 * np.exp(-0.3 * risk)).round(2),
        health=np.array(["good", "fair", "poor"])[np.digitize(risk + rng.logistic(size=PEOPLE), [0, 1.5])],
        cigarettes=np.where(smokes, rng.poisson(np.exp(2 + 0.3 * risk)), np.nan),
    )
    return areas, people


def areas():
    return _country()[0].copy()


def people():
    return _country()[1].copy()


def samples(seed=1):
    """Sample A has 80 clusters of 15. Sample B has about 5,000 rows, and too few smokers among them."""
    rng = np.random.default_rng(seed)
    everyone = people().drop(columns=["region", "poverty"])
    drawn = rng.choice(PEOPLE // 100, 80, replace=False)
    a = everyone.iloc[np.concatenate([100 * cluster + rng.choice(100, 15, replace=False) for cluster in drawn])]
    a = a[~a.area.isin([UNSAMPLED_AREA, AREA_ONLY_IN_B])]

    chance_of_b = expit(-2.5 - 0.5 * (everyone.age == "65+") - 0.5 * everyone.smokes)
    b = everyone[(rng.random(PEOPLE) < chance_of_b) & (everyone.area != UNSAMPLED_AREA)]
    return a.assign(weight=PEOPLE / len(a)).reset_index(drop=True), b.drop(columns="cluster").reset_index(drop=True)


def truth(outcome, by):
    """Return the population's mean in each domain of a grouping, by the domain's label."""
    return people().groupby(by)[outcome].mean().add_prefix(f"{by}=")


def study(folder, outcomes=("smokes",), cells=True, **settings):
    """Return the study, after writing its cells and its file of areas. A setting of None takes that key out."""
    folder.mkdir(parents=True, exist_ok=True)
    areas().to_csv(folder / "areas.csv", index=False)
    people().groupby(CELL_VARIABLES).size().rename("count").to_csv(folder / "cells.csv")
    content = {
        "name": "small-areas",
        "probability": {"weight": "weight", "clusters": "cluster"},
        "population": {"cells": str(folder / "cells.csv")} if cells else None,
        "areas": {"by": "area", "path": str(folder / "areas.csv")},
        "multilevel": {},
        "outcomes": outcomes if isinstance(outcomes, dict) else {name: OUTCOMES[name] for name in outcomes},
        "models": {"selection": "age + sex"},
        "domains": [{"by": "area"}, {"by": "region"}, {"by": "sex"}],
    }
    return {key: value for key, value in (content | settings).items() if value is not None}


def estimate(folder, a=None, b=None, **settings):
    own_a, own_b = samples()
    frames = {"probability": own_a if a is None else a, "nonprobability": own_b if b is None else b}
    content = study(folder, **settings)
    if "probability" not in content:
        del frames["probability"]
    return estimate_quietly(content, **frames)


def write_study(folder, a=None, b=None, **settings):
    content = study(folder, **settings)
    own_a, own_b = samples()
    (own_a if a is None else a).to_csv(folder / "a.csv", index=False)
    (own_b if b is None else b).to_csv(folder / "b.csv", index=False)
    content["probability"] |= {"path": "a.csv"}
    content["nonprobability"] = content.get("nonprobability", {}) | {"path": "b.csv"}
    (folder / "study.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    return folder / "study.toml"


def square_shapes(names):
    """Return a GeoJSON collection with one square for each area, in a row of six."""
    features = []
    for number, name in enumerate(names):
        x, y = number % 6, number // 6
        ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"area": name}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def figures(results, outcome="smokes"):
    """Return one outcome's headlines, by domain."""
    return results.headline[results.headline.outcome == outcome].set_index("domain")
