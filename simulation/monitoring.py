"""`surveyblend simulate monitoring`: how often a second delivery raises an alert, when it is sound and when not."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from surveyblend import pipeline
from surveyblend.inputs.study.loading import parse_study
from surveyblend.inputs.validation_rules import judge_directly
from surveyblend.outputs.monitoring.comparison import judged
from surveyblend.outputs.monitoring.profile import Measure, profile_of
from surveyblend.outputs.monitoring.shifts import counterparts, headline_shifts, input_shifts
from surveyblend.simulation import people
from surveyblend.simulation.shares import pooled_share

Delivery = tuple[pd.DataFrame, pd.DataFrame]
_FAMILIES = {"smokes": "binomial", "y_district": "binomial", "rare": "binomial", "amount": "gaussian"}
_COLUMNS = (*_FAMILIES, "district", "area")


def _simple(rng: np.random.Generator, rows: int = 1000, rows_b: int = 2000) -> Delivery:
    return people.sample_a(rng, *_COLUMNS, rows=rows), people.sample_b(rng, *_COLUMNS, rows=rows_b)


def _clustered(rng: np.random.Generator) -> Delivery:
    """Sample A has 20 districts and unequal weights; Sample B has 40 of them."""
    everyone = people.population()
    drawn = [np.isin(everyone["district"], rng.choice(200, count, replace=False)) for count in (20, 40)]
    chance = np.where(everyone["age"] > 60, 0.05, 0.0125)
    rows = np.flatnonzero(drawn[0] & (rng.random(people.SIZE) < chance))
    a = everyone[["age", "sex", "region", *_COLUMNS]].take(rows).assign(weight=10 / chance[rows])
    return a.reset_index(drop=True), people.sample_b(rng, *_COLUMNS, appeal=drawn[1])


_DISTRICTS = {"probability": {"weight": "weight", "clusters": "district"}, "nonprobability": {"clusters": "district"}}
_SOUND: dict[str, tuple[Callable[[np.random.Generator], Delivery], dict[str, Any]]] = {
    "A 1,000 and B 2,000": (_simple, {}),
    "A 250 and B 300": (lambda rng: _simple(rng, 250, 300), {}),
    "both clustered": (_clustered, _DISTRICTS),
}
_FAULTS: dict[str, Callable[[pd.DataFrame, pd.DataFrame], Delivery]] = {
    "B lacks a fifth of its rows": lambda a, b: (a, b.head(len(b) * 4 // 5)),
    "B's codes for sex are swapped": lambda a, b: (a, b.assign(sex=np.where(b["sex"] == "F", "M", "F"))),
    "B's codes for an outcome are swapped": lambda a, b: (a, b.assign(smokes=1 - b["smokes"])),
    "a tenth of B's answers are blank": lambda a, b: (a, b.assign(smokes=b["smokes"].mask(b.index % 10 == 0))),
    "A's weights are a quarter larger": lambda a, b: (a.assign(weight=a["weight"] * 1.25), b),
}


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    return pd.DataFrame([row for number in range(start, stop) for row in _trial(seed, number)])


def _trial(seed: int, number: int) -> Iterator[dict[str, Any]]:
    for at, (name, (draw, settings)) in enumerate(_SOUND.items()):
        rng = np.random.default_rng([seed, number, at])
        (profile, headline), second = _run(draw(rng), settings), draw(rng)
        faulty = {fault: spoil(*second) for fault, spoil in _FAULTS.items() if at == 0}
        for scenario, delivery in ({f"sound: {name}": second} | faulty).items():
            own, figures = _run(delivery, settings)
            shifts = input_shifts(profile, own) + headline_shifts(counterparts(headline, figures), (0.95, 0.95))
            yield {"scenario": scenario, "replicate": number, "alerted": bool(judged(shifts, judge_directly, "")[1])}


def _run(delivery: Delivery, settings: dict[str, Any]) -> tuple[list[Measure], pd.DataFrame]:
    own = {"outcomes": {name: {"family": family} for name, family in _FAMILIES.items()}, "population_size": None}
    study = parse_study(people.study("smokes", domains=[{"by": "sex"}, {"by": "area"}], **own, **settings), "study")
    validated = pipeline.validate(study, {}, {"probability": delivery[0], "nonprobability": delivery[1]})
    fitted = pipeline.fit(harmonised := pipeline.harmonise(validated))
    estimates = pipeline.combine(fitted, pipeline.estimate_cells(fitted), None)
    headline = pipeline.build_tables(harmonised, estimates, lambda _: fitted.fits).tables["headline"]
    return profile_of(validated.samples, harmonised.analysis.design), headline


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"scenario": scenario, "replicates": len(own)} | pooled_share("alerted", own["alerted"], np.ones(len(own)))
        for scenario, own in replicates.groupby("scenario", sort=False)
    )
