"""Summarises an experiment on the paper's population: how each estimator did in each scenario, over the replicates.

The input is the scores of `replicates.run_chunk`, in which `error` is the estimate minus the truth, and is NaN where
there was no estimate. Each figure comes with its Monte Carlo standard error, which says how far it would move with
another seed. The headline, with and without its guard against disagreement, counts as two more estimators.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.combinations import relative_efficiencies
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.simulation.replicates import HEADLINE, KH_NO_ROOT, KH_NO_START, KH_NOT_APPLICABLE, UNGUARDED

_HEADLINES = (HEADLINE, UNGUARDED)
_RIVALS_OF_A_HEADLINE = ("Hajek", "PL2", "KH2")
_MOST_FAILURES_OF_A_RIVAL = 0.1  # of the replicates
_JACKKNIFE_GROUPS = 20
_FEWEST_FOR_JACKKNIFE = 4


class _Figure(NamedTuple):
    """One column of the summary, with its Monte Carlo error."""

    name: str
    value: float
    mcse: float


@np.errstate(all="ignore")  # a figure that cannot be computed is NaN
def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario and estimator, in which each figure has its Monte Carlo error as `_mcse`."""
    summary = []
    for scenario, scenario_scores in replicates.groupby("scenario", sort=False, observed=True):
        by_estimator = list(scenario_scores.groupby("estimator", sort=False, observed=True))
        errors_by_estimator = {estimator: scores["error"].to_numpy() for estimator, scores in by_estimator}

        for estimator, scores in by_estimator:
            figures = [
                *_accuracy(estimator, scores),
                *_efficiency(estimator, errors_by_estimator),
                *_disagreement_rates(estimator, scores),
                *_kh_solver_rates(estimator, scores),
            ]
            row: dict[str, Any] = {"scenario": scenario, "estimator": estimator, "replicates": len(scores)}
            for figure in figures:
                row[figure.name] = figure.value
                row[f"{figure.name}_mcse"] = figure.mcse
            summary.append(row)
    return pd.DataFrame(summary)


def _accuracy(estimator: str, scores: pd.DataFrame) -> Iterator[_Figure]:
    """Yield the estimator's coverage and bias, and how its standard errors compare with the spread of its errors."""
    errors = scores["error"].to_numpy()
    standard_errors = scores["se"].to_numpy()
    is_available = ~np.isnan(errors)
    # A replicate without a headline counts as a miss. Other estimators are judged where they exist.
    judged = scores if estimator in _HEADLINES else scores[is_available]

    yield _mean("available", is_available)
    yield _mean("coverage", judged["covered"])
    yield _mean("coverage_wald", judged["covered_wald"])
    yield _mean("bias", errors)
    yield _jackknifed("empirical_se", _empirical_se, errors)
    yield _mean("estimated_se", standard_errors)
    yield _jackknifed("se_ratio", _se_ratio, errors, standard_errors)
    yield _jackknifed("rmse", _root_mean_square, errors)
    if "bootstrap_se" in scores:
        yield _jackknifed("bootstrap_ratio", _se_ratio, errors, scores["bootstrap_se"].to_numpy())


def _empirical_se(errors: Floats) -> float:
    return float(errors.std(ddof=1))


def _se_ratio(errors: Floats, standard_errors: Floats) -> float:
    return float(standard_errors.mean() / errors.std(ddof=1))


def _root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _efficiency(estimator: str, errors: Mapping[str, Floats]) -> Iterator[_Figure]:
    """Yield a combination's efficiency against its better component, and against Sample A's, which is the first.

    An efficiency is the component's mean squared error over the combination's. A headline's components are taken to be
    `_RIVALS_OF_A_HEADLINE`. Nothing is yielded for an estimator that is no combination.
    """
    if estimator in _HEADLINES:
        components = list(_RIVALS_OF_A_HEADLINE)
    else:
        components = [part.name for part in catalogue.parts(estimator)]
    if len(components) == 1:
        return
    from_a = components[0]

    against = {
        component: _jackknifed("efficiency", _ratio_of_squared_errors, errors[component], errors[estimator])
        for component in components
    }
    # A component that often fails is no rival: it would be compared on the easy replicates only.
    rivals = [component for component in components if np.isnan(errors[component]).mean() < _MOST_FAILURES_OF_A_RIVAL]
    best_rival = min(rivals, key=lambda component: against[component].value, default=from_a)
    yield against[best_rival]
    yield against[from_a]._replace(name="efficiency_vs_a")
    if len(components) == 2:
        yield _jackknifed("predicted_efficiency", _predicted_efficiency, errors[from_a], errors[components[1]])


def _ratio_of_squared_errors(component_errors: Floats, combination_errors: Floats) -> float:
    return float((component_errors @ component_errors) / (combination_errors @ combination_errors))


def _predicted_efficiency(errors_of_a: Floats, errors_of_b: Floats) -> float:
    """Return the efficiency that the paper's formula gives, for a weight that is known and not estimated."""
    covariance = np.cov(errors_of_a, errors_of_b)
    eta = covariance[0, 0] / covariance[1, 1]
    g = covariance[0, 1] / covariance[0, 0]
    return min(relative_efficiencies(eta, g))


def _disagreement_rates(estimator: str, scores: pd.DataFrame) -> Iterator[_Figure]:
    """Yield how often a headline was not the ladder's first entry, was flagged, and met the guard's threshold."""
    if estimator in _HEADLINES and scores["disagreement_p"].notna().any():
        ladder = Ladder()
        yield _mean("fell_back", scores["fell_back"])
        yield _mean("flagged", scores["disagreement_p"] < ladder.flag_below)
        yield _mean("guarded", scores["disagreement_p"] < ladder.fall_back_below)


def _kh_solver_rates(estimator: str, scores: pd.DataFrame) -> Iterator[_Figure]:
    """Yield how often the Kim-Haziza fit had no start; and, of the rest, failed or needed more than Newton's method."""
    if estimator in ("KH1", "KH2") and (scores["kh"] != KH_NOT_APPLICABLE).all():
        states = scores["kh"]
        started = states[states != KH_NO_START]
        yield _mean("kh_no_start", states == KH_NO_START)
        yield _mean("kh_no_root", started == KH_NO_ROOT)
        yield _mean("kh_retried", started != "newton")


def _mean(name: str, values: ArrayLike) -> _Figure:
    """Return the mean over the replicates that have a value."""
    values = np.asarray(values, dtype=float)
    known = values[~np.isnan(values)]
    if len(known) < 2:
        return _Figure(name, known[0] if len(known) else np.nan, mcse=np.nan)
    return _Figure(name, known.mean(), mcse=known.std(ddof=1) / np.sqrt(len(known)))


def _jackknifed(name: str, statistic: Callable[..., float], *columns: Floats) -> _Figure:
    """Return `statistic(*columns)` over the replicates in which every column has a value.

    Its Monte Carlo error is the jackknife's, leaving out one group of replicates at a time.
    """
    is_complete = ~np.isnan(columns).any(axis=0)
    complete = np.array(columns)[:, is_complete]
    replicates = complete.shape[1]
    if replicates < _FEWEST_FOR_JACKKNIFE:
        return _Figure(name, np.nan, mcse=np.nan)

    groups = min(_JACKKNIFE_GROUPS, replicates)
    group_of_replicate = np.arange(replicates) % groups
    without_each_group = [statistic(*complete[:, group_of_replicate != group]) for group in range(groups)]
    return _Figure(name, statistic(*complete), mcse=float(np.sqrt((groups - 1) * np.var(without_each_group))))
