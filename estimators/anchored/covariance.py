"""The covariance of the anchored estimates in any set of domains.

An estimate's error has three parts:

- one that has linearised scores: the outcome model's mean prediction, or all of an estimate that is not modelled;
- its part in the error of the whole population's level, to which every grouping is benchmarked;
- a remainder, which is its departure from that level.

Two domains of one grouping have a joint posterior, which gives the last two parts at once. For any other pair, the
remainders are correlated as being in the one domain is with being in the other: positively if they share their people,
and negatively if they exclude each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates
from surveyblend.estimators.anchored.working_model import mean_prediction_scores
from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.estimators.inference.influence import Influence, covariance, influence
from surveyblend.estimators.inference.pooling import PoolingInputs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats, Table


@dataclass(frozen=True)
class _Error:
    """The error of one domain's estimate. Its scores are made only if they are needed."""

    inputs: PoolingInputs
    estimates: DomainEstimates
    position: int
    se: float
    # The estimator whose scores give its first part. It is empty if they are those of the mean prediction.
    estimator: str
    level_variance: float
    slope_on_level: float

    @property
    def label(self) -> str:
        return self.estimates.direct.labels[self.position]

    @property
    def domain(self) -> Domain:
        return self.cells.grouping.domains[0]

    @cached_property
    def cells(self) -> Cells:
        return Cells.named(self.inputs.fits_of(self.label), self.estimates.direct.outcome.name, self.label)

    @cached_property
    def scores(self) -> Influence:
        if self.estimator:
            return influence(self.cells, ESTIMATORS[self.estimator], np.nan)
        in_a = np.zeros(len(self.cells.analysis.design.weights))
        in_a[self.cells.grouping.rows_a] = np.nan_to_num(mean_prediction_scores(self.cells))
        return Influence([in_a], [None], np.zeros(len(self.cells.outcome.b)))

    @cached_property
    def remaining_variance(self) -> float:
        from_scores = covariance(self.cells.analysis, self.scores, self.scores)
        return max(self.se**2 - from_scores - self.slope_on_level**2 * self.level_variance, 0)


class AnchoredCovariance:
    """Nothing is computed until a covariance is asked for."""

    def __init__(self, inputs: PoolingInputs, results: Sequence[DomainEstimates], rows: Table) -> None:
        self._inputs = inputs
        keys = zip(rows["outcome"].tolist(), rows["domain"].tolist(), strict=True)
        self._se = dict(zip(keys, rows["se"].tolist(), strict=True))
        self._places = {
            (estimates.direct.outcome.name, label): (estimates, position)
            for estimates in results
            for position, label in enumerate(estimates.direct.labels)
        }

    @np.errstate(all="ignore")
    def __call__(self, outcome: str, domains: Sequence[str]) -> Floats:
        """Return the covariance matrix of the outcome's estimates in these domains."""
        errors = [self._error(outcome, label) for label in domains]
        matrix = np.diag([error.se**2 for error in errors])
        for first, second in combinations(range(len(errors)), 2):
            shared = self._between(errors[first], errors[second])
            matrix[first, second] = shared
            matrix[second, first] = shared
        return matrix

    def _error(self, outcome: str, label: str) -> _Error:
        estimates, position = self._places[outcome, label]
        if estimates.direct.outcome.a is None:
            estimator = self._inputs.headline["estimator"][self._inputs.position_of_cell[outcome, label]]
        else:
            estimator = "" if estimates.modelled[position] else HAJEK.name
        return _Error(
            inputs=self._inputs,
            estimates=estimates,
            position=position,
            se=self._se[outcome, label],
            estimator=estimator,
            level_variance=estimates.level_error.variance,
            slope_on_level=float(np.nan_to_num(estimates.level_error.slope[position])),
        )

    def _between(self, one: _Error, other: _Error) -> float:
        if one.estimates.wave != other.estimates.wave:
            return self._across_waves(one, other)
        # In waves, domains that share nobody may drift apart, so they count as independent. That errs on the wide side.
        if self._inputs.analysis.waves and not np.intersect1d(one.domain.rows.b, other.domain.rows.b).size:
            return 0.0

        if not one.estimator:
            other = _as_level(other)
        elif not other.estimator:
            one = _as_level(one)
        from_scores = covariance(one.cells.analysis, one.scores, other.scores)
        if one.estimates is other.estimates:
            return from_scores + _in_joint_posterior(one.estimates, one.position, other.position)

        # A coarser grouping's level also has the error in how its people divide between the finer one's domains.
        from_level = one.slope_on_level * other.slope_on_level * min(one.level_variance, other.level_variance)
        remainders = float(np.sqrt(one.remaining_variance * other.remaining_variance))
        return from_scores + from_level + _membership_correlation(one, other) * remainders

    def _across_waves(self, one: _Error, other: _Error) -> float:
        """Only one domain in two waves has a covariance. Two domains count as independent."""
        if self._place_in_wave[one.label] != self._place_in_wave[other.label]:
            return 0.0
        by_wave = one.estimates.covariance_with_waves
        assert by_wave is not None
        return float(np.nan_to_num(by_wave[one.position, other.estimates.wave]))

    @cached_property
    def _place_in_wave(self) -> dict[str, int]:
        analysis = self._inputs.analysis
        by_wave = [analysis.in_wave(wave.label).domains for wave in analysis.waves]
        return {domain.label: place for domains in by_wave for place, domain in enumerate(domains)}


def _in_joint_posterior(estimates: DomainEstimates, first: int, second: int) -> float:
    shared = sum(error.variance * error.slope[first] * error.slope[second] for error in estimates.added_errors)
    if estimates.posterior is not None and estimates.modelled[[first, second]].all():
        among_modelled = estimates.modelled.cumsum() - 1
        loadings = estimates.posterior.loadings
        shared += loadings[:, among_modelled[first]] @ loadings[:, among_modelled[second]]
    return float(np.nan_to_num(shared))


def _as_level(error: _Error) -> _Error:
    """Beside a modelled domain, the whole population's error is its mean prediction's and its level's."""
    if error.domain.grouping_number != 0 or not error.estimator:
        return error
    without_level = replace(error, estimator="")
    return replace(without_level, level_variance=without_level.remaining_variance, slope_on_level=1.0)


def _membership_correlation(one: _Error, other: _Error) -> float:
    """Return the correlation, in the population, between being in the one domain and being in the other."""
    analysis = one.cells.analysis
    weights = analysis.design.weights
    population = weights[analysis.everyone.a].sum()

    p = weights[one.domain.rows.a].sum() / population
    q = weights[other.domain.rows.a].sum() / population
    both = weights[np.intersect1d(one.domain.rows.a, other.domain.rows.a)].sum() / population
    variances = p * (1 - p) * q * (1 - q)
    return float((both - p * q) / np.sqrt(variances)) if variances > 1e-12 else 0.0
