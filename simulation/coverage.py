"""Runs cases through `surveyblend.estimate`, and counts how often their headline intervals cover the truth.

A case is one setting: a way to draw the two samples, a study, and the truth. A replicate is one draw of it. A cell is
one outcome in one domain. For a new simulation of this kind, make a list of cases, and give `studies.py` an entry with
`partial(run_cases, cases)` and `summarise`.
"""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveyblend.api import estimate
from surveyblend.errors import SurveyblendWarning
from surveyblend.results import Results
from surveyblend.simulation.shares import mean_over_replicates, pooled_share

# The true value of each cell to be judged, by its outcome and its domain's label. Other cells are ignored.
Truth = Mapping[tuple[str, str], float]
TOTAL = "total"  # stands in a `Truth` in place of a domain, for the whole population's total
_WARNINGS_ABOUT_THE_STUDY = ("bias_not_chosen", "bias_untested")  # these come whatever the data are


class SamplePair(NamedTuple):
    """The probability sample (A) and the nonprobability sample (B), as a user would hold them."""

    a: pd.DataFrame
    b: pd.DataFrame


@dataclass(frozen=True)
class Case:
    """One setting of a simulation."""

    name: str  # it also seeds the draws, so that adding a case changes no other
    draw: Callable[[np.random.Generator], SamplePair]
    study: dict[str, Any]  # as a study file would give it, without the samples' paths
    truth: Callable[[], Truth]  # a function, so that listing the cases makes no population
    # If a warning is due, the key of the study that it must name. If this is empty, any warning counts.
    key_to_warn_of: str = ""
    judges_total: bool = False  # whether the whole population's total is judged too, as a scenario of its own


def run_cases(cases: Collection[Case], seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return the scores of every case, in the replicates numbered from `start` up to but not including `stop`."""
    rows = []
    for replicate in range(start, stop):
        for case in cases:
            rows += run_case(case, seed, replicate)
    return pd.DataFrame(rows)


def run_case(case: Case, seed: int, replicate: int) -> list[dict[str, Any]]:
    """Return the scores of one replicate, whose draws depend only on the seed, its number and the case's name."""
    samples = case.draw(np.random.default_rng([seed, replicate, zlib.crc32(case.name.encode())]))
    results = estimate_quietly(case.study, samples.a, samples.b)
    return score(case, results, replicate)


def estimate_quietly(study: Mapping[str, Any], a: pd.DataFrame | None, b: pd.DataFrame) -> Results:
    """Return the study's results without printing its warnings, which remain in the results' findings."""
    with warnings.catch_warnings(action="ignore", category=SurveyblendWarning):
        return estimate(study, probability=a, nonprobability=b)


def score(case: Case, results: Results, replicate: int) -> list[dict[str, Any]]:
    """Return a row of counts for the case's headline figures, and another for its total if that is judged."""
    findings = results.findings
    is_about_the_data = (findings["severity"] == "warning") & ~findings["code"].isin(_WARNINGS_ABOUT_THE_STUDY)
    warning_messages = findings.loc[is_about_the_data, "message"]
    # What is measured here is whether the user is told which key to mend, so the message itself is searched.
    warned = any(case.key_to_warn_of in message for message in warning_messages)

    tables_by_scenario = {case.name: results.headline}
    if case.judges_total:
        tables_by_scenario[f"{case.name}: total"] = results.totals.assign(domain=TOTAL)
    truth = case.truth()
    return [
        {"scenario": scenario, "replicate": replicate, "warned": warned, **_count_cells(table, truth)}
        for scenario, table in tables_by_scenario.items()
    ]


def _count_cells(table: pd.DataFrame, truth: Truth) -> dict[str, int]:
    """Return how many cells were judged, covered and marked as fit to show. A cell with no interval is a miss."""
    cells = zip(table["outcome"], table["domain"], strict=True)
    true_values = np.array([truth.get(cell, np.nan) for cell in cells])
    judged = ~np.isnan(true_values)
    covered = (table["ci_low"].to_numpy() <= true_values) & (true_values <= table["ci_high"].to_numpy())
    shown = judged & (table["reliability"] == "show").to_numpy()
    return {
        "cells": int(judged.sum()),
        "covered": int(covered.sum()),
        "shown": int(shown.sum()),
        "shown_and_covered": int((shown & covered).sum()),
    }


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, in which each share has its Monte Carlo error beside it as `_mcse`.

    `coverage` and `shown` are shares of the judged cells, `coverage_of_shown` of the cells that were marked as fit to
    show, and `warned` of the replicates.
    """
    summary = []
    for scenario, scores in replicates.groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(scores)}
        row |= pooled_share("coverage", scores["covered"], scores["cells"])
        row |= pooled_share("shown", scores["shown"], scores["cells"])
        row |= pooled_share("coverage_of_shown", scores["shown_and_covered"], scores["shown"])
        row |= mean_over_replicates("warned", scores["warned"])
        summary.append(row)
    return pd.DataFrame(summary)
