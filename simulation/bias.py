"""`surveyblend simulate bias`: the anchored estimator, with a Sample B that stays biased after weighting.

`multilevel-bias` gives the same data to the multilevel estimator.

Each data set has one covariate x, and domains whose true levels differ at random. Sample B has too high an x, which
weighting mends, and a further bias that nothing in the models explains. A scenario is one number of domains, one
design of Sample A, one kind of outcome and one pattern of that bias.

It measures how often the 95% intervals hold the domains' true values, and the efficiency against Sample A alone.
A failure would be coverage well under 95%, or an efficiency well under 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from surveyblend.estimators.analysis import Analysis, Domain, Model, Outcome, Rows
from surveyblend.estimators.anchored.cross_section import CrossSection
from surveyblend.estimators.anchored.estimator import estimate_groupings, wave_data
from surveyblend.estimators.anchored.rows import modelled_rows
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.inference.pooling import BiasSettings, PoolingInputs
from surveyblend.estimators.models.shared_fits import fit_shared
from surveyblend.estimators.multilevel import rows as multilevel_rows
from surveyblend.estimators.multilevel.layout import Layout, Term, TermKind, intercept
from surveyblend.estimators.multilevel.questions import estimate_question
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, Table
from surveyblend.estimators.numerics.families import BINOMIAL, GAUSSIAN
from surveyblend.estimators.reasons import Code, has_code
from surveyblend.simulation.shares import pooled_share


class Size(NamedTuple):
    rows_a: int
    one_in: int  # only one replicate in so many has a data set of this size, which is slow


SIZES = {2: Size(1000, 1), 5: Size(1000, 1), 20: Size(2000, 2), 200: Size(5000, 10)}  # by the number of domains
DESIGNS = ("unclustered", "clusters across domains", "clusters within domains")
# A prevalence's linear predictor is its logit. The mean is half the linear predictor, plus a standard normal error.
INTERCEPTS = {"2%": -4.15, "30%": -0.95, "mean": 0.0}

_SLOPE = 0.6
_SD_BETWEEN_DOMAINS = 0.3
_SD_BETWEEN_CLUSTERS = 0.4
_ROWS_IN_A_CLUSTER = 20
_ROWS_OF_B_PER_ROW_OF_A = 5
_WEIGHT = 1000.0


@dataclass(frozen=True)
class Pattern:
    """Sample B's bias in the linear predictor."""

    name: str
    common: float  # in standard errors of Sample A's estimate for the whole population
    spread: float = 0.0  # the SD of each domain's own bias, which is drawn afresh in each replicate
    odd: float = 0.0  # a further bias in the first domain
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


class _Estimates(NamedTuple):
    """One outcome's figures in the domains, without the whole population."""

    outcome: str
    rows: Table
    from_a: Floats  # NaN in a domain that Sample A lacks


def run_chunk(seed: int, start: int, stop: int, multilevel: bool = False) -> pd.DataFrame:
    """Return a row for each scenario in each of these replicates. Both estimators get the same draws."""
    rows = []
    for replicate, domain_count, design, missing in product(
        range(start, stop), SIZES, range(len(DESIGNS)), (False, True)
    ):
        if replicate % SIZES[domain_count].one_in == 0:
            rng = np.random.default_rng([seed, replicate, domain_count, design, missing])
            rows += [row | {"replicate": replicate} for row in trial(rng, domain_count, design, missing, multilevel)]
    return pd.DataFrame(rows)


