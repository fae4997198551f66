"""The studies on which `same_numbers.py` compares two versions. They use the public API alone."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import design_cases, generated, random_studies
from support.shared import DATA
from surveyblend.demo import write_demo, write_waves_demo

RANDOM_STUDIES = 60


class Case(NamedTuple):
    name: str
    study: Path | dict[str, Any]
    probability: pd.DataFrame | None = None
    nonprobability: pd.DataFrame | None = None


def cases(folder: Path) -> Iterator[Case]:
    """Yield every study. One may overwrite the files of the one before, so estimate each as it comes."""
    write_demo(folder / "demo")
    yield Case("demo", folder / "demo" / "study.toml")
    write_waves_demo(folder / "monthly")
    yield Case("monthly demo", folder / "monthly" / "study.toml")
    yield from _anchored_cases()
    yield from _wave_cases()
    for seed in range(RANDOM_STUDIES):
        yield Case(f"random {seed}", *random_studies.drawn(seed, folder))
    if not DATA.is_dir():
        print("The real data is absent, so only generated studies are compared.", file=sys.stderr)
        return
    yield from _real_cases()
    for name in design_cases.CASES:
        _, study, frames = design_cases.prepare(name, folder)
        yield Case(f"design {name}", study, **frames)


def _real_cases() -> Iterator[Case]:
    def files(name: str, **design: Any) -> dict[str, Any]:
        return {
            "probability": {"path": str(DATA / name / "probability.csv"), **design},
            "nonprobability": {"path": str(DATA / name / "nonprobability.csv")},
        }

    jobs = files("jobs", weight="weight", strata="size") | {
        "population_size": 51870,
        "outcomes": {"single_shift": {"family": "binomial"}},
        "models": {"selection": "region + private + nace + size"},
        "domains": [{"by": "size"}, {"by": "region"}],
        "differences": [{"between": ["size=L", "size=M"]}],
    }
    yield Case("jobs", jobs)

    questions = pd.read_csv(DATA / "canada" / "nonprobability.csv", nrows=0).columns[5:]
    canada = files("canada", weight="weight", strata="province") | {
        "outcomes": {name: {"family": "binomial"} for name in questions},
        "models": {"selection": "age_group + sex + education + region"},
        "domains": [{"by": "region"}, {"by": ["sex", "age_group"]}],
        "differences": [{"between": ["region=Atlantic", "region=Prairies"]}],
    }
    yield Case("canada", canada)
    yield Case("canada, anchored", canada | {"inference": {"bias": "estimated"}})

    election = files("election", weight="wt", strata="stratum", clusters="psu", lonely_clusters="adjust") | {
        "outcomes": {"trump": {"family": "binomial"}},
        "models": {"selection": "age + sex + eth + college"},
        "domains": [{"by": "state"}],
        "inference": {"bias": "estimated"},
    }
    yield Case("election, anchored", election)


def _anchored_cases() -> Iterator[Case]:
    """Stated biases, and differences within a grouping, across groupings and from the whole population."""
    a, b = generated.samples()
    b = b.assign(bmi=b.bmi + 1, clinic=b.index % 25)
    a, b = (sample.assign(obese=(sample.bmi > 28) * 1, seen=(sample.visits > 0) * 1) for sample in (a, b))
    pairs = [("sex=F", "sex=M"), ("sex=F", "all"), ("all", "old"), ("region=east", "sex=M"), ("old", "region=north")]
    layout = {
        "population_size": generated.SIZE,
        "domains": [{"by": "sex"}, {"by": "region"}, {"name": "old", "where": "age > 70", "size": 9000}],
        "differences": [{"between": list(pair)} for pair in pairs],
        "inference": {"bias": "estimated"},
    }
    smokes = {
        "estimated": {},
        "stated": {"bias": {"mean": 0.01, "sd": 0.02}},
        "contradicted": {"bias": {"mean": 0.2, "sd": 0.001}},
        "like": {"bias": {"like": ["obese", "seen"]}},
        "only in B, like": {"probability": False, "bias": {"like": ["obese", "seen"]}},
        "only in B, stated": {"probability": False, "bias": {"mean": 0.02, "sd": 0.02}},
        "among": {"among": "age > 30"},
    }
    for name, keys in smokes.items():
        outcomes = {
            "smokes": {"family": "binomial", **keys},
            "bmi": {"family": "gaussian", "quantiles": [0.5]},
            "visits": {"family": "poisson"},
            "obese": {"family": "binomial"},
            "seen": {"family": "binomial"},
        }
        yield Case(f"anchored, {name}", generated.study(outcomes, **layout), a, b)
    yield Case(
        "anchored, clinics", generated.study(generated.FAMILIES.keys(), reading={"clusters": "clinic"}, **layout), a, b
    )


def _wave_cases() -> Iterator[Case]:
    def stacked(side: int, months: list[int]) -> pd.DataFrame:
        waves = [generated.samples(month)[side].assign(month=month) for month in months]
        return pd.concat(waves).rename_axis("member").reset_index()

    a = stacked(0, [1, 3, 4])
    b = stacked(1, [1, 2, 3, 4, 5])
    b["bmi"] += 0.2 * np.sqrt(b["month"])
    layout = {
        "domains": [{"by": "region"}, {"name": "old", "where": "age > 70"}],
        "differences": [{"between": ["month=2 & region=east", "month=2 & region=north"]}],
        "reading": {"id": "member"},
    }
    smokes = {
        "estimated": {},
        "stated": {"bias": {"mean": 0.01, "sd": 0.02}},
        "contradicted": {"bias": {"mean": 0.2, "sd": 0.001}},
        "only in B": {"probability": False, "bias": {"sd": 0.02}},
    }
    for name, keys in smokes.items():
        outcomes = {"smokes": {"family": "binomial", **keys}, "bmi": {"family": "gaussian"}}
        waves = {"variable": "month", "drift": 0.05} if keys else {"variable": "month"}
        yield Case(f"waves, {name}", generated.study(outcomes, waves=waves, **layout), a, b)
