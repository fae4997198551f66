"""`surveyblend simulate models`: each optional model, where its assumptions hold.

The population has 200,000 people with 50 standard normal covariates, of which at most the first four matter. Sample A
is a simple random sample of 1,500. Each setup selects Sample B in the way that one option assumes, such as a probit
link, and runs a study with that option.

The measures are the coverage of 95% intervals, the bias and the root mean squared error, for each estimator that the
option affects. A failure is a coverage well below 95%, or an `estimated_se` well below the `rmse`. Only `PL2` under
"an interaction" is meant to fail, since both of its formulas miss what the learner of `ML2` finds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.simulation.coverage import SamplePair, Truth, estimate_quietly
from surveyblend.simulation.shares import pooled_share, root_of_pooled_share

_SIZE = 200_000
_ROWS_IN_A = 1500
_COVARIATES = [f"x{number}" for number in range(50)]
_ALL_TERMS = " + ".join(_COVARIATES)
_AREAS = 5
_QUANTILES = (0.5, 0.9)


@cache
def _population() -> pd.DataFrame:
    """Return the population, which is the same for every seed.

    Three outcomes are yes or no: `y` depends on two covariates, `of_four` on four, and `crossed` on an interaction.
    `amount` is gamma, and `size` is a count to divide it by, as spending is divided by a household's size.
    """
    rng = np.random.default_rng(17)

    def draw_yes_or_no(log_odds: Floats) -> Ints:
        return np.asarray(rng.random(_SIZE) < expit(log_odds)).astype(int)

    x = rng.normal(size=(len(_COVARIATES), _SIZE))
    risk = 0.7 * x[0] + 0.5 * x[1]
    return pd.DataFrame(dict(zip(_COVARIATES, x, strict=True))).assign(
        area=rng.integers(_AREAS, size=_SIZE),
        y=draw_yes_or_no(risk - 0.7),
        of_four=draw_yes_or_no(risk + 0.5 * x[2] - 0.5 * x[3] - 0.7),
        crossed=draw_yes_or_no(risk / 2 + 0.5 * np.sign(x[0] * x[1]) - 0.7),
        amount=rng.gamma(2, np.exp(3 + risk / 2) / 2),
        size=1 + rng.poisson(np.exp(0.3 + 0.3 * x[1])),
    )


@cache
def _truth() -> Truth:
    """Return every true figure, by the names that the results give to its outcome and its domain."""
    everyone = _population().drop(columns=_COVARIATES)
    people_by_domain = {f"area={area}": everyone[everyone["area"] == area] for area in range(_AREAS)}
    people_by_domain["all"] = everyone

    truth = {}
    for domain, people in people_by_domain.items():
        for outcome in ("y", "of_four", "crossed", "amount"):
            truth[outcome, domain] = float(people[outcome].mean())
        for share in _QUANTILES:
            truth[f"amount@{share}", domain] = float(people["amount"].quantile(share))
        truth["amount/size", domain] = float(people["amount"].sum() / people["size"].sum())
    return truth


@dataclass(frozen=True)
class Setup:
    """One option of the models, with a Sample B that suits it."""

    name: str
    outcome: str  # a column of the population
    chance_of_b: Callable[[Floats], Floats]  # from x, in which x[0] to x[3] are the first four covariates
    estimators: tuple[str, ...]  # those that are judged
    model_keys: dict[str, Any] = field(default_factory=dict)  # for the study's `[models]`
    outcome_keys: dict[str, Any] = field(default_factory=dict)  # for its entry of the outcome
    seed_name: str = ""  # seeds the draws in place of `name`, so that several setups can share their samples


def _logit_in_two(x: Floats) -> Floats:
    return np.asarray(expit(-4.4 + 0.4 * x[0] - 0.4 * x[1]))


def _logit_in_four(x: Floats) -> Floats:
    return np.asarray(expit(-5.8 + 0.3 * x.sum(axis=0)))


def _among_50_terms(name: str, **model_keys: str) -> Setup:
    """Return a setup with 50 candidate terms. These all draw the same samples, which makes their comparison sharp."""
    return Setup(
        name,
        outcome="of_four",
        chance_of_b=_logit_in_four,
        estimators=("PL2", "KH2"),
        model_keys={"selection": _ALL_TERMS, **model_keys},
        seed_name="of 50",
    )


_WITH_ALL_TERMS = _among_50_terms("all 50 terms")
_WITH_CHOSEN_TERMS = (_among_50_terms("lasso", select="lasso"), _among_50_terms("scad", select="scad"))
_USING_THE_LINK = ("IPW2", "CAL2", "PL2", "KH2", "Hajek+KH2:stable")
SETUPS = (
    Setup(
        "probit",
        outcome="y",
        chance_of_b=lambda x: ndtr(-2.25 + 0.15 * x[0] - 0.15 * x[1]),
        estimators=_USING_THE_LINK,
        model_keys={"link": "probit"},
    ),
    Setup(
        "cloglog",
        outcome="y",
        chance_of_b=lambda x: -np.expm1(-np.exp(-4.4 + 0.4 * x[0] - 0.4 * x[1])),
        estimators=_USING_THE_LINK,
        model_keys={"link": "cloglog"},
    ),
    _WITH_ALL_TERMS,
    *_WITH_CHOSEN_TERMS,
    Setup(
        "an interaction",
        outcome="crossed",
        chance_of_b=lambda x: expit(-4.3 + 0.2 * x[0] + 0.5 * np.sign(x[0] * x[1])),
        estimators=("PL2", "ML2", "Hajek+ML2:stable"),
        model_keys={"learner": "boosting"},
    ),
    Setup(
        "matching",
        outcome="y",
        chance_of_b=_logit_in_two,
        estimators=("NN", "PMM", "Hajek+PMM:stable"),
        model_keys={"neighbours": 5},
    ),
    Setup(
        "trimmed",
        outcome="y",
        chance_of_b=lambda x: expit(-4.8 + 0.9 * x[0]),  # steep, so that some weights are extreme
        estimators=("PL2", "PL2:untrimmed", "Hajek+PL2:stable"),
        model_keys={"trim": 5.0},
    ),
    Setup(
        "gamma",
        outcome="amount",
        chance_of_b=_logit_in_two,
        estimators=("Hajek", "MI", "PL2", "KH2", "Anchored"),
        outcome_keys={"family": "gamma", "quantiles": list(_QUANTILES), "per": "size"},
    ),
)


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return the scores of every setup, in the replicates numbered from `start` up to but not including `stop`."""
    rows: list[dict[str, Any]] = []
    for replicate in range(start, stop):
        for setup in SETUPS:
            rows += trial(setup, seed, replicate)
    return pd.DataFrame(rows)