@np.errstate(all="ignore")
def trial(
    rng: np.random.Generator, domain_count: int, design: int, missing: bool, multilevel: bool = False
) -> list[dict[str, Any]]:
    """Return the scores of one data set, with a row for each kind of outcome and pattern of bias."""
    analysis, truths = _data_set(rng, domain_count, design, missing)
    fits = fit_shared(analysis)
    # Every outcome is in both samples, so neither model needs the other estimators, which are slow.
    inputs = PoolingInputs(analysis, lambda _: fits, {}, {}, BiasSettings(dict.fromkeys(truths)), "t", 0.95)

    scores = []
    for outcome, rows, from_a in _multilevel_estimates(inputs) if multilevel else _anchored_estimates(inputs):
        truth = truths[outcome]
        covered = (rows["ci_low"] <= truth) & (truth <= rows["ci_high"])
        in_sample_a = ~np.isnan(from_a)
        score = {
            "scenario": f"{domain_count} domains; {DESIGNS[design]}; {outcome}",
            "cells": domain_count,
            "covered": int(covered.sum()),
            "first_covered": bool(covered[0]),
            "first_flagged": has_code(rows["caution"][0], Code.BIAS_DEPARTS, Code.MODEL_CONTRADICTED),
            "error": float(np.square(rows["estimate"] - truth)[in_sample_a].sum()),
            "error_of_a": float(np.square(from_a - truth)[in_sample_a].sum()),
        }
        scores.append(score)
    return scores


def _anchored_estimates(inputs: PoolingInputs) -> Iterator[_Estimates]:
    waves = wave_data(inputs)
    for estimates in estimate_groupings(inputs, waves, CrossSection(inputs, waves[0])):
        direct = estimates.direct
        if direct.grouping != "all":
            rows = modelled_rows(estimates, inputs.fits_of("all"), inputs.interval, inputs.level)
            yield _Estimates(direct.outcome.name, rows, direct.a.value)


def _multilevel_estimates(inputs: PoolingInputs) -> Iterator[_Estimates]:
    """The model has the terms x and the domain, and is averaged over Sample A. A fit that fails covers nothing."""
    analysis = inputs.analysis
    domains = analysis.domains[1:]
    layouts = dict.fromkeys(inputs.bias.by_outcome, _layout(analysis))
    for outcome in analysis.outcomes:
        assert outcome.a is not None
        result = estimate_question(analysis, layouts, inputs.bias, outcome.name)
        rows = multilevel_rows.failed_rows(outcome, analysis, result.failure)
        if result.outcomes:
            rows = multilevel_rows.modelled_rows(result.outcomes[0], outcome, inputs, np.arange(1 + len(domains)))
        from_a = np.array([outcome.a[domain.rows.a].sum() / np.float64(len(domain.rows.a)) for domain in domains])
        yield _Estimates(outcome.name, {name: values[1:] for name, values in rows.items()}, from_a)


