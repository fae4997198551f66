"""Writes the demo: a generated health survey and volunteer panel, with the truth known. No real person is in it.

A population of 500,000 lives in districts of equal size, within four regions. The survey (Sample A) draws districts
within regions, and then people within districts. The panel (Sample B) is everyone who volunteers. The two files code
the same variables differently, as real files would.

One seeded generator makes everything, so the order of the draws decides the data.
"""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from surveyblend.errors import InputError
from surveyblend.outputs.digests import sha256

_SEED = 2026
_YEAR = 2026
_DISTRICTS_BY_REGION = {"North": 170, "Midlands": 130, "South": 190, "Islands": 10}
_SURVEYED_DISTRICTS_BY_REGION = {"North": 30, "Midlands": 24, "South": 32, "Islands": 4}
_RESIDENTS_PER_DISTRICT = 1000
_INTERVIEWS_PER_DISTRICT = 20
_AGE_GROUPS = ["18-29", "30-39", "40-49", "50-59", "60-69", "70+"]
_AGE_GROUP_EDGES = [17, 29, 39, 49, 59, 69, 200]

_SMOKING_REFUSAL_RATE = 0.02  # in the survey
_MONTHLY_QUITTING_RATE = 0.015
_MONTHLY_RESPONSE_RATE = 0.5  # of the panel's members

# The files of 0.2.0's demo, by the start of their hashes: they may be replaced.
_HASHES_OF_EARLIER_DEMO = ("2f5268a58e2acfdb", "ee151224e8215c21", "2a7cbf3dd39c59ec")


def write_demo(folder: Path) -> pd.DataFrame:
    """Write the study file, the survey and the panel. Return the `truth` by `domain` and `outcome`."""
    rng = np.random.default_rng(_SEED)
    population = _generate_population(rng)
    survey = _draw_survey(population, rng)
    panel = _draw_panel(population, rng)

    contents = {
        "study.toml": packaged_study("demo.toml"),
        "household.csv": as_csv(survey),
        "panel.csv": as_csv(panel),
    }
    write_files(folder, contents)
    return _true_prevalences(population)


def write_waves_demo(folder: Path) -> pd.DataFrame:
    """Write a study with a survey in January, and a panel that delivers in each month of a year.

    Return the `truth` by `outcome` and `domain`: the prevalence of smoking in each month.
    """
    rng = np.random.default_rng(_SEED)
    population = _generate_population(rng)
    survey = _draw_survey(population, rng)
    contents = {"study.toml": packaged_study("demo_waves.toml"), f"household-{_YEAR}-01.csv": as_csv(survey)}

    truth = []
    for month in range(1, 13):
        # Smoking falls through the year: in each month after the survey's, some give up.
        quitting_rate = _MONTHLY_QUITTING_RATE if month > 1 else 0.0
        population["smokes"] &= rng.random(len(population)) > quitting_rate

        panel = _draw_panel(population, rng).drop(columns="Has diabetes")
        panel = panel.rename_axis("member").reset_index()  # a person's row in the population is their id
        responds = rng.random(len(panel)) < _MONTHLY_RESPONSE_RATE

        wave = f"{_YEAR}-{month:02}"
        contents[f"deliveries/panel-{wave}.csv"] = as_csv(panel[responds])
        truth.append({"outcome": "smokes", "domain": f"month={wave}", "truth": population["smokes"].mean()})

    write_files(folder, contents)
    return pd.DataFrame(truth)


def _generate_population(rng: np.random.Generator) -> pd.DataFrame:
    """Return a row for each person, in order of district. The districts are numbered in order of region."""
    region_of_district = np.repeat(list(_DISTRICTS_BY_REGION), list(_DISTRICTS_BY_REGION.values()))
    district = np.repeat(np.arange(len(region_of_district)), _RESIDENTS_PER_DISTRICT)
    region = region_of_district[district]
    size = len(district)

    age = np.floor(18 + 72 * rng.beta(1.3, 1.8, size))
    female = rng.random(size) < 0.51

    # Education differs between districts, which gives the survey's clusters a design effect.
    degree_draw = rng.random(size)
    district_effect = rng.normal(0, 0.5, len(region_of_district))
    degree = degree_draw < expit(-0.7 - 0.02 * (age - 45) + district_effect[district])

    smoking_log_odds = -0.7 - 0.015 * (age - 45) - 0.35 * female - 1.1 * degree + 0.3 * (region == "North")
    smokes = rng.random(size) < expit(smoking_log_odds)

    diabetes_log_odds = -3.3 + 0.045 * (age - 45) - 0.3 * female - 0.5 * degree
    diabetes = rng.random(size) < expit(diabetes_log_odds)

    # As in real panels, the outcomes themselves also decide who joins, and no covariate can undo that.
    joining_log_odds = -3.9 - 0.02 * (age - 45) + 0.5 * female + 1.1 * degree - 0.7 * (region == "Islands")
    volunteer = rng.random(size) < expit(joining_log_odds - 0.45 * smokes + 0.4 * diabetes)

    return pd.DataFrame(
        {
            "district": district,
            "region": region,
            "age": age.astype(int),
            "age_group": pd.cut(age, _AGE_GROUP_EDGES, labels=_AGE_GROUPS),
            "sex": np.where(female, "Female", "Male"),
            "degree": degree,
            "smokes": smokes,
            "diabetes": diabetes,
            "volunteer": volunteer,
        }
    )