def trial(setup: Setup, seed: int, replicate: int) -> Iterator[dict[str, Any]]:
    """Yield the error, the standard error and the coverage of each judged estimate, in one replicate of the setup."""
    seed_name = setup.seed_name or setup.name
    samples = _draw(setup, np.random.default_rng([seed, replicate, *seed_name.encode()]))
    estimates = estimate_quietly(_study(setup), samples.a, samples.b).estimates

    for row in _judged_rows(estimates, setup).itertuples():
        truth = _truth()[row.outcome, row.domain]
        # A quantile or a ratio of the outcome goes by its own name.
        subject = setup.name if row.outcome == setup.outcome else row.outcome
        yield {
            "scenario": _scenario(subject, row.estimator),
            "replicate": replicate,
            "error": row.estimate - truth,
            "se": row.se,
            "covered": row.ci_low <= truth <= row.ci_high,
        }


def _scenario(subject: str, estimator: str) -> str:
    return f"{subject}: {estimator}"


def _draw(setup: Setup, rng: np.random.Generator) -> SamplePair:
    people = _population()
    a = people.take(rng.choice(_SIZE, _ROWS_IN_A, replace=False)).assign(weight=_SIZE / _ROWS_IN_A)
    chance = setup.chance_of_b(people[_COVARIATES[:4]].to_numpy().T)
    return SamplePair(a, people[rng.random(_SIZE) < chance])


def _study(setup: Setup) -> dict[str, Any]:
    study: dict[str, Any] = {
        "probability": {"weight": "weight"},
        "models": {"selection": "x0 + x1", **setup.model_keys},
        "outcomes": {setup.outcome: {"family": "binomial", **setup.outcome_keys}},
    }
    if "per" in setup.outcome_keys:  # a ratio's denominator must be an outcome too
        study["outcomes"]["size"] = {"family": "poisson"}
    if "Anchored" in setup.estimators:
        study["domains"] = [{"by": "area"}]
        study["inference"] = {"bias": "estimated"}
    return study


def _judged_rows(estimates: pd.DataFrame, setup: Setup) -> pd.DataFrame:
    # The anchored estimate of the whole population is Hajek's, so it is judged in the domains. No other is.
    is_overall = estimates["domain"] == "all"
    is_in_its_place = np.where(estimates["estimator"] == "Anchored", ~is_overall, is_overall)
    is_denominator = estimates["outcome"] == "size"
    has_no_such_form = rows_with_code(estimates, Code.NO_SUCH_FORM)
    is_judged = estimates["estimator"].isin(setup.estimators) & is_in_its_place
    return estimates[is_judged & ~is_denominator & ~has_no_such_form]


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, in which each figure has its Monte Carlo error beside it as `_mcse`.

    A replicate without an estimate counts as a miss in the coverage, and is left out of the other figures.
    """
    scores = replicates.assign(cells=1, estimated=replicates["error"].notna(), squared_error=replicates["error"] ** 2)
    counterparts_with_all_terms = {
        _scenario(setup.name, estimator): _scenario(_WITH_ALL_TERMS.name, estimator)
        for setup in _WITH_CHOSEN_TERMS
        for estimator in setup.estimators
    }

    summary = []
    for scenario, cells in scores.groupby("scenario", sort=False):
        # A scenario that is judged in domains has several cells in each replicate.
        totals = cells.drop(columns="scenario").groupby("replicate").sum()
        row = {"scenario": scenario, "replicates": len(totals)}
        row |= pooled_share("coverage", totals["covered"], totals["cells"])
        row |= pooled_share("bias", totals["error"], totals["estimated"])
        row |= root_of_pooled_share("rmse", totals["squared_error"], totals["estimated"])
        if scenario in counterparts_with_all_terms:
            counterpart = scores[scores["scenario"] == counterparts_with_all_terms[scenario]]
            row |= _efficiency_against_all_terms(cells["squared_error"], counterpart["squared_error"])
        row |= pooled_share("estimated_se", totals["se"], totals["estimated"])
        summary.append(row)
    return pd.DataFrame(summary)


def _efficiency_against_all_terms(with_chosen_terms: pd.Series, with_all_terms: pd.Series) -> dict[str, float]:
    """Return the ratio of two sets of squared errors, over the replicates that have both."""
    has_both = with_chosen_terms.notna().to_numpy() & with_all_terms.notna().to_numpy()
    return pooled_share("efficiency_against_all_terms", with_all_terms[has_both], with_chosen_terms[has_both])