def _layout(analysis: Analysis) -> Layout:
    """Return the layout in which every row is a pattern of its own: Sample A's rows, and then Sample B's."""
    x_a = analysis.selection_model.a.values[1]
    x_b = analysis.selection_model.b.values[1]
    pattern_a, pattern_b = np.split(np.arange(len(x_a) + len(x_b)), [len(x_a)])
    level = np.zeros(len(x_a) + len(x_b), dtype=np.intp)
    for number, domain in enumerate(analysis.domains[1:]):
        level[pattern_a[domain.rows.a]] = number
        level[pattern_b[domain.rows.b]] = number

    terms = (
        intercept(len(level)),
        Term("x", TermKind.SLOPE, np.zeros_like(level), numbers=np.append(x_a, x_b)[None]),
        Term("domain", TermKind.MAIN_EFFECT, level),
    )
    return Layout(terms, pattern_a, pattern_b, source_b=np.zeros_like(pattern_b))


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario. The first domain is the odd one or one that Sample A lacks, if there is any."""
    rows = []
    for scenario, runs in replicates.assign(runs=1).groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(runs)}
        row |= pooled_share("coverage", runs["covered"], runs["cells"])
        row |= pooled_share("efficiency", runs["error_of_a"], runs["error"])
        row |= pooled_share("coverage_of_first", runs["first_covered"], runs["runs"])
        row |= pooled_share("first_flagged", runs["first_flagged"], runs["runs"])
        rows.append(row)
    return pd.DataFrame(rows)


def _data_set(
    rng: np.random.Generator, domain_count: int, design: int, missing: bool
) -> tuple[Analysis, dict[str, Floats]]:
    """Return two samples with an outcome for each kind and pattern, and each outcome's true value by domain."""
    rows_a = SIZES[domain_count].rows_a
    rows_b = _ROWS_OF_B_PER_ROW_OF_A * rows_a
    is_clustered = DESIGNS[design] != "unclustered"
    cluster = np.arange(rows_a) // _ROWS_IN_A_CLUSTER
    cluster_sd = _SD_BETWEEN_CLUSTERS if is_clustered else 0.0

    domain_b = rng.integers(domain_count, size=rows_b)
    if DESIGNS[design] == "clusters within domains":
        domain_a = cluster % domain_count
    else:
        domain_a = rng.integers(domain_count, size=rows_a)

    # A shift in a normal x is what a logistic selection model gives when its chances are small.
    x_a = rng.normal(size=rows_a)
    x_b = rng.normal(0.5, 1, rows_b)
    model = Model("x", ("Intercept", "x"), _with_intercept(x_a), _with_intercept(x_b), np.zeros(2), np.ones(2))
    levels = rng.normal(0, _SD_BETWEEN_DOMAINS, domain_count)
    predictor_a = levels[domain_a] + _SLOPE * x_a + rng.normal(0, cluster_sd, rows_a)[cluster]
    predictor_b = levels[domain_b] + _SLOPE * x_b + rng.normal(0, cluster_sd, rows_b)

    outcomes = []
    truths = {}
    patterns = [pattern for pattern in PATTERNS if pattern.missing == missing]
    for (kind, base), pattern in product(INTERCEPTS.items(), patterns):
        name = f"{kind}; {pattern.name}"
        truths[name] = _true_values(kind, base + levels, np.hypot(_SLOPE, cluster_sd))
        information = 1 / 4 if kind == "mean" else BINOMIAL.slope(truths[name]).mean()
        bias = pattern.common / np.sqrt(rows_a * information) + rng.normal(0, pattern.spread, domain_count)
        bias[0] += pattern.odd
        y_a = _answers(rng, kind, base + predictor_a)
        y_b = _answers(rng, kind, base + predictor_b + bias[domain_b])
        outcomes.append(Outcome(name, GAUSSIAN if kind == "mean" else BINOMIAL, y_a, y_b, model, model))

    missed_domains = max(domain_count // 5, 1) if missing else 0
    domains = _domains(np.where(domain_a < missed_domains, -1, domain_a), domain_b, domain_count)
    sampling = _design(cluster if is_clustered else np.arange(rows_a))
    return Analysis(sampling, domains[0].rows, model, tuple(outcomes), tuple(domains)), truths


def _with_intercept(x: Floats) -> Matrix:
    return Matrix(np.array([np.ones(len(x)), x]))


def _true_values(kind: str, mean_predictor: Floats, sd_of_predictor: float) -> Floats:
    """Return each domain's mean answer, by quadrature over the normal distribution of its linear predictor."""
    nodes, weights = hermegauss(30)
    predictor = mean_predictor[:, None] + sd_of_predictor * nodes
    means = predictor / 2 if kind == "mean" else expit(predictor)
    return np.asarray(means @ weights / weights.sum())


def _answers(rng: np.random.Generator, kind: str, predictor: Floats) -> Floats:
    if kind == "mean":
        return predictor / 2 + rng.normal(size=len(predictor))
    return np.asarray(rng.random(len(predictor)) < expit(predictor), dtype=float)


def _domains(domain_a: Ints, domain_b: Ints, domain_count: int) -> list[Domain]:
    """Return the whole population, and then each domain. A row of Sample A whose domain is −1 is left out."""
    everyone = Rows("all", np.flatnonzero(domain_a >= 0), np.arange(len(domain_b)))
    domains = [Domain("all", everyone, everyone, everyone)]
    for number in range(domain_count):
        rows = Rows(str(number), np.flatnonzero(domain_a == number), np.flatnonzero(domain_b == number))
        domains.append(Domain(str(number), rows, everyone, everyone, grouping_number=1, grouping_name="domain"))
    return domains


def _design(cluster_of_row: Ints) -> MultistageDesign:
    """Return a design of one stratum, with equal weights and clusters drawn with replacement."""
    stages = nest(np.zeros_like(cluster_of_row), [cluster_of_row])
    return MultistageDesign(np.full(len(cluster_of_row), _WEIGHT), stages, [np.zeros(len(stages[0].group))])