def _draw_survey(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return the survey's file, which is coded in numbers."""
    sample = population.iloc[_draw_two_stages(rng)]
    size = len(sample)

    districts = sample["region"].map(_DISTRICTS_BY_REGION)
    surveyed_districts = sample["region"].map(_SURVEYED_DISTRICTS_BY_REGION)
    weight = districts / surveyed_districts * _RESIDENTS_PER_DISTRICT / _INTERVIEWS_PER_DISTRICT

    # Smokers have the codes 1 and 2, and others 3. Graduates have the codes 4 and 5, and others 1 to 3.
    smoking_code = np.where(sample["smokes"], rng.integers(1, 3, size), 3)
    education_code = np.where(sample["degree"], rng.integers(4, 6, size), rng.integers(1, 4, size))
    refuses_smoking = rng.random(size) < _SMOKING_REFUSAL_RATE

    return pd.DataFrame(
        {
            "region": sample["region"],
            "psu": sample["district"],
            "wt_final": weight,
            "AGE": sample["age"],
            "SEX": np.where(sample["sex"] == "Male", 1, 2),
            "educ": education_code,
            "smk": np.where(refuses_smoking, -9, smoking_code),
            "diab": sample["diabetes"].astype(int),
        }
    )


def _draw_two_stages(rng: np.random.Generator) -> list[int]:
    """Return the population's rows in a simple random sample of districts in each region, and of people in those."""
    districts: list[int] = []
    first_district = 0
    for region, district_count in _DISTRICTS_BY_REGION.items():
        within_region = rng.choice(district_count, _SURVEYED_DISTRICTS_BY_REGION[region], replace=False)
        districts.extend(first_district + within_region)
        first_district += district_count

    rows: list[int] = []
    for district in districts:
        within_district = rng.choice(_RESIDENTS_PER_DISTRICT, _INTERVIEWS_PER_DISTRICT, replace=False)
        rows.extend(district * _RESIDENTS_PER_DISTRICT + within_district)
    return rows


def _draw_panel(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return the panel's file, which is coded in words, as a web form would be.

    The volunteers are younger than the population, better educated, and more often women.
    """
    sample = population[population["volunteer"]]
    education_without_degree = rng.choice(["School", "College"], len(sample))
    return pd.DataFrame(
        {
            "Region": sample["region"],
            "birth_year": _YEAR - sample["age"],
            "Sex": sample["sex"],
            "Education": np.where(sample["degree"], "University", education_without_degree),
            "smoker": np.where(sample["smokes"], "Yes", "No"),
            "Has diabetes": np.where(sample["diabetes"], "TRUE", "FALSE"),
        }
    )


def _true_prevalences(population: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each outcome in each domain, which is labelled as in the results: "all", "sex=Male"..."""
    outcomes = ["smokes", "diabetes"]
    overall = population[outcomes].mean().to_frame("all").T
    prevalences = [overall]
    for variable in ("sex", "age_group", "region"):
        by_level = population.groupby(variable, observed=True)[outcomes].mean()
        prevalences.append(by_level.add_prefix(f"{variable}=", axis=0))

    by_domain = pd.concat(prevalences).rename_axis("domain").reset_index()
    return by_domain.melt("domain", var_name="outcome", value_name="truth")


def packaged_study(name: str) -> bytes:
    """Return a study file that ships with the package."""
    return files("surveyblend").joinpath(name).read_bytes()


def as_csv(table: pd.DataFrame) -> bytes:
    """Return the table as the bytes of a CSV file."""
    text: str = table.to_csv(index=False, lineterminator="\n")
    return text.encode()


def write_files(folder: Path, contents: dict[str, bytes]) -> None:
    """Write each file under its name. Write nothing at all if that would overwrite a file of the user's."""
    for name, content in contents.items():
        path = folder / name
        if path.exists() and not _may_be_replaced(path.read_bytes(), content):
            raise InputError(f"{path} exists and is not the demo's. Choose another folder.")

    for name, content in contents.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _may_be_replaced(existing: bytes, new: bytes) -> bool:
    return existing == new or sha256(existing).startswith(_HASHES_OF_EARLIER_DEMO)
