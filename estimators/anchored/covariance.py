"""The covariance of the anchored estimates in any set of domains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates
from surveyblend.estimators.anchored.working_model import mean_prediction_scores
from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.estimators.inference.influence import Influence, covariance, influence
from surveyblend.estimators.inference.pooling import PoolingInputs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats, Table


@dataclass(frozen=True)
class _Cell:
    """Where one domain's estimate is among the results."""

    estimates: DomainEstimates
    position: int
    se: float

    @property
    def label(self) -> str:
        return self.estimates.direct.labels[self.position]


@dataclass(frozen=True)
class _Error:
    """The parts of one estimate's error that another estimate may share."""

    cells: Cells
    loadings: Floats  # on the errors that its grouping's domains have in common
    level_loading: float  # on the error of its grouping's average, scaled to a variance of 1
    estimator: str  # whose scores give its sampling error; empty if they are those of the mean prediction alone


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
        cells = [_Cell(*self._places[outcome, label], self._se[outcome, label]) for label in domains]
        between = self._across_waves if self._inputs.analysis.waves else self._in_one_wave
        matrix = np.diag([cell.se**2 for cell in cells])
        for first, second in combinations(range(len(cells)), 2):
            shared = between(cells[first], cells[second])
            matrix[first, second] = shared
            matrix[second, first] = shared
        return matrix

    def _across_waves(self, first: _Cell, second: _Cell) -> float:
        """Only one domain in two waves has a covariance. Two domains count as independent."""
        if self._place_in_wave[first.label] != self._place_in_wave[second.label]:
            return 0.0
        by_wave = first.estimates.covariance_with_waves
        assert by_wave is not None
        return float(np.nan_to_num(by_wave[first.position, second.estimates.wave]))

    @cached_property
    def _place_in_wave(self) -> dict[str, int]:
        analysis = self._inputs.analysis
        by_wave = [analysis.in_wave(wave.label).domains for wave in analysis.waves]
        return {domain.label: place for domains in by_wave for place, domain in enumerate(domains)}

    def _in_one_wave(self, first: _Cell, second: _Cell) -> float:
        """Domains of one grouping have a joint posterior.

        Domains of two groupings share the error of the whole population's level. The rest of their errors offset
        each other, as far as the domains exclude each other.
        """
        one = self._error(first)
        other = self._error(second)
        if not one.estimator:
            other = _as_level(other, second)
        elif not other.estimator:
            one = _as_level(one, first)

        analysis = one.cells.analysis
        from_scores = covariance(analysis, _scores(one), _scores(other))
        if first.estimates is second.estimates:
            return from_scores + float(one.loadings @ other.loadings)

        from_level = one.level_loading * other.level_loading
        remainders = _remaining_variance(one, first.se) * _remaining_variance(other, second.se)
        correlation = min(_membership_correlation(analysis, one.cells, other.cells), 0.0)
        return from_scores + from_level + correlation * float(np.sqrt(remainders))

    def _error(self, cell: _Cell) -> _Error:
        estimates = cell.estimates
        outcome = estimates.direct.outcome
        if outcome.a is None:
            estimator = self._inputs.headline["estimator"][self._inputs.position_of_cell[outcome.name, cell.label]]
        else:
            estimator = "" if estimates.modelled[cell.position] else HAJEK.name

        loadings, independent_variance = _posterior_parts(estimates)
        shares = estimates.direct.shares
        of_average = loadings @ shares
        covariance_with_average = of_average @ loadings + shares * independent_variance
        sd_of_average = np.sqrt(of_average @ of_average + shares**2 @ independent_variance)
        return _Error(
            cells=Cells.named(self._inputs.fits_of(cell.label), outcome.name, cell.label),
            loadings=loadings[:, cell.position],
            level_loading=float(np.nan_to_num(covariance_with_average[cell.position] / sd_of_average)),
            estimator=estimator,
        )


def _posterior_parts(estimates: DomainEstimates) -> tuple[Floats, Floats]:
    """Return the domains' loadings on their common errors, as columns, and the variance that each has alone."""
    loadings = np.nan_to_num(estimates.common_sd)[None]
    independent_variance = np.zeros(len(estimates.value))
    posterior = estimates.posterior
    if posterior is None:
        return loadings, independent_variance

    on_nodes = np.zeros((posterior.weights.size, len(estimates.value)))
    on_nodes[:, estimates.modelled] = posterior.loadings
    independent_variance[estimates.modelled] = posterior.variance - np.square(posterior.loadings).sum(axis=0)
    return np.concatenate([loadings, on_nodes]), independent_variance


def _as_level(error: _Error, cell: _Cell) -> _Error:
    """Beside a modelled domain, the whole population's error is that of the mean prediction and of the level."""
    if cell.label != "all" or not error.estimator:
        return error
    without_level = replace(error, estimator="", level_loading=0.0)
    return replace(without_level, level_loading=float(np.sqrt(_remaining_variance(without_level, cell.se))))


def _remaining_variance(error: _Error, se: float) -> float:
    scores = _scores(error)
    return max(se**2 - error.level_loading**2 - covariance(error.cells.analysis, scores, scores), 0)


def _scores(error: _Error) -> Influence:
    cells = error.cells
    if error.estimator:
        return influence(cells, ESTIMATORS[error.estimator], np.nan)
    in_a = np.zeros(len(cells.analysis.design.weights))
    in_a[cells.grouping.rows_a] = mean_prediction_scores(cells)
    return Influence([in_a], [None], np.zeros(len(cells.outcome.b)))


def _membership_correlation(analysis: Analysis, one: Cells, other: Cells) -> float:
    """Return the correlation, in the population, between being in the one domain and being in the other."""
    weights = analysis.design.weights
    population = weights[analysis.everyone.a].sum()
    rows_of_one = one.grouping.domains[0].rows.a
    rows_of_other = other.grouping.domains[0].rows.a

    p = weights[rows_of_one].sum() / population
    q = weights[rows_of_other].sum() / population
    both = weights[np.intersect1d(rows_of_one, rows_of_other)].sum() / population
    variances = p * (1 - p) * q * (1 - q)
    return float((both - p * q) / np.sqrt(variances)) if variances > 1e-12 else 0.0
