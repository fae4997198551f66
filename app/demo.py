"""A generated health survey and volunteer panel, with the truth known. No real person is in it."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from surveyblend.errors import InputError
from surveyblend.outputs.digests import sha256

_REGIONS = {"North": 170, "Midlands": 130, "South": 190, "Islands": 10}  # districts in each
_DRAWN = {"North": 30, "Midlands": 24, "South": 32, "Islands": 4}
_RESIDENTS, _INTERVIEWS = 1000, 20  # in each district
_AGE_GROUPS = ["18-29", "30-39", "40-49", "50-59", "60-69", "70+"]
# The files of 0.2.0's demo, by the start of their hashes: they may be replaced.
_EARLIER = ("2f5268a58e2acfdb", "ee151224e8215c21", "2a7cbf3dd39c59ec")


def write_demo(folder: Path) -> pd.DataFrame:
    """Writes the study and its two files, and returns the truth by outcome and domain."""
    rng = np.random.default_rng(2026)
    people = _population(rng)
    contents = {
        "study.toml": files("surveyblend").joinpath("demo.toml").read_bytes(),
        "household.csv": _csv(_survey(people, rng)),
        "panel.csv": _csv(_panel(people, rng)),
    }
    _write(folder, contents)
    outcomes = ["smokes", "diabetes"]
    means = [people[outcomes].mean().to_frame("all").T]
    means += [
        people.groupby(name, observed=True)[outcomes].mean().add_prefix(f"{name}=", axis=0)
        for name in ("sex", "age_group", "region")
    ]
    return pd.concat(means).rename_axis("domain").reset_index().melt("domain", var_name="outcome", value_name="truth")


def write_waves_demo(folder: Path) -> pd.DataFrame:
    """The same, with a survey in January and a panel that delivers each month of a year."""
    rng = np.random.default_rng(2026)
    people, study = _population(rng), files("surveyblend").joinpath("demo_waves.toml").read_bytes()
    contents, truth = {"study.toml": study, "household-2026-01.csv": _csv(_survey(people, rng))}, []
    for month in range(1, 13):
        # Smoking falls through the year: each month, some give up.
        people["smokes"] &= rng.random(len(people)) > 0.015 * (month > 1)
        panel = _panel(people, rng).drop(columns="Has diabetes").rename_axis("member").reset_index()
        contents[f"deliveries/panel-2026-{month:02}.csv"] = _csv(panel[rng.random(len(panel)) < 0.5])
        truth.append(("smokes", f"month=2026-{month:02}", people["smokes"].mean()))
    _write(folder, contents)
    return pd.DataFrame(truth, columns=["outcome", "domain", "truth"])


def _csv(table: pd.DataFrame) -> bytes:
    return str(table.to_csv(index=False, lineterminator="\n")).encode()


def _write(folder: Path, contents: dict[str, bytes]) -> None:
    for name, content in contents.items():
        found = (folder / name).read_bytes() if (folder / name).exists() else content
        if found != content and not sha256(found).startswith(_EARLIER):
            raise InputError(f"{folder / name} exists and is not the demo's. Choose another folder.")
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _population(rng: np.random.Generator) -> pd.DataFrame:
    district_regions = np.repeat(list(_REGIONS), list(_REGIONS.values()))
    district = np.repeat(np.arange(len(district_regions)), _RESIDENTS)
    size, region = len(district), district_regions[district]
    age = np.floor(18 + 72 * rng.beta(1.3, 1.8, size))
    female = rng.random(size) < 0.51
    degree = rng.random(size) < expit(-0.7 - 0.02 * (age - 45) + rng.normal(0, 0.5, len(district_regions))[district])
    smoking = -0.7 - 0.015 * (age - 45) - 0.35 * female - 1.1 * degree + 0.3 * (region == "North")
    diabetes = -3.3 + 0.045 * (age - 45) - 0.3 * female - 0.5 * degree
    joining = -3.9 - 0.02 * (age - 45) + 0.5 * female + 1.1 * degree - 0.7 * (region == "Islands")
    columns: dict[str, Any] = {"district": district, "region": region, "age": age.astype(int), "degree": degree}
    columns |= {name: rng.random(size) < expit(odds) for name, odds in (("smokes", smoking), ("diabetes", diabetes))}
    # As in real panels, the outcomes themselves decide who joins, and no covariate can undo that.
    columns["volunteer"] = rng.random(size) < expit(joining - 0.45 * columns["smokes"] + 0.4 * columns["diabetes"])
    columns["age_group"] = pd.cut(age, [17, 29, 39, 49, 59, 69, 200], labels=_AGE_GROUPS)
    return pd.DataFrame(columns | {"sex": np.where(female, "Female", "Male")})


def _survey(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Districts within regions, then people within districts; coded in numbers, as a survey's file would be."""
    first = dict(zip(_REGIONS, np.cumsum([0, *_REGIONS.values()]), strict=False))
    districts = [first[name] + rng.choice(count, _DRAWN[name], replace=False) for name, count in _REGIONS.items()]
    rows = [
        each * _RESIDENTS + rng.choice(_RESIDENTS, _INTERVIEWS, replace=False) for each in np.concatenate(districts)
    ]
    sample = people.iloc[np.concatenate(rows)]
    size = len(sample)
    smoking = np.where(sample["smokes"], rng.integers(1, 3, size), 3)
    return pd.DataFrame(
        {
            "region": sample["region"],
            "psu": sample["district"],
            "wt_final": (sample["region"].map(_REGIONS) / sample["region"].map(_DRAWN) * _RESIDENTS / _INTERVIEWS),
            "AGE": sample["age"],
            "SEX": np.where(sample["sex"] == "Male", 1, 2),
            "educ": np.where(sample["degree"], rng.integers(4, 6, size), rng.integers(1, 4, size)),
            "smk": np.where(rng.random(size) < 0.02, -9, smoking),
            "diab": sample["diabetes"].astype(int),
        }
    )


def _panel(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Younger, better educated and more often women; coded in words, as a web form would be."""
    sample = people[people["volunteer"]]
    return pd.DataFrame(
        {
            "Region": sample["region"],
            "birth_year": 2026 - sample["age"],
            "Sex": sample["sex"],
            "Education": np.where(sample["degree"], "University", rng.choice(["School", "College"], len(sample))),
            "smoker": np.where(sample["smokes"], "Yes", "No"),
            "Has diabetes": np.where(sample["diabetes"], "TRUE", "FALSE"),
        }
    )
