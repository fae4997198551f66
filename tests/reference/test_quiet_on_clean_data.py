"""The demos and the clean real data get only the warnings that they are known to deserve.

Each test lists the warnings that are allowed, so any new warning is held to these files without being named here.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.shared import DATA, needs_shared
from surveyblend.demo import write_demo, write_waves_demo

# These tell of the estimates, or of a choice in the study, and not of a fault in the files.
ABOUT_THE_ESTIMATES = {
    "bias_not_chosen",
    "bias_untested",
    "samples_disagree_overall",
    "samples_disagree_in_domains",
}
BINARY = {"family": "binomial"}


def warnings_about_files(study, **frames):
    with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
        results = surveyblend.estimate(study, **frames)
    warned = results.findings.query("severity == 'warning'")
    return {
        code: text for code, text in zip(warned.code, warned.message, strict=True) if code not in ABOUT_THE_ESTIMATES
    }


def study_of(folder, model, outcomes, by, design, **settings):
    return {
        "probability": {"path": str(DATA / folder / "probability.csv")} | design,
        "nonprobability": {"path": str(DATA / folder / "nonprobability.csv")},
        "outcomes": dict.fromkeys(outcomes, BINARY),
        "models": {"selection": model},
        "domains": [{"by": by}],
    } | settings


@pytest.mark.parametrize("write", [write_demo, write_waves_demo])
def test_the_demos(tmp_path, write):
    write(tmp_path)
    assert warnings_about_files(tmp_path / "study.toml") == {}


@needs_shared
def test_jobs():
    design = {"weight": "weight", "strata": "size"}
    study = study_of("jobs", "region + private + nace + size", ["single_shift"], "size", design, population_size=51870)
    assert set(warnings_about_files(study)) == {"outcome_only_in_b"}


@needs_shared
def test_espacov():
    model = "age1 + age2 + age3 + educ + gender"
    study = study_of("espacov", model, ["health", "cost"], "gender", {"weight": "weight"}, population_size=37355034)
    assert warnings_about_files(study) == {}


@needs_shared
def test_canada():
    outcomes = list(pd.read_csv(DATA / "canada" / "nonprobability.csv", nrows=0).loc[:, "vote_liberal":])
    design = {"weight": "weight", "strata": "province"}
    study = study_of("canada", "age_group + sex + education + region", outcomes, "region", design)
    assert set(warnings_about_files(study)) <= {"blanks_not_at_random", "outcome_often_missing"}


@needs_shared
@pytest.mark.parametrize("model", ["age + sex + eth + college + state", "age + college"])
@pytest.mark.parametrize("reference", ["Sample A", "cells", "both", "raked"])
def test_election(model, reference):
    design = {"weight": "wt", "strata": "stratum", "clusters": "psu", "lonely_clusters": "adjust"}
    study = study_of("election", model, ["trump"], "college", design)
    if reference != "Sample A":
        study["population"] = {"cells": str(DATA / "election" / "cells.csv")}
    if reference == "cells":
        del study["probability"]
    if reference == "raked":
        study["probability"]["rake"] = True
    # The cells count adults, of whom fewer have a degree than among the survey's voters.
    assert set(warnings_about_files(study)) <= {"lonely_cluster", "weights_differ_from_population_table"}


@needs_shared
def test_health(tmp_path):
    people = pd.read_csv(DATA / "health" / "population.csv")
    people["cluster"] = people.groupby(["stratum", "psu"]).ngroup()
    rng = np.random.default_rng(0)
    drawn = rng.choice(people.cluster, 40)  # with replacement, and in proportion to size
    clusters = [people[people.cluster == cluster].sample(25, random_state=rng) for cluster in drawn]
    a = pd.concat(cluster.assign(draw=draw) for draw, cluster in enumerate(clusters)).assign(weight=len(people) / 1000)
    chance_of_b = 0.06 * np.where(people.active == 1, 3.5, 1) * np.where(people.owner == 1, 3, 1)
    b = people[rng.random(len(people)) < chance_of_b]

    people.groupby(["age", "sex", "race", "educ"]).size().rename("count").to_csv(tmp_path / "cells.csv")
    people.groupby("race").size().rename("size").to_csv(tmp_path / "sizes.csv")
    study = {
        "population_size": len(people),
        "population": {"cells": str(tmp_path / "cells.csv")},
        "probability": {"weight": "weight", "clusters": "draw"},
        "outcomes": {"smokes": BINARY},
        "models": {"selection": "age + sex + race"},
        "domains": [{"by": "race", "sizes": str(tmp_path / "sizes.csv")}],
    }
    columns = ["age", "sex", "race", "smokes"]
    assert warnings_about_files(study, probability=a[[*columns, "weight", "draw"]], nonprobability=b[columns]) == {}
