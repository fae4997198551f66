"""`surveyblend simulate models`: each optional model, where its assumptions hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.simulation.pitfalls.trials import quietly
from surveyblend.simulation.shares import pooled_share

_SIZE, _ROWS_A, _CANDIDATES = 200_000, 1500, 50
_ALL = " + ".join(f"x{n}" for n in range(_CANDIDATES))


@cache
def _population() -> pd.DataFrame:
    rng = np.random.default_rng(17)
    x = rng.normal(size=(_CANDIDATES, _SIZE))
    people = pd.DataFrame({f"x{n}": each for n, each in enumerate(x)}).assign(area=rng.integers(5, size=_SIZE))
    risk, crossed = 0.7 * x[0] + 0.5 * x[1], np.sign(x[0] * x[1])
    return people.assign(
        y=1 * (rng.random(_SIZE) < expit(risk - 0.7)),
        of_four=1 * (rng.random(_SIZE) < expit(risk + 0.5 * x[2] - 0.5 * x[3] - 0.7)),
        crossed=1 * (rng.random(_SIZE) < expit(risk / 2 + 0.5 * crossed - 0.7)),
        amount=rng.gamma(2, np.exp(3 + risk / 2) / 2),
        size=1 + rng.poisson(np.exp(0.3 + 0.3 * x[1])),
    )


@dataclass(frozen=True)
class Setup:
    name: str
    outcome: str
    chance: Callable[[Floats], Floats]  # of being in B, from the first four covariates
    judged: tuple[str, ...]  # estimators
    models: dict[str, Any] = field(default_factory=dict)
    declared: dict[str, Any] = field(default_factory=dict)  # of the outcome
    samples: str = ""  # setups with the same name here draw the same samples


def _logit(x: Floats) -> Floats:
    return np.asarray(expit(-4.4 + 0.4 * x[0] - 0.4 * x[1]))


def _of_four(x: Floats) -> Floats:
    return np.asarray(expit(-5.8 + 0.3 * x.sum(axis=0)))


_ROBUST, _AMOUNT = ("IPW2", "CAL2", "PL2", "KH2", "Hajek+KH2:stable"), {"family": "gamma"}
SETUPS = (
    Setup("probit", "y", lambda x: ndtr(-2.25 + 0.15 * x[0] - 0.15 * x[1]), _ROBUST, {"link": "probit"}),
    Setup("cloglog", "y", lambda x: -np.expm1(-np.exp(-4.4 + 0.4 * x[0] - 0.4 * x[1])), _ROBUST, {"link": "cloglog"}),
    Setup("all 50 terms", "of_four", _of_four, ("PL2", "KH2"), {"selection": _ALL}, samples="of 50"),
    Setup("lasso", "of_four", _of_four, ("PL2", "KH2"), {"selection": _ALL, "select": "lasso"}, samples="of 50"),
    Setup("scad", "of_four", _of_four, ("PL2", "KH2"), {"selection": _ALL, "select": "scad"}, samples="of 50"),
    Setup(
        "an interaction",
        "crossed",
        lambda x: expit(-4.3 + 0.2 * x[0] + 0.5 * np.sign(x[0] * x[1])),
        ("PL2", "ML2", "Hajek+ML2:stable"),
        {"learner": "boosting"},
    ),
    Setup("matching", "y", _logit, ("NN", "PMM", "Hajek+PMM:stable"), {"neighbours": 5}),
    Setup(
        "trimmed", "y", lambda x: expit(-4.8 + 0.9 * x[0]), ("PL2", "PL2:untrimmed", "Hajek+PL2:stable"), {"trim": 5.0}
    ),
    Setup(
        "gamma",
        "amount",
        _logit,
        ("Hajek", "MI", "PL2", "KH2", "Anchored"),
        declared=_AMOUNT | {"quantiles": [0.5, 0.9], "per": "size"},
    ),
)


@cache
def _truth(name: str, domain: str) -> float:
    people = _population() if domain == "all" else _population().query(domain.replace("=", "=="))
    if "@" in name:
        return float(people["amount"].quantile(float(name.partition("@")[2])))
    return float(people["amount"].sum() / people["size"].sum() if "/" in name else people[name].mean())


def trial(setup: Setup, seed: int, number: int) -> Iterator[dict[str, Any]]:
    people, rng = _population(), np.random.default_rng([seed, number, *(setup.samples or setup.name).encode()])
    a = people.take(rng.choice(_SIZE, _ROWS_A, replace=False)).assign(weight=_SIZE / _ROWS_A)
    b = people[rng.random(_SIZE) < setup.chance(people[["x0", "x1", "x2", "x3"]].to_numpy().T)]
    outcomes = {setup.outcome: {"family": "binomial"} | setup.declared}
    study: dict[str, Any] = {"probability": {"weight": "weight"}, "models": {"selection": "x0 + x1"} | setup.models}
    if "Anchored" in setup.judged:
        outcomes["size"] = {"family": "poisson"}
        study |= {"domains": [{"by": "area"}], "inference": {"bias": "estimated"}}
    table = quietly(study | {"outcomes": outcomes}, a, b).estimates
    # The anchored estimate of the whole population is Hajek's, so it is judged in the domains.
    table = table[
        table["estimator"].isin(setup.judged) & ((table["domain"] == "all") != (table["estimator"] == "Anchored"))
    ]
    for row in table[(table["outcome"] != "size") & ~rows_with_code(table, Code.NO_SUCH_FORM)].itertuples():
        truth, what = _truth(row.outcome, row.domain), row.outcome if row.outcome != setup.outcome else setup.name
        about = {"scenario": f"{what}: {row.estimator}", "replicate": number}
        yield about | {"error": row.estimate - truth, "se": row.se, "covered": row.ci_low <= truth <= row.ci_high}


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    return pd.DataFrame([row for number in range(start, stop) for each in SETUPS for row in trial(each, seed, number)])


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """A replicate without an estimate counts as a miss."""
    rows = []
    counted = replicates.assign(cells=1, made=replicates["error"].notna(), squared=replicates["error"] ** 2)
    for scenario, own in counted.groupby("scenario", sort=False):
        sums = own.drop(columns="scenario").groupby("replicate").sum()
        row = {"scenario": scenario, "replicates": len(sums)} | pooled_share("coverage", sums["covered"], sums["cells"])
        squared, mcse = pooled_share("", sums["squared"], sums["made"]).values()
        row |= pooled_share("bias", sums["error"], sums["made"]) | {
            "rmse": squared**0.5,
            "rmse_mcse": mcse / 2 / squared**0.5,
        }
        penalty, _, estimator = str(scenario).partition(": ")
        if penalty in ("lasso", "scad"):  # on the same samples, which makes the comparison sharp
            full = counted.loc[counted["scenario"] == f"all 50 terms: {estimator}", "squared"].to_numpy()
            both = ~np.isnan(full + own["squared"].to_numpy())
            row |= pooled_share("efficiency_against_all_terms", full[both], own["squared"][both])
        rows.append(row | pooled_share("estimated_se", sums["se"], sums["made"]))
    return pd.DataFrame(rows)
