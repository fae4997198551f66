"""Writes the demo of small areas: a generated country of hexagonal districts, with the truth known.

The survey (Sample A) visits 150 neighbourhoods, and so misses many districts. The panel (Sample B) comes from two
vendors, each with a bias of its own. A census counts the people, and a file of districts gives each one's region and
deprivation. One seeded generator makes everything, so the order of the draws decides the data.
"""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from surveyblend.demo import as_csv, packaged_study, write_files
from surveyblend.estimators.numerics.arrays import Floats

_SEED = 2027
_DISTRICTS = 120
_PEOPLE = 600_000
_NEIGHBOURHOOD_SIZE = 250
_SURVEYED_NEIGHBOURHOODS = 150
_INTERVIEWS_PER_NEIGHBOURHOOD = 16
_AGE_GROUPS = np.array(["18-29", "30-44", "45-59", "60-74", "75+"])
_AGE_SHARES = [0.2, 0.26, 0.25, 0.19, 0.1]
_KILOMETRES_BETWEEN_DISTRICTS = 20
_CELL_VARIABLES = ["district", "age_group", "sex", "degree"]


def write_areas_demo(folder: Path) -> pd.DataFrame:
    """Write the study file and its five data files. Return the `truth` by `domain` and `outcome`."""
    rng = np.random.default_rng(_SEED)
    districts = _generate_districts(rng)
    population = _generate_population(districts, rng)

    contents = {
        "study.toml": packaged_study("demo_areas.toml"),
        "survey.csv": as_csv(_draw_survey(population, rng)),
        "panel.csv": as_csv(_draw_panel(population, rng)),
        "census.csv": as_csv(population.groupby(_CELL_VARIABLES).size().reset_index(name="count")),
        "districts.csv": as_csv(districts[["district", "region", "deprivation"]]),
        "districts.geojson": _as_geojson(districts),
    }
    write_files(folder, contents)

    truths = [pd.Series({"all": population["smokes"].mean()})]
    for variable in ("district", "region", "age_group"):
        truths.append(population.groupby(variable)["smokes"].mean().add_prefix(f"{variable}="))
    return pd.concat(truths).rename_axis("domain").reset_index(name="truth").assign(outcome="smokes")


def _generate_districts(rng: np.random.Generator) -> pd.DataFrame:
    """Return a row for each district: the hexagons nearest the middle of a ragged island."""
    column, row = np.meshgrid(np.arange(-10, 11), np.arange(-10, 11))
    x = (column + row % 2 / 2).ravel()
    y = row.ravel() * np.sqrt(3) / 2
    direction = np.arctan2(y, x)
    distance = np.hypot(x, y / 1.2) * (1 + 0.18 * np.sin(3 * direction + 1) + 0.1 * np.cos(5 * direction))
    on_island = np.sort(distance.argsort(kind="stable")[:_DISTRICTS])
    x = x[on_island]
    y = y[on_island]

    deprivation = np.sin(x / 2.5) + y / 5 + rng.normal(0, 0.5, _DISTRICTS)
    return pd.DataFrame(
        {
            "district": [f"D{number:03}" for number in range(1, _DISTRICTS + 1)],
            "region": np.char.add(np.where(y > 0, "North", "South"), np.where(x > 0, "-east", "-west")),
            "deprivation": deprivation.round(2),
            "effect": 0.25 * deprivation + rng.normal(0, 0.15, _DISTRICTS),  # on the log odds of smoking
            "size": rng.lognormal(0, 0.6, _DISTRICTS),
            "x": x,
            "y": y,
        }
    )


def _generate_population(districts: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return a row for each person, in order of neighbourhood. Neighbourhoods are all of one size."""
    neighbourhood_count = _PEOPLE // _NEIGHBOURHOOD_SIZE
    extra = rng.multinomial(neighbourhood_count - _DISTRICTS, districts["size"] / districts["size"].sum())
    neighbourhood = np.arange(neighbourhood_count).repeat(_NEIGHBOURHOOD_SIZE)
    home = districts.iloc[np.arange(_DISTRICTS).repeat(1 + extra)[neighbourhood]]

    age = rng.choice(len(_AGE_GROUPS), _PEOPLE, p=_AGE_SHARES)
    female = rng.random(_PEOPLE) < 0.51
    degree = rng.random(_PEOPLE) < expit(-0.3 - 0.25 * age - 0.4 * home["deprivation"].to_numpy())
    of_place = home["effect"].to_numpy() + rng.normal(0, 0.2, neighbourhood_count)[neighbourhood]
    smokes = rng.random(_PEOPLE) < expit(-0.5 - 0.2 * age - 0.3 * female - 0.9 * degree + of_place)

    # Smoking itself decides who joins, which no covariate can undo, and it does so more for one vendor.
    vendor = rng.choice(["Web", "App"], _PEOPLE)
    reluctance = np.where(vendor == "Web", 0.3, 0.7) * smokes
    volunteer = rng.random(_PEOPLE) < expit(-3.1 - 0.25 * age + 0.4 * female + 0.9 * degree - reluctance)
    return pd.DataFrame(
        {
            "neighbourhood": neighbourhood,
            "district": home["district"].to_numpy(),
            "region": home["region"].to_numpy(),
            "age_group": _AGE_GROUPS[age],
            "sex": np.where(female, "Female", "Male"),
            "degree": np.where(degree, "Yes", "No"),
            "smokes": smokes.astype(int),
            "vendor": vendor,
            "volunteer": volunteer,
        }
    )


def _draw_survey(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return a simple random sample of neighbourhoods, and of people in each."""
    rows: list[int] = []
    for neighbourhood in rng.choice(_PEOPLE // _NEIGHBOURHOOD_SIZE, _SURVEYED_NEIGHBOURHOODS, replace=False):
        within = rng.choice(_NEIGHBOURHOOD_SIZE, _INTERVIEWS_PER_NEIGHBOURHOOD, replace=False)
        rows.extend(neighbourhood * _NEIGHBOURHOOD_SIZE + within)
    return population.iloc[rows][["neighbourhood", *_CELL_VARIABLES, "smokes"]].assign(weight=_PEOPLE / len(rows))


def _draw_panel(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    volunteers = population.loc[population["volunteer"], ["vendor", *_CELL_VARIABLES, "smokes"]]
    return volunteers.iloc[rng.permutation(len(volunteers))]


def _as_geojson(districts: pd.DataFrame) -> bytes:
    """Return the districts' hexagons, in metres on a flat grid."""
    angles = np.radians(30 + 60 * np.arange(7))
    corners: Floats = np.column_stack([np.cos(angles), np.sin(angles)]) / np.sqrt(3)

    features = []
    for district in districts.itertuples():
        ring = np.round((corners + np.array([district.x, district.y])) * _KILOMETRES_BETWEEN_DISTRICTS * 1000)
        geometry = {"type": "Polygon", "coordinates": [ring.astype(int).tolist()]}
        features.append({"type": "Feature", "properties": {"district": district.district}, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()
