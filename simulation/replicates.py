"""Runs replicates through the product's own estimators, intervals and ladder, and scores them against the truth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from surveyblend.estimators.inference.batch import Batch
from surveyblend.estimators.inference.bootstrap import Bootstrap, run_replicates, standard_errors
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.differences import Contrast, Differences
from surveyblend.estimators.inference.estimates import estimates_of
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.models.records import FitRecord
from surveyblend.estimators.models.shared_fits import fit_shared
from surveyblend.estimators.models.store import Fits
from surveyblend.outputs.tables.differences import differences_table
from surveyblend.outputs.tables.estimates import CELL, as_arrays, estimates_table
from surveyblend.outputs.tables.headline import headline_table
from surveyblend.simulation.datasets import Replicate
from surveyblend.simulation.population import make_population
from surveyblend.simulation.scenarios import Experiment, Trial

HEADLINE, UNGUARDED = "headline", "headline, guard off"
_KEPT = ["scenario", "replicate", "estimator", "error", "se", "covered", "covered_wald", "kh", "fell_back"]
_OPTIONAL = ["disagreement_p", "bootstrap_se"]


def run_chunk(experiment: Experiment, seed: int, start: int, stop: int) -> pd.DataFrame:
    """A row for each scenario, replicate and estimator. A replicate depends on the seed and its number alone."""
    population = make_population(experiment.population_clusters, experiment.household_effect)
    cells: list[Components] = []
    about, extras = [], []
    for number in range(start, stop):
        replicate = Replicate(population, seed, number)
        for position, trial in enumerate(experiment.trials):
            analysis, prefix = replicate.analysis(trial, position), f"{number}/{position}/"
            # One table serves the whole chunk, in which each data set's outcomes count as outcomes of their own.
            analysis = replace(analysis, outcomes=tuple(replace(y, name=prefix + y.name) for y in analysis.outcomes))
            fits = fit_shared(analysis)
            own = Batch(fits, analysis.domains).finish()
            states = iter(map(_kh_state, own.fits))
            for band in (None, *trial.bands):
                label = band.label if band else "all"
                for each in trial.responses:
                    scenario, truth = trial.scenario(each.name, label), replicate.truth(each, band)
                    about.append((prefix + each.name, label, scenario, number, truth, next(states)))
            cells.append(own)
            if trial.bootstrap:
                extras.append(_bootstrapped(trial, fits, own, seed * 1_000_003 + number))
            if trial.contrast:
                extras.append(_contrasted(trial, fits, own))
                first, second = trial.bands[:2]
                for each in trial.responses:
                    label = f"{first.label} minus {second.label}"
                    truth = replicate.truth(each, first) - replicate.truth(each, second)
                    about.append((prefix + each.name, label, trial.scenario(each.name, label), number, truth, ""))
    table = _with_headlines(
        pd.concat(extras) if experiment.trials[0].bootstrap else estimates_table(estimates_of(Components.joined(cells)))
    )
    table = pd.concat([table, *(extras if experiment.trials[0].contrast else [])])
    return _scored(table.merge(pd.DataFrame(about, columns=[*CELL, "scenario", "replicate", "truth", "kh"]), on=CELL))


def _kh_state(fits: tuple[FitRecord, ...]) -> str:
    """The strategy that found the root; or that none did; or that the data allowed no start."""
    attempts = fits[-1].attempts if fits else ()
    return "no start" if not attempts else attempts[-1].strategy if attempts[-1].converged else "no root"


def _with_headlines(estimates: pd.DataFrame) -> pd.DataFrame:
    ladders = {HEADLINE: Ladder(), UNGUARDED: Ladder(fall_back_below=0)}
    arrays = as_arrays(estimates)
    chosen = [headline_table(headlines(arrays, ladder)).assign(estimator=name) for name, ladder in ladders.items()]
    return pd.concat([estimates, *chosen])


def _bootstrapped(trial: Trial, fits: Fits, cells: Components, seed: int) -> pd.DataFrame:
    bootstrap, estimates = Bootstrap(fits.analysis.design, trial.bootstrap or 0, seed), estimates_of(cells)
    values = run_replicates(fits, bootstrap, range(len(bootstrap)))
    return estimates_table(estimates | standard_errors(estimates, fits.analysis, bootstrap, values))


def _contrasted(trial: Trial, fits: Fits, cells: Components) -> pd.DataFrame:
    names = [None, "Hajek", "PL2", "KH2"]
    asked = [Contrast([band.label for band in trial.bands[:2]], name) for name in names]
    estimates = estimates_of(cells)
    headline = headlines(estimates, Ladder())
    table = differences_table(list(Differences(estimates, headline, lambda _: fits, "t", 0.95).rows(asked)))
    labels = table["domain"] + " minus " + table["minus"]
    return table.assign(domain=labels, estimator=[name or HEADLINE for name in names] * len(trial.responses))


def _scored(table: pd.DataFrame) -> pd.DataFrame:
    error = table["estimate"] - table["truth"]
    table = table.assign(
        error=error,
        covered=table["truth"].between(table["ci_low"], table["ci_high"]),
        covered_wald=error.abs() <= ndtri(0.975) * table["se"],
        fell_back=table["status"] == "fallback",
    )
    return table.filter([*_KEPT, *_OPTIONAL]).sort_values("replicate", kind="stable").astype({"replicate": np.int32})
