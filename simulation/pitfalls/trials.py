"""Runs each pitfall through `surveyblend.estimate`, and counts what was covered, shown and warned of."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.api import estimate
from surveyblend.errors import SurveyblendWarning
from surveyblend.results import Results
from surveyblend.simulation.pitfalls.cases import CASES, Case
from surveyblend.simulation.shares import pooled_share


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    return pd.DataFrame([row for n in range(start, stop) for case in CASES.values() for row in trial(case, seed, n)])


def trial(case: Case, seed: int, number: int) -> Iterator[dict[str, Any]]:
    a, b = case.draw(np.random.default_rng([seed, number, zlib.crc32(case.name.encode())]))
    return scored(case, quietly(case.study, a, b), number)


def quietly(study: Mapping[str, Any], a: pd.DataFrame | None, b: pd.DataFrame) -> Results:
    with warnings.catch_warnings(action="ignore", category=SurveyblendWarning):
        return estimate(study, probability=a, nonprobability=b)


def scored(case: Case, results: Results, number: int) -> Iterator[dict[str, Any]]:
    said = results.findings.loc[results.findings["severity"] == "warning", "message"]
    tables, truths = {case.name: results.headline}, case.truth()
    if case.total:
        tables[f"{case.name}: total"] = results.totals.assign(domain="total")
    for scenario, table in tables.items():
        truth = np.array([truths.get(key, np.nan) for key in zip(table["outcome"], table["domain"], strict=True)])
        judged = ~np.isnan(truth)
        covered = (table["ci_low"].to_numpy() <= truth) & (truth <= table["ci_high"].to_numpy())
        shown = judged & (table["reliability"] == "show").to_numpy()
        counts = {"cells": judged, "covered": covered, "shown": shown, "shown_and_covered": shown & covered}
        about = {"scenario": scenario, "replicate": number, "warned": any(case.key in each for each in said)}
        yield about | {name: int(each.sum()) for name, each in counts.items()}


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for scenario, own in replicates.assign(runs=1).groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(own)}
        row |= pooled_share("coverage", own["covered"], own["cells"]) | pooled_share(
            "shown", own["shown"], own["cells"]
        )
        row |= pooled_share("coverage_of_shown", own["shown_and_covered"], own["shown"])
        rows.append(row | pooled_share("warned", own["warned"], own["runs"]))
    return pd.DataFrame(rows)
