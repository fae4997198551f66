"""A generated population of 400,000 adults, its two samples as a user would hold them, and its true figures.

Sample A is a simple random sample. Sample B is made of volunteers, among whom the young and women are too many. The
formula `MODEL` explains that selection, so a study of these samples is sound until a simulation spoils something.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.simulation.coverage import TOTAL, Truth

SIZE = 400_000
COVARIATES = ("age", "sex", "region")
MODEL = "age + sex + region"
PARTIES = ("blue", "green", "red", "yellow")
CLINICS = 800
DISTRICTS = 200
MEAN_AGE = 49
_SD_OF_AGE = 18
_SD_OF_PLACE_EFFECTS = 0.38  # of a clinic or a district, on the logit scale


@cache
def population() -> pd.DataFrame:
    """Return the population, with a row for each person. It is the same for every seed, and must not be changed.

    - `age` (18 to 80), `sex` and `region` (A to E) are the covariates. `score` is a further one, which rises with age.
    - `clinic`, `district` and `area` (20 of them) are assigned at random, and `respondent` is an id.
    - `y` (about 43%) and `smokes` are yes-or-no outcomes that fall with age. `rare` is one of about 5%.
    - `y_clinic`, `y_district` and `y_score` are like `y`, but also depend on that column, which `MODEL` lacks.
      `y_old` is like `y`, but jumps after the age of 67.
    - `answers` is whether the person would answer a sensitive question, which the old do less.
    - `vote` is categorical, `bmi` normal, `visits` a count, and `amount` lognormal and very skewed.
    - `appeal` is proportional to the person's chance of volunteering for Sample B.
    """
    rng = np.random.default_rng(14)
    age = rng.integers(18, 81, SIZE)
    is_male = rng.random(SIZE) < 0.5
    region = rng.integers(0, 5, SIZE)
    clinic = rng.integers(0, CLINICS, SIZE)
    district = rng.integers(0, DISTRICTS, SIZE)
    standard_age = (age - MEAN_AGE) / _SD_OF_AGE
    score = 0.5 * standard_age + rng.normal(size=SIZE)

    log_odds_of_y = -0.45 - 0.7 * standard_age + 0.3 * is_male + 0.1 * (region - 2)
    log_odds_by_outcome = {
        "smokes": -0.9 - 0.9 * standard_age,
        "y": log_odds_of_y,
        "y_clinic": log_odds_of_y + rng.normal(0, _SD_OF_PLACE_EFFECTS, CLINICS)[clinic],
        "y_district": log_odds_of_y + rng.normal(0, _SD_OF_PLACE_EFFECTS, DISTRICTS)[district],
        "y_score": log_odds_of_y + 0.8 * score,
        "y_old": log_odds_of_y + 1.8 * (age > 67),
        "rare": -3.0 + 0.3 * standard_age,
        "answers": 1.4 - 1.3 * standard_age,
    }

    columns: dict[str, Any] = {
        "age": age,
        "sex": pd.Categorical.from_codes(is_male.astype(int), ["F", "M"]),
        "score": score,
        "region": pd.Categorical.from_codes(region, list("ABCDE")),
        "clinic": clinic,
        "district": district,
        "vote": _draw_votes(rng, standard_age, is_male),
        "area": rng.integers(0, 20, SIZE),
        "amount": np.exp(0.2 * standard_age + rng.normal(0, 1.5, SIZE)),
        "respondent": np.arange(SIZE),
        "bmi": 26 + standard_age + rng.normal(0, 4, SIZE),
        "visits": rng.poisson(np.exp(0.5 + 0.3 * standard_age)),
        "appeal": np.exp(-0.4 * standard_age - 0.4 * is_male),
    }
    for outcome, log_odds in log_odds_by_outcome.items():
        columns[outcome] = (rng.random(SIZE) < expit(log_odds)).astype(float)
    return pd.DataFrame(columns)


def _draw_votes(rng: np.random.Generator, standard_age: Floats, is_male: Bools) -> pd.Categorical:
    """Return each person's party, by a multinomial logit: the one with the highest utility plus Gumbel noise."""
    utility_by_party = np.array([0.5 + 0.5 * standard_age, -1.5 - 0.5 * standard_age, 0.4 * is_male, np.full(SIZE, -1)])
    noise = rng.gumbel(size=(len(PARTIES), SIZE))
    return pd.Categorical.from_codes((utility_by_party + noise).argmax(axis=0), PARTIES)


def sample_a(rng: np.random.Generator, *columns: str, rows: int = 1000) -> pd.DataFrame:
    """Return a simple random sample, with the covariates, these further columns, and `weight`."""
    drawn = rng.choice(SIZE, rows, replace=False)
    sample = population()[[*COVARIATES, *columns]].take(drawn)
    return sample.assign(weight=SIZE / rows).reset_index(drop=True)


def sample_b(rng: np.random.Generator, *columns: str, rows: int = 2000, appeal: ArrayLike = 1.0) -> pd.DataFrame:
    """Return about `rows` volunteers, with the covariates and these further columns.

    Each person joins independently. `appeal`, which may differ from person to person, multiplies the usual chance.
    """
    relative_chance = population()["appeal"].to_numpy() * appeal
    chance = relative_chance * (rows / relative_chance.sum())
    drawn = np.flatnonzero(rng.random(SIZE) < chance)
    return population()[[*COVARIATES, *columns]].take(drawn).reset_index(drop=True)


def make_study(outcomes: Mapping[str, dict[str, Any]], **sections: Any) -> dict[str, Any]:
    """Return a study of these samples with these outcomes. Each of `sections` adds or replaces a top-level key."""
    return {
        "population_size": SIZE,
        "probability": {"weight": "weight"},
        "models": {"selection": MODEL},
        "outcomes": dict(outcomes),
        **sections,
    }


def binomial(**keys: Any) -> dict[str, Any]:
    """Return a study's entry for a yes-or-no outcome, with any further keys."""
    return {"family": "binomial", **keys}


@cache
def true_overall(outcome: str, among: str = "") -> Truth:
    """Return the outcome's true mean and total: over everyone, or over those who meet the condition `among`."""
    people = population().query(among) if among else population()
    return {(outcome, "all"): people[outcome].mean(), (outcome, TOTAL): people[outcome].sum()}


@cache
def true_by_domain(outcome: str, by: str) -> Truth:
    """Return the outcome's true mean at each level of the column `by`."""
    means = population().groupby(by, observed=True)[outcome].mean()
    return {(outcome, f"{by}={level}"): mean for level, mean in means.items()}
