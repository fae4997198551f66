"""A generated population, and its two samples as a user would hold them."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

SIZE = 400_000
MODEL = "age + sex + region"
PARTIES = ("blue", "green", "red", "yellow")


@cache
def population() -> pd.DataFrame:
    """Smoking and y both fall with age. Only `y_clinic` and `y_district` depend on anything that the models lack."""
    rng = np.random.default_rng(14)
    age, male, region = rng.integers(18, 81, SIZE), rng.random(SIZE) < 0.5, rng.integers(0, 5, SIZE)
    years, clinic, district = (age - 49) / 18, rng.integers(0, 800, SIZE), rng.integers(0, 200, SIZE)
    odds, score = -0.45 - 0.7 * years + 0.3 * male + 0.1 * (region - 2), 0.5 * years + rng.normal(size=SIZE)
    chances = {
        "smokes": -0.9 - 0.9 * years,
        "y": odds,
        "y_clinic": odds + rng.normal(0, 0.38, 800)[clinic],
        "y_district": odds + rng.normal(0, 0.38, 200)[district],
        "y_score": odds + 0.8 * score,
        "y_old": odds + 1.8 * (age > 67),
        "rare": -3.0 + 0.3 * years,
        "answers": 1.4 - 1.3 * years,
    }
    utility = np.array([0.5 + 0.5 * years, -1.5 - 0.5 * years, 0.4 * male, -1 + 0 * years]) + rng.gumbel(size=(4, SIZE))
    columns: dict[str, Any] = {"age": age, "sex": pd.Categorical.from_codes(1 * male, ["F", "M"]), "score": score}
    columns |= {"region": pd.Categorical.from_codes(region, list("ABCDE")), "clinic": clinic, "district": district}
    columns |= {"area": rng.integers(0, 20, SIZE), "vote": pd.Categorical.from_codes(utility.argmax(axis=0), PARTIES)}
    columns |= {"amount": np.exp(0.2 * years + rng.normal(0, 1.5, SIZE)), "respondent": np.arange(SIZE)}
    columns |= {"bmi": 26 + years + rng.normal(0, 4, SIZE), "visits": rng.poisson(np.exp(0.5 + 0.3 * years))}
    columns |= {name: 1.0 * (rng.random(SIZE) < expit(each)) for name, each in chances.items()}
    return pd.DataFrame(columns | {"appeal": np.exp(-0.4 * years - 0.4 * male)})


def sample_a(rng: np.random.Generator, *columns: str, rows: int = 1000) -> pd.DataFrame:
    people = population()[["age", "sex", "region", *columns]].take(rng.choice(SIZE, rows, replace=False))
    return people.assign(weight=SIZE / rows).reset_index(drop=True)


def sample_b(rng: np.random.Generator, *columns: str, rows: int = 2000, appeal: ArrayLike = 1.0) -> pd.DataFrame:
    """The young, and women, volunteer more; `appeal` multiplies everyone's chance."""
    chance = population()["appeal"].to_numpy() * appeal
    drawn = np.flatnonzero(rng.random(SIZE) < chance * (rows / chance.sum()))
    return population()[["age", "sex", "region", *columns]].take(drawn).reset_index(drop=True)


def study(name: str, outcome: dict[str, Any] | None = None, **settings: Any) -> dict[str, Any]:
    base = {"population_size": SIZE, "probability": {"weight": "weight"}, "models": {"selection": MODEL}}
    return base | {"outcomes": {name: {"family": "binomial"} | (outcome or {})}} | settings
