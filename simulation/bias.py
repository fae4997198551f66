"""`surveyblend simulate bias`: the anchored estimator, with a Sample B that stays biased after weighting."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from surveyblend.estimators.analysis import Analysis, Domain, Model, Outcome, Rows
from surveyblend.estimators.anchored.cross_section import Anchors, Request
from surveyblend.estimators.anchored.rows import domain_rows
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.models.shared_fits import fit_shared
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import BINOMIAL, GAUSSIAN
from surveyblend.estimators.reasons import Code, has_code
from surveyblend.simulation.shares import pooled_share

# By the number of domains: Sample A's rows, and how many replicates give one data set. B has five times the rows.
SIZES = {2: (1000, 1), 5: (1000, 1), 20: (2000, 2), 200: (5000, 10)}
DESIGNS = ("unclustered", "clusters across domains", "clusters within domains")
# On the logit scale. The mean is half its linear predictor, plus a standard normal error.
INTERCEPTS = {"2%": -4.15, "30%": -0.95, "mean": 0.0}
_SLOPE, _DOMAINS_SD, _CLUSTERS_SD, _CLUSTER_ROWS, _WEIGHT = 0.6, 0.3, 0.4, 20, 1000.0


@dataclass(frozen=True)
class Pattern:
    """Sample B's bias in the linear predictor."""

    name: str
    common: float  # in standard errors of Sample A's estimate for the whole population
    spread: float = 0.0  # drawn afresh for each domain and replicate
    odd: float = 0.0  # more, in the first domain
    missing: bool = False  # whether Sample A lacks the first fifth of the domains


PATTERNS = (
    Pattern("no bias", 0),
    Pattern("bias 2 SE", 2),
    Pattern("bias 8 SE", 8),
    Pattern("bias 4 SE, spread 0.25", 4, 0.25),
    Pattern("bias 2 SE, spread 1", 2, 1.0),
    Pattern("bias 4 SE, one odd domain", 4, odd=1.0),
    Pattern("bias 4 SE, spread 0.25, domains missing from A", 4, 0.25, missing=True),
)


@np.errstate(all="ignore")
def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    rows = []
    for number, count, design, missing in product(range(start, stop), SIZES, range(len(DESIGNS)), (False, True)):
        if number % SIZES[count][1] == 0:
            rng = np.random.default_rng([seed, number, count, design, missing])
            rows += [row | {"replicate": number} for row in trial(rng, count, design, missing)]
    return pd.DataFrame(rows)


def trial(rng: np.random.Generator, count: int, design: int, missing: bool) -> Iterator[dict[str, Any]]:
    analysis, truths = _data_set(rng, count, design, missing)
    fits = fit_shared(analysis)
    for (found,) in Anchors(analysis, lambda _: fits, Request(dict.fromkeys(truths)), {}).groupings():
        if found.gathered.name != "all":
            name, rows = found.outcome.name, domain_rows(found, fits, "t", 0.95)
            truth, alone = truths[name], found.gathered.evidence[name].h
            covered, both = (rows["ci_low"] <= truth) & (truth <= rows["ci_high"]), ~np.isnan(alone)
            yield {
                "scenario": f"{count} domains; {DESIGNS[design]}; {name}",
                "cells": count,
                "covered": int(covered.sum()),
                "first_covered": bool(covered[0]),
                "first_flagged": has_code(rows["caution"][0], Code.BIAS_DEPARTS),
                "error": float(np.square(rows["estimate"] - truth)[both].sum()),
                "error_of_a": float(np.square(alone - truth)[both].sum()),
            }


def _data_set(rng: np.random.Generator, count: int, design: int, missing: bool) -> tuple[Analysis, dict[str, Floats]]:
    size = SIZES[count][0]
    cluster, in_b = np.arange(size) // _CLUSTER_ROWS, rng.integers(count, size=5 * size)
    in_a = cluster % count if design == 2 else rng.integers(count, size=size)
    # A shift in a normal x is what a logistic selection model gives when its chances are small.
    x_a, x_b, clusters_sd = rng.normal(size=size), rng.normal(0.5, 1, 5 * size), _CLUSTERS_SD * bool(design)
    levels, patterns = rng.normal(0, _DOMAINS_SD, count), [each for each in PATTERNS if each.missing == missing]
    eta_a = levels[in_a] + _SLOPE * x_a + rng.normal(0, clusters_sd, size)[cluster]
    eta_b = levels[in_b] + _SLOPE * x_b + rng.normal(0, clusters_sd, 5 * size)
    matrices = (Matrix(np.array([np.ones(len(x)), x])) for x in (x_a, x_b))
    model = Model("x", ("Intercept", "x"), next(matrices), next(matrices), np.zeros(2), np.ones(2))
    nodes, weights = hermegauss(30)
    outcomes, truths = [], {}
    for (kind, intercept), pattern in product(INTERCEPTS.items(), patterns):
        name, family = f"{kind}; {pattern.name}", GAUSSIAN if kind == "mean" else BINOMIAL
        spread = intercept + levels[:, None] + np.hypot(_SLOPE, clusters_sd) * nodes
        truths[name] = (spread / 2 if kind == "mean" else expit(spread)) @ weights / weights.sum()
        se = 2 / np.sqrt(size) if kind == "mean" else 1 / np.sqrt(size * family.slope(truths[name]).mean())
        bias = pattern.common * se + rng.normal(0, pattern.spread, count) + pattern.odd * (np.arange(count) == 0)
        y_a, y_b = (_answers(rng, kind, intercept + eta) for eta in (eta_a, eta_b + bias[in_b]))
        outcomes.append(Outcome(name, family, y_a, y_b, model, model))
    reached = in_a >= (max(count // 5, 1) if missing else 0)
    everyone = Rows("all", np.flatnonzero(reached), np.arange(len(in_b)))
    domains = [Domain("all", everyone, everyone, everyone)]
    for at in range(count):
        rows = Rows(str(at), np.flatnonzero(reached & (in_a == at)), np.flatnonzero(in_b == at))
        domains.append(Domain(str(at), rows, everyone, everyone, grouping=1, grouping_name="domain"))
    return Analysis(
        _design(cluster if design else np.arange(size)), everyone, model, tuple(outcomes), tuple(domains)
    ), truths


def _answers(rng: np.random.Generator, kind: str, eta: Floats) -> Floats:
    return eta / 2 + rng.normal(size=len(eta)) if kind == "mean" else 1.0 * (rng.random(len(eta)) < expit(eta))


def _design(units: Ints) -> MultistageDesign:
    stages = nest(0 * units, [units])
    return MultistageDesign(np.full(len(units), _WEIGHT), stages, [np.zeros(len(stages[0].group))])


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """The first domain is the odd one, or one that Sample A lacks; elsewhere it is like any other."""
    rows = []
    for scenario, own in replicates.assign(runs=1).groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(own)} | pooled_share("coverage", own["covered"], own["cells"])
        row |= pooled_share("efficiency", own["error_of_a"], own["error"])
        row |= pooled_share("coverage_of_first", own["first_covered"], own["runs"])
        rows.append(row | pooled_share("first_flagged", own["first_flagged"], own["runs"]))
    return pd.DataFrame(rows)
