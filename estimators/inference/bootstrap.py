"""A bootstrap standard error for every estimator at once. The models are fitted again in each replicate.

It is a cross-check: intervals always come from the formulas. A replicate gives the probability sample A other weights,
as its design directs. It takes each row of the nonprobability sample B 0, 1 or 2 times, according to π, the row's
fitted chance of being in B.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain, Outcome, Rows
from surveyblend.estimators.catalogue import ESTIMATORS, METHODS, POSITION
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.independent import PoissonDesign
from surveyblend.estimators.designs.replicates import ReplicateDesign
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Ints, Table
from surveyblend.estimators.reasons import is_given


class Replicate(NamedTuple):
    """What one replicate does to the two samples."""

    weights_a: Floats
    uniform_b: Floats | None  # a uniform number for each row of B, which decides its copies; None to leave B as it is


@dataclass(frozen=True)
class Bootstrap:
    """The plan of a bootstrap. The first `draws` replicates are random, and resample both samples.

    If Sample A has published replicate weights, the draws resample B alone. Each set of those weights then gives one
    more replicate, with B as it is. The samples are independent, so the two variances add.
    """

    design: Design  # Sample A's
    draws: int
    seed: int

    def __len__(self) -> int:
        """Return the number of replicates, drawn and published."""
        published = len(self.design.replicates) if isinstance(self.design, ReplicateDesign) else 0
        return self.draws + published

    def replicate(self, number: int, size_b: int) -> Replicate:
        """Return the replicate with this number, for a Sample B of `size_b` rows."""
        if isinstance(self.design, ReplicateDesign) and number >= self.draws:
            return Replicate(self.design.replicates[number - self.draws], uniform_b=None)

        # Each replicate has its own generator, so it is the same however the work is divided.
        rng = np.random.default_rng([self.seed, number])
        weights_a = self.design.resample(rng)
        return Replicate(weights_a, uniform_b=rng.random(size_b))

    def standard_error(self, values: Floats, estimate: float) -> float:
        """Return an estimate's standard error, from its value in each replicate; NaN if too few replicates have one."""
        drawn = values[: self.draws]
        published = values[self.draws :]
        all_published_failed = len(published) > 0 and np.isnan(published).all()
        if np.isfinite(drawn).sum() < 2 or all_published_failed:
            return np.nan

        variance = float(np.nanvar(drawn, ddof=1))
        if isinstance(self.design, ReplicateDesign):
            deviations = self.design.centred((published - estimate)[np.newaxis])
            variance += float(np.square(deviations).sum())
        return float(np.sqrt(variance))


@np.errstate(all="ignore")
def run_replicates(shared: Fits, bootstrap: Bootstrap, numbers: Sequence[int]) -> Floats:
    """Return the values in these replicates, by replicate, outcome, domain and method; NaN where one failed.

    `shared` holds the fits on the samples as they are.
    """
    analysis = shared.analysis
    size_b = len(analysis.outcomes[0].b)
    values = np.full((len(numbers), len(analysis.outcomes), len(analysis.domains), len(METHODS)), np.nan)

    # Outcomes with the same `rows_key` leave out the same rows. They share their π, and so their resampled B.
    pi_by_rows_key = {outcome.rows_key: _chance_of_selection(shared, outcome) for outcome in analysis.outcomes}

    for position, number in enumerate(numbers):
        try:
            replicate = bootstrap.replicate(number, size_b)
        except Unavailable:  # the drawn weights cannot be calibrated, so the whole replicate fails
            continue

        fits_by_rows_key = {
            rows_key: Fits(_resampled(analysis, replicate, pi)) for rows_key, pi in pi_by_rows_key.items()
        }
        for outcome_position, outcome in enumerate(analysis.outcomes):
            fits = fits_by_rows_key[outcome.rows_key]
            by_pass = [_method_values(fits, outcome, domains) for domains in passes(fits.analysis.domains)]
            values[position, outcome_position] = np.concatenate(by_pass)
    return values


@np.errstate(all="ignore")
def standard_errors(estimates: Table, analysis: Analysis, bootstrap: Bootstrap, values: Floats) -> Table:
    """Return two more columns for `estimates`: the bootstrap standard error, and the number of replicates that failed.

    `values` is the result of `run_replicates` for all the replicates. A combination keeps its weight in every
    replicate, as its variance formula assumes.
    """
    outcome_position = {outcome.name: position for position, outcome in enumerate(analysis.outcomes)}
    domain_position = {domain.label: position for position, domain in enumerate(analysis.domains)}
    columns = [estimates[name] for name in ("outcome", "domain", "estimator", "estimate", "weight")]

    errors = []
    failures = []
    for outcome, domain, name, estimate, weight in zip(*columns, strict=True):
        estimator = ESTIMATORS[name]
        parts = [POSITION[method] for method in estimator.parts]
        values_of_parts = values[:, outcome_position[outcome], domain_position[domain], parts]
        by_replicate = values_of_parts @ estimator.shares(weight)

        errors.append(np.nan if np.isnan(estimate) else bootstrap.standard_error(by_replicate, estimate))
        failures.append(int(np.isnan(by_replicate).sum()))
    return {"bootstrap_se": np.array(errors), "bootstrap_failed": np.array(failures)}


def _method_values(fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> Floats:
    """Return one outcome's values by domain and method, without their variances; NaN where a method has none."""
    values = np.full((len(domains), len(METHODS)), np.nan)
    try:
        cells = Cells(fits.in_wave(domains[0].wave), outcome, domains)
        for position, method in enumerate(METHODS):
            exists = ~is_given(method.unmet(cells))
            if exists.any():
                values[exists, position] = method.scored(cells).value[exists]
    except (ArithmeticError, ValueError):
        if len(domains) > 1:  # one bad cell never costs another its replicate
            return np.concatenate([_method_values(fits, outcome, [domain]) for domain in domains])
    return values


def _chance_of_selection(fits: Fits, outcome: Outcome) -> Floats:
    """Return π on every row of B, from the fit on the whole population of its wave; 0 on the rows that no fit has."""
    populations = [wave.everyone for wave in fits.analysis.waves] or [fits.analysis.everyone]
    pi = np.zeros(len(outcome.b))
    for everyone in populations:
        with suppress(Unavailable):
            rows = fits.rows_for(everyone, outcome)
            pi[rows.b] = fits.weighting(rows, outcome).pi_b
    return pi


def _copies(uniform: Floats | None, pi: Floats) -> Ints:
    """Return 0, 1 or 2 for each row of B, with mean 1 and variance 1 − π, to mimic Poisson sampling."""
    copies = np.ones(len(pi), dtype=int)
    if uniform is not None:
        copies[uniform > (1 + pi) / 2] = 2
        copies[uniform < (1 - pi) / 2] = 0
    return copies


def _resampled(analysis: Analysis, replicate: Replicate, pi: Floats) -> Analysis:
    """Return the analysis with the replicate's weights in A, and its copies of the rows of B."""
    weights = replicate.weights_a
    uniform = replicate.uniform_b
    if uniform is not None and analysis.clusters_b is not None:
        uniform = uniform[analysis.clusters_b.of_row]  # a cluster's rows share a number, so they come and go together
    copies = _copies(uniform, pi)

    def resample(rows: Rows) -> Rows:
        return Rows(rows.key, a=rows.a[weights[rows.a] != 0], b=np.repeat(rows.b, copies[rows.b]))

    # Only values are computed here, so any design that carries the weights will do.
    return analysis.with_rows(PoissonDesign(weights, np.zeros_like(weights)), resample)
