"""Runs the hard cases through `surveyblend.estimate`, and scores the published figures against the truth.

A figure is "trusted" if it is a cell marked `show`, or a difference with no caution. It is a failure if:

- the trusted cells' 95% intervals cover the truth less than 92% of the time;
- trusted differences reject a true null more than 7% of the time, which where the truth is 0 is coverage under 93%;
- a difference between nested domains has a standard error more than 15% from its true standard deviation.
"""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.results import Results
from surveyblend.simulation.coverage import estimate_quietly
from surveyblend.simulation.hard_cases.cases import CASES, MULTILEVEL_CASES
from surveyblend.simulation.hard_cases.trials import Trial
from surveyblend.simulation.shares import pooled_share, root_of_pooled_share


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return the scores of every case, in the replicates numbered from `start` up to but not including `stop`."""
    return pd.DataFrame([run_case(name, seed, replicate) for replicate in range(start, stop) for name in CASES])


def run_multilevel_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return the scores of the multilevel estimator, on the same draws, in every case that it accepts."""
    return pd.DataFrame(
        [
            run_case(name, seed, replicate, multilevel=True)
            for replicate in range(start, stop)
            for name in MULTILEVEL_CASES
        ]
    )


def run_case(name: str, seed: int, replicate: int, multilevel: bool = False) -> dict[str, Any]:
    """Return one replicate's counts and sums of squares, over the figures that the case judges."""
    trial = CASES[name](np.random.default_rng([seed, replicate, zlib.crc32(name.encode())]))
    if multilevel:
        trial = replace(trial, study=trial.study | {"multilevel": {}, "inference": {}})
    results = estimate_quietly(trial.study, trial.a, trial.b)
    figures = _differences(trial, results) if "differences" in trial.study else _cells(trial, results)

    covered = (figures["ci_low"] <= figures["truth"]) & (figures["truth"] <= figures["ci_high"])
    squared_error = (figures["estimate"] - figures["truth"]) ** 2
    squared_error_of_a = (figures["from_a"] - figures["truth"]) ** 2
    return {
        "scenario": name,
        "replicate": replicate,
        "figures": len(figures),
        "estimated": int(figures["se"].notna().sum()),
        "covered": int(covered.sum()),
        "trusted": int(figures["trusted"].sum()),
        "trusted_and_covered": int((figures["trusted"] & covered).sum()),
        "claimed_variance": float((figures["se"] ** 2).sum()),
        "squared_error": float(squared_error.sum()),
        "squared_error_beside_a": float(squared_error[squared_error_of_a.notna()].sum()),
        "squared_error_of_a": float(squared_error_of_a[squared_error.notna()].sum()),
    }


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each case, in which each figure has its Monte Carlo error beside it as `_mcse`.

    `se_ratio` is the claimed standard error over the true one. `efficiency` is against Sample A alone.
    """
    summary = []
    for scenario, scores in replicates.groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(scores)}
        row |= pooled_share("coverage", scores["covered"], scores["estimated"])
        row |= pooled_share("trusted", scores["trusted"], scores["figures"])
        row |= pooled_share("coverage_of_trusted", scores["trusted_and_covered"], scores["trusted"])
        row |= root_of_pooled_share("se_ratio", scores["claimed_variance"], scores["squared_error"])
        row |= pooled_share("efficiency", scores["squared_error_of_a"], scores["squared_error_beside_a"])
        summary.append(row)
    return pd.DataFrame(summary)


def _cells(trial: Trial, results: Results) -> pd.DataFrame:
    headline = results.headline[results.headline["outcome"] == trial.outcome].set_index("domain")
    cells = headline.loc[list(trial.truth)]
    return cells.assign(
        truth=pd.Series(trial.truth), from_a=_from_sample_a(trial, results), trusted=cells["reliability"] == "show"
    )


def _differences(trial: Trial, results: Results) -> pd.DataFrame:
    differences = results.differences
    truth = pd.Series(trial.truth)
    from_a = _from_sample_a(trial, results)
    has_caution = differences.get("caution", "") != ""
    return differences.assign(
        truth=differences["domain"].map(truth) - differences["minus"].map(truth),
        from_a=differences["domain"].map(from_a) - differences["minus"].map(from_a),
        trusted=(differences["status"] == "ok") & ~np.asarray(has_caution),
    )


def _from_sample_a(trial: Trial, results: Results) -> pd.Series:
    estimates = results.estimates
    hajek = estimates[(estimates["outcome"] == trial.outcome) & (estimates["estimator"] == "Hajek")]
    return hajek.set_index("domain")["estimate"]
