"""Studies of the real surveys in the shared data, whose truth is known. Tests and benchmarks both use them."""

import warnings

import numpy as np
import pandas as pd

import surveyblend
from support.shared import DATA

BINARY = {"family": "binomial"}
ELECTION = DATA / "election"
HEALTH_GROUPS = (["sex"], ["age"], ["race"], ["educ"], ["sex", "age"])
HEALTH_OUTCOMES = {
    "obese": BINARY,
    "diabetes": BINARY,
    "smokes": BINARY,
    "poor_health": BINARY,
    "bmi": {"family": "gaussian"},
    "sbp": {"family": "gaussian"},
    "bad_days": {"family": "poisson"},
}


def estimate_quietly(study, **frames):
    with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
        return surveyblend.estimate(study, **frames)


def canada_study():
    """Fifteen yes/no questions of a telephone survey and a web panel, in five groupings."""
    paths = {side: {"path": str(DATA / "canada" / f"{side}.csv")} for side in ("probability", "nonprobability")}
    paths["probability"] |= {"weight": "weight", "strata": "province"}
    questions = pd.read_csv(paths["nonprobability"]["path"], nrows=0).columns[5:]
    groupings = (["sex"], ["region"], ["age_group"], ["sex", "age_group"], ["region", "education"])
    return paths | {
        "outcomes": dict.fromkeys(questions, BINARY),
        "models": {"selection": "age_group + sex + education + region"},
        "domains": [{"by": by} for by in groupings],
    }


def election_study():
    """The vote for Trump in each state in 2016, with census cells, and each state's region and vote in 2012."""
    return {
        "probability": {
            "path": str(ELECTION / "probability.csv"),
            "weight": "wt",
            "strata": "stratum",
            "clusters": "psu",
            "lonely_clusters": "adjust",
        },
        "population": {"cells": str(ELECTION / "cells.csv")},
        "areas": {"path": str(ELECTION / "states.csv"), "by": "state"},
        "multilevel": {},
        "outcomes": {"trump": BINARY},
        "models": {"selection": "age + sex + eth + college"},
        "domains": [{"by": "state"}],
    }


def election_panel(rows=None, seed=0):
    panel = pd.read_csv(ELECTION / "nonprobability.csv")
    return panel if rows is None else panel.sample(rows, random_state=seed)


def beside_certified_result(rows):
    """Return the states' rows, with the certified result as `truth`."""
    certified = pd.read_csv(ELECTION / "truth.csv")
    return rows.merge(pd.DataFrame({"domain": "state=" + certified.state, "truth": certified.trump}))


def health_population():
    people = pd.read_csv(DATA / "health" / "population.csv").rename(columns={"stratum": "area"})
    return people.assign(cluster=people.groupby(["area", "psu"]).ngroup(), area="a" + people.area.astype(str))


def draw_health_samples(people, rng):
    """Return Sample A, of 40 clusters of 25 people, and a Sample B that the active and homeowners join more often."""
    drawn = rng.choice(people.cluster, 40)  # with replacement, and in proportion to size
    clusters = [people[people.cluster == cluster].sample(25, random_state=rng) for cluster in drawn]
    a = pd.concat(cluster.assign(draw=draw) for draw, cluster in enumerate(clusters))
    chance_of_b = 0.06 * np.where(people.active == 1, 3.5, 1) * np.where(people.owner == 1, 3, 1)
    b = people[rng.random(len(people)) < chance_of_b]

    columns = ["area", "age", "sex", "race", "educ", *HEALTH_OUTCOMES]
    return a[[*columns, "draw"]].assign(weight=len(people) / len(a)), b[columns]


def health_study(cells=None):
    """Seven outcomes in 29 areas and in demographic groups. `cells` is the path of a census table, if any."""
    study = {
        "probability": {"weight": "weight", "clusters": "draw"},
        "multilevel": {},
        "inference": {"bias": "estimated"},
        "outcomes": HEALTH_OUTCOMES,
        "models": {"selection": "age + sex + race + educ"},
        "domains": [{"by": by} for by in (["area"], *HEALTH_GROUPS)],
    }
    return study if cells is None else study | {"population": {"cells": str(cells)}}


def write_health_cells(people, path):
    people.groupby(["area", "age", "sex", "race", "educ"]).size().rename("count").to_csv(path)
    return path


def domain_means(rows):
    """Return each outcome's mean in every domain of the health study, by outcome and domain."""
    parts = []
    for by in (["area"], *HEALTH_GROUPS):
        label = rows[by].apply(lambda levels: levels.name + "=" + levels).agg(" & ".join, axis=1)
        parts.append(rows[list(HEALTH_OUTCOMES)].groupby(label.rename("domain").to_numpy()).mean())
    return pd.concat(parts).rename_axis(index="domain", columns="outcome").unstack()
