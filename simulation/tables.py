"""`surveyblend simulate tables`: population tables in place of Sample A, and beside it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.simulation.people import MODEL, SIZE, population, sample_a, sample_b
from surveyblend.simulation.pitfalls.cases import Case, Files, means
from surveyblend.simulation.pitfalls.trials import quietly, scored


@cache
def _tables() -> dict[str, str]:
    people = population()
    counts = [(name, *each) for name in ("sex", "region") for each in people[name].value_counts().items()]
    margins = pd.DataFrame([*counts, ("age", "", people["age"].sum())], columns=["variable", "level", "count"])
    cells = people[["age", "sex", "region"]].value_counts().reset_index()
    return {"margins.csv": margins.to_csv(index=False), "cells.csv": cells.to_csv(index=False)}


def _plain(rng: np.random.Generator) -> Files:
    return sample_a(rng, "y"), sample_b(rng, "y")


def _with_a_survey(rng: np.random.Generator) -> Files:
    """The first is the further survey, of 500 people."""
    return sample_a(rng, "score", rows=500), sample_b(
        rng, "y_score", "score", appeal=np.exp(0.4 * population()["score"])
    )


def _unrepresentative(rng: np.random.Generator) -> Files:
    """Sample A's weights ignore that the old, and women, respond more."""
    a = sample_a(rng, "y", rows=2000)
    a = a[rng.random(len(a)) < 0.5 * np.exp(0.012 * (a["age"] - 49) - 0.3 * (a["sex"] == "M"))]
    return a.assign(weight=1.0), sample_b(rng, "y")


def _cases(folder: Path) -> Iterator[Case]:
    margins = {"margins": str(folder / "margins.csv")}
    surveys = {"surveys": [{"path": str(folder / "survey.csv"), "weight": "weight", "variables": "score"}]}
    raked = {"probability": {"weight": "weight", "rake": True}, "inference": {"bias": "estimated"}}
    for name, draw, outcome, settings in (
        ("cells", _plain, "y", {"population": {"cells": str(folder / "cells.csv")}}),
        ("margins", _plain, "y", {"population": margins}),
        (
            "margins and a survey",
            _with_a_survey,
            "y_score",
            {"population": margins | surveys, "models": {"selection": f"{MODEL} + score"}},
        ),
        ("A raked to margins, anchored", _unrepresentative, "y", {"population": margins} | raked),
    ):
        study: dict[str, Any] = {"outcomes": {outcome: {"family": "binomial"}}, "models": {"selection": MODEL}}
        yield Case(
            name,
            draw,
            study | {"domains": [{"by": "region"}], "population_size": SIZE} | settings,
            partial(means, outcome),
        )


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    with TemporaryDirectory() as folder:
        for name, text in _tables().items():
            (Path(folder) / name).write_text(text, encoding="utf-8")
        for number in range(start, stop):
            for position, case in enumerate(_cases(Path(folder))):
                a, b = case.draw(np.random.default_rng([seed, number, position]))
                if "surveys" in case.study["population"]:
                    a.to_csv(Path(folder) / "survey.csv", index=False)
                results = quietly(case.study, a if "probability" in case.study else None, b)
                by_region = partial(means, next(iter(case.study["outcomes"])), "", "region", False)
                for each in (case, replace(case, name=f"{case.name}: regions", truth=by_region)):
                    rows += scored(each, results, number)
    return pd.DataFrame(rows)
