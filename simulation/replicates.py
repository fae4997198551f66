"""Runs an experiment's replicates through the product's estimators and intervals, and scores them against the truth.

A data set is one trial's pair of samples in one replicate (see `scenarios.py`), and a cell is one outcome in one domain
of it. Besides each named estimator, two headlines are scored. One is the default ladder's choice. The other has the
guard off: it goes on using Sample B however much the two samples disagree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from surveyblend.estimators.inference.batch import Batch
from surveyblend.estimators.inference.bootstrap import Bootstrap, run_replicates, standard_errors
from surveyblend.estimators.inference.cell_estimates import CellEstimates, Figure
from surveyblend.estimators.inference.comparisons import Comparison, Comparisons
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.estimates import estimates_of
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.models.records import FitRecord
from surveyblend.estimators.models.shared_fits import fit_shared
from surveyblend.outputs.tables import declarations
from surveyblend.outputs.tables.declarations import DIFFERENCES, ESTIMATES
from surveyblend.outputs.tables.frames import as_arrays, frame_from_arrays, frame_from_rows
from surveyblend.outputs.tables.schema import CELL
from surveyblend.simulation.datasets import Replicate
from surveyblend.simulation.population import make_population
from surveyblend.simulation.scenarios import EVERYONE, Experiment, Response, Trial

# The two headlines, as the `estimator` column names them.
HEADLINE = "headline"
UNGUARDED = "headline, guard off"

# The `kh` column names the strategy that solved the cell's Kim-Haziza equations, or else holds one of these.
KH_NO_START = "no start"  # the data allowed no attempt
KH_NO_ROOT = "no root"  # every strategy failed
KH_NOT_APPLICABLE = ""  # the row is a difference between two cells

_SCORE_COLUMNS = ["scenario", "replicate", "estimator", "error", "se", "covered", "covered_wald", "kh", "fell_back"]
_OPTIONAL_COLUMNS = ["disagreement_p", "bootstrap_se"]
_LEVEL = 0.95
_WALD_QUANTILE = ndtri(0.975)


class _CellFacts(NamedTuple):
    """What is known of a cell apart from its estimates, to which `outcome` and `domain` join it."""

    outcome: str
    domain: str
    scenario: str
    replicate: int
    truth: float
    kh: str


def run_chunk(experiment: Experiment, seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return a row of scores for each scenario and estimator, in each replicate in `range(start, stop)`.

    A replicate depends on the seed and its own number alone.
    """
    population = make_population(experiment.population_clusters, experiment.household_effect)
    components = []
    bootstrapped_estimates = []
    differences = []
    facts = []
    for number in range(start, stop):
        replicate = Replicate(population, seed, number)
        for position, trial in enumerate(experiment.trials):
            data_set = _FittedDataSet(replicate, trial, position)
            components.append(data_set.components)
            facts += data_set.facts_of_cells()
            if trial.bootstrap:
                bootstrap_seed = seed * 1_000_003 + number  # distinct, since there are at most a million replicates
                bootstrapped_estimates.append(data_set.estimates_with_bootstrap(trial.bootstrap, bootstrap_seed))
            if trial.contrast:
                differences.append(data_set.differences())
                facts += data_set.facts_of_differences()

    # Making one table for the whole chunk is much faster than making one for each data set.
    if bootstrapped_estimates:
        estimates = pd.concat(bootstrapped_estimates)
    else:
        estimates = frame_from_arrays(ESTIMATES, estimates_of(Components.joined(components)))
    figures = pd.concat([_with_headlines(estimates), *differences])
    return _scores(figures.merge(pd.DataFrame(facts), on=CELL))


