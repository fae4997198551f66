"""A bootstrap variance for every estimator at once: the models are fitted again in each replicate."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Bootstrap:
    """`draws` replicates resample both samples. With published replicate weights they resample B alone, and each
    of those weights gives one more replicate with B as it is: the samples are independent, so the variances add.
    """

    design: Design
    draws: int
    seed: int

    def __len__(self) -> int:
        return self.draws + (len(self.design.replicates) if isinstance(self.design, ReplicateDesign) else 0)

    def replicate(self, number: int, size_b: int) -> tuple[Floats, Floats | None]:
        """A's weights, and a uniform number for each row of B if it is resampled."""
        design = self.design
        if isinstance(design, ReplicateDesign) and number >= self.draws:
            return design.replicates[number - self.draws], None
        rng = np.random.default_rng([self.seed, number])
        return design.resample(rng), rng.random(size_b)

    def standard_error(self, values: Floats, estimate: float) -> tuple[float, int]:
        """From one estimator's value in each replicate; also the number of replicates that failed."""
        drawn, published = values[: self.draws], values[self.draws :]
        failed = int(np.isnan(values).sum())
        if np.isfinite(drawn).sum() < 2 or (len(published) and np.isnan(published).all()):
            return np.nan, failed
        variance = float(np.nanvar(drawn, ddof=1))
        if isinstance(self.design, ReplicateDesign):
            deviations = self.design.centred((published - estimate)[None])
            variance += float(np.square(deviations).sum())
        return float(np.sqrt(variance)), failed


@np.errstate(all="ignore")
def run_replicates(shared: Fits, bootstrap: Bootstrap, numbers: Sequence[int]) -> Floats:
    """Values by replicate, outcome, domain and method; NaN where one failed."""
    analysis = shared.analysis
    values = np.full((len(numbers), len(analysis.outcomes), len(analysis.domains), len(METHODS)), np.nan)
    chances = {outcome.gaps: _chance_of_selection(shared, outcome) for outcome in analysis.outcomes}
    for slot, number in enumerate(numbers):
        try:
            weights, uniform = bootstrap.replicate(number, len(analysis.outcomes[0].b))
        except Unavailable:  # the drawn weights cannot be calibrated, so the whole replicate fails
            continue
        if uniform is not None and analysis.clusters_b is not None:
            uniform = uniform[analysis.clusters_b.of_row]  # a cluster's rows come and go together
        resampled = {gaps: Fits(_resampled(analysis, weights, _copies(uniform, pi))) for gaps, pi in chances.items()}
        for row, outcome in enumerate(analysis.outcomes):
            fits = resampled[outcome.gaps]
            values[slot, row] = np.concatenate([_values(fits, outcome, each) for each in passes(fits.analysis.domains)])
    return values


def _values(fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> Floats:
    values = np.full((len(domains), len(METHODS)), np.nan)
    try:
        cells = Cells(fits.in_wave(domains[0].wave), outcome, domains)
        for position, method in enumerate(METHODS):
            if (met := ~is_given(method.unmet(cells))).any():
                values[met, position] = method.scored(cells).value[met]
    except (ArithmeticError, ValueError):
        if len(domains) > 1:  # one bad cell never costs another its replicate
            return np.concatenate([_values(fits, outcome, [domain]) for domain in domains])
    return values


@np.errstate(all="ignore")
def standard_errors(estimates: Table, analysis: Analysis, bootstrap: Bootstrap, values: Floats) -> Table:
    """A combination keeps its weight in every replicate, as its variance formula assumes."""
    outcomes = {outcome.name: position for position, outcome in enumerate(analysis.outcomes)}
    domains = {domain.label: position for position, domain in enumerate(analysis.domains)}
    errors, failures = [], []
    rows = zip(*(estimates[name] for name in ("outcome", "domain", "estimator", "estimate", "weight")), strict=True)
    for outcome, domain, name, estimate, weight in rows:
        positions = [POSITION[part] for part in ESTIMATORS[name].parts]
        replicates = values[:, outcomes[outcome], domains[domain], positions] @ ESTIMATORS[name].shares(weight)
        se, failed = bootstrap.standard_error(replicates, estimate)
        errors.append(np.nan if np.isnan(estimate) else se)
        failures.append(failed)
    return {"bootstrap_se": np.array(errors), "bootstrap_failed": np.array(failures)}


def _chance_of_selection(fits: Fits, outcome: Outcome) -> Floats:
    pi = np.zeros(len(outcome.b))
    for everyone in [each.everyone for each in fits.analysis.waves] or [fits.analysis.everyone]:
        with suppress(Unavailable):
            rows = fits.answered(everyone, outcome)
            pi[rows.b] = fits.weighting(rows, outcome).pi_b
    return pi


def _copies(uniform: Floats | None, pi: Floats) -> Ints:
    """0, 1 or 2 copies of each row, with mean 1 and variance 1 − π, as Poisson sampling from the population asks."""
    if uniform is None:
        return np.ones(len(pi), dtype=int)
    return np.where(uniform < (1 - pi) / 2, 0, np.where(uniform > (1 + pi) / 2, 2, 1))


def _resampled(analysis: Analysis, weights: Floats, copies: Ints) -> Analysis:
    def resample(rows: Rows) -> Rows:
        return Rows(rows.key, rows.a[weights[rows.a] != 0], np.repeat(rows.b, copies[rows.b]))

    # Only values are computed here, so any design that carries the weights will do.
    return analysis.with_rows(PoissonDesign(weights, np.zeros_like(weights)), resample)
