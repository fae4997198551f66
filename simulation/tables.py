"""`surveyblend simulate tables`: population tables in place of Sample A, and beside it.

The population is the 400,000 adults of `people.py`, and its tables are exact. Cells count every combination of age, sex
and region. Margins give only the counts by sex and by region, and the total of age. Four cases use them: cells alone;
margins alone; margins with a further survey, for a covariate that they lack; and a skewed Sample A raked to margins.

Each case measures the coverage of the headline's 95% intervals, for the whole population and for its five regions.
A failure is a coverage well below 95%. It would mean that the weights miss a table, or that the variance leaves out
a source of error, such as the further survey's.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.simulation.coverage import Case, SamplePair, estimate_quietly, score
from surveyblend.simulation.people import (
    COVARIATES,
    MEAN_AGE,
    MODEL,
    SIZE,
    binomial,
    population,
    sample_a,
    sample_b,
    true_by_domain,
    true_overall,
)

# A study reads its tables from files, so these are written to a temporary folder.
_CELLS_FILE = "cells.csv"
_MARGINS_FILE = "margins.csv"
_SURVEY_FILE = "survey.csv"


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return the scores of every case, in the replicates numbered from `start` up to but not including `stop`."""
    rows = []
    with TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        (folder / _CELLS_FILE).write_text(_cells_as_csv(), encoding="utf-8")
        (folder / _MARGINS_FILE).write_text(_margins_as_csv(), encoding="utf-8")
        for replicate in range(start, stop):
            for position, case in enumerate(_cases(folder)):
                samples = case.draw(np.random.default_rng([seed, replicate, position]))
                rows += _estimate_and_score(case, samples, folder, replicate)
    return pd.DataFrame(rows)


def _estimate_and_score(case: Case, samples: SamplePair, folder: Path, replicate: int) -> list[dict[str, Any]]:
    """Return the scores for the whole population, and for the regions as a scenario of their own.

    The probability sample that was drawn serves as the further survey, as Sample A, or not at all, as the study says.
    """
    if "surveys" in case.study["population"]:
        samples.a.to_csv(folder / _SURVEY_FILE, index=False)
    has_sample_a = "probability" in case.study
    results = estimate_quietly(case.study, samples.a if has_sample_a else None, samples.b)

    (outcome,) = case.study["outcomes"]
    in_regions = replace(case, name=f"{case.name}: regions", truth=partial(true_by_domain, outcome, by="region"))
    return score(case, results, replicate) + score(in_regions, results, replicate)


@cache
def _cells_as_csv() -> str:
    cells = population()[list(COVARIATES)].value_counts().reset_index()
    return str(cells.to_csv(index=False))


@cache
def _margins_as_csv() -> str:
    people = population()
    rows = []
    for variable in ("sex", "region"):
        rows += [(variable, level, count) for level, count in people[variable].value_counts().items()]
    rows.append(("age", "", people["age"].sum()))  # a numeric variable's margin is its total
    return str(pd.DataFrame(rows, columns=["variable", "level", "count"]).to_csv(index=False))


def _cases(folder: Path) -> list[Case]:
    margins = str(folder / _MARGINS_FILE)
    survey = {"path": str(folder / _SURVEY_FILE), "weight": "weight", "variables": "score"}
    return [
        Case(
            "cells",
            draw=_draw_sound_samples,
            study=_study("y", population={"cells": str(folder / _CELLS_FILE)}),
            truth=partial(true_overall, "y"),
        ),
        Case(
            "margins",
            draw=_draw_sound_samples,
            study=_study("y", population={"margins": margins}),
            truth=partial(true_overall, "y"),
        ),
        Case(
            "margins and a survey",
            draw=_draw_further_survey,
            study=_study(
                "y_score",
                population={"margins": margins, "surveys": [survey]},
                models={"selection": f"{MODEL} + score"},
            ),
            truth=partial(true_overall, "y_score"),
        ),
        Case(
            "A raked to margins, anchored",
            draw=_draw_skewed_sample_a,
            study=_study(
                "y",
                population={"margins": margins},
                probability={"weight": "weight", "rake": True},
                inference={"bias": "estimated"},
            ),
            truth=partial(true_overall, "y"),
        ),
    ]


def _study(outcome: str, **sections: Any) -> dict[str, Any]:
    """Return a study of one outcome by region. It has no Sample A, unless `sections` gives it one."""
    return {
        "population_size": SIZE,
        "outcomes": {outcome: binomial()},
        "models": {"selection": MODEL},
        "domains": [{"by": "region"}],
        **sections,
    }


def _draw_sound_samples(rng: np.random.Generator) -> SamplePair:
    return SamplePair(sample_a(rng, "y"), sample_b(rng, "y"))


def _draw_further_survey(rng: np.random.Generator) -> SamplePair:
    """Return a survey that measures `score` but not the outcome, and a Sample B whose volunteering depends on it."""
    survey = sample_a(rng, "score", rows=500)
    b = sample_b(rng, "y_score", "score", appeal=np.exp(0.4 * population()["score"]))
    return SamplePair(survey, b)


def _draw_skewed_sample_a(rng: np.random.Generator) -> SamplePair:
    """Return samples in which A's weights ignore that the old, and women, respond more."""
    invited = sample_a(rng, "y", rows=2000)
    response_chance = 0.5 * np.exp(0.012 * (invited["age"] - MEAN_AGE) - 0.3 * (invited["sex"] == "M"))
    respondents = invited[rng.random(len(invited)) < response_chance]
    return SamplePair(respondents.assign(weight=1.0), sample_b(rng, "y"))