class _FittedDataSet:
    """One trial's samples in one replicate, with the models fitted and each estimator's components computed."""

    def __init__(self, replicate: Replicate, trial: Trial, position: int) -> None:
        self._replicate = replicate
        self._trial = trial
        # The chunk's data sets share one table, so their outcomes need distinct names.
        self._prefix = f"{replicate.number}/{position}/"

        analysis = replicate.analysis(trial, position)
        outcomes = tuple(replace(outcome, name=self._prefix + outcome.name) for outcome in analysis.outcomes)
        analysis = replace(analysis, outcomes=outcomes)
        self._fits = fit_shared(analysis)
        self.components = Batch(self._fits, analysis.domains).finish()

    def facts_of_cells(self) -> list[_CellFacts]:
        """Return the facts of each response, in the whole population and in each band."""
        # The components' cells also run by domain, and then by outcome.
        cells = product((None, *self._trial.bands), self._trial.responses)
        facts = []
        for (band, response), fit_records in zip(cells, self.components.fits, strict=True):
            domain = EVERYONE if band is None else band.label
            facts.append(self._facts(response, domain, self._replicate.truth(response, band), _kh_state(fit_records)))
        return facts

    def facts_of_differences(self) -> list[_CellFacts]:
        """Return the facts of each response's difference between the first two bands."""
        first, second = self._trial.bands[:2]
        facts = []
        for response in self._trial.responses:
            truth = self._replicate.truth(response, first) - self._replicate.truth(response, second)
            facts.append(self._facts(response, self._label_of_difference(), truth, KH_NOT_APPLICABLE))
        return facts

    def estimates_with_bootstrap(self, draws: int, seed: int) -> pd.DataFrame:
        """Return the table of estimates, with each one's bootstrap standard error."""
        analysis = self._fits.analysis
        bootstrap = Bootstrap(analysis.design, draws, seed)
        estimates = estimates_of(self.components)
        redrawn_estimates = run_replicates(self._fits, bootstrap, range(len(bootstrap)))
        return frame_from_arrays(
            ESTIMATES, estimates | standard_errors(estimates, analysis, bootstrap, redrawn_estimates)
        )

    def differences(self) -> pd.DataFrame:
        """Return the differences between the first two bands, by the headline and by three named estimators."""
        estimators = [HEADLINE, "Hajek", "PL2", "KH2"]
        between = [Figure(band.label) for band in self._trial.bands[:2]]
        requested = [Comparison(between, estimator=None if name == HEADLINE else name) for name in estimators]

        estimates = estimates_of(self.components)
        cells = CellEstimates(estimates, headlines(estimates, Ladder()), lambda _: self._fits)
        comparisons = Comparisons(cells, standardised={}, interval="t", level=_LEVEL)
        table = frame_from_rows(DIFFERENCES, list(comparisons.difference_rows(requested)))
        # The rows run by outcome, and then by estimator.
        return table.assign(domain=self._label_of_difference(), estimator=estimators * len(self._trial.responses))

    def _label_of_difference(self) -> str:
        first, second = self._trial.bands[:2]
        return f"{first.label} minus {second.label}"

    def _facts(self, response: Response, domain: str, truth: float, kh_state: str) -> _CellFacts:
        return _CellFacts(
            outcome=self._prefix + response.name,
            domain=domain,
            scenario=self._trial.scenario(response.name, domain),
            replicate=self._replicate.number,
            truth=truth,
            kh=kh_state,
        )


def _kh_state(fit_records: Sequence[FitRecord]) -> str:
    """Return how a cell's Kim-Haziza fit ended. That fit is the last of the cell's."""
    if not fit_records or not fit_records[-1].attempts:
        return KH_NO_START
    last_attempt = fit_records[-1].attempts[-1]
    return last_attempt.strategy if last_attempt.converged else KH_NO_ROOT


def _with_headlines(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates, followed by the two headlines as if they were further estimators."""
    arrays = as_arrays(estimates)
    guarded = frame_from_arrays(declarations.HEADLINE, headlines(arrays, Ladder())).assign(estimator=HEADLINE)
    unguarded = frame_from_arrays(declarations.HEADLINE, headlines(arrays, Ladder(fall_back_below=0))).assign(
        estimator=UNGUARDED
    )
    return pd.concat([estimates, guarded, unguarded])


def _scores(figures: pd.DataFrame) -> pd.DataFrame:
    """Return each figure's error, and whether the product's interval and a plain Wald interval cover the truth."""
    error = figures["estimate"] - figures["truth"]
    scores = figures.assign(
        error=error,
        covered=figures["truth"].between(figures["ci_low"], figures["ci_high"]),
        covered_wald=error.abs() <= _WALD_QUANTILE * figures["se"],
        fell_back=figures["status"] == "fallback",
    )
    scores = scores.filter([*_SCORE_COLUMNS, *_OPTIONAL_COLUMNS])
    return scores.sort_values("replicate", kind="stable").astype({"replicate": np.int32})
