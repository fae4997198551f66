"""One simulated data set, in the form that the estimators take, with its truth."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit

from surveyblend.estimators.analysis import Analysis, Domain, Model, Outcome, Rows
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import FAMILIES
from surveyblend.simulation.population import Population, chance_of_b, draw_a, draw_b, with_mean
from surveyblend.simulation.scenarios import Band, Response, Trial


@lru_cache(maxsize=32)
def _expectation(population: Population, response: Response) -> Floats:
    predictor = np.array([1, 1, 2, 1]) @ population.x + response.bend * population.bend
    predictor += response.cluster_sd * population.cluster_effect[population.cluster]
    predictor = with_mean(predictor, response.prevalence) if response.prevalence else predictor + response.intercept
    return np.asarray(expit(predictor) if response.family == "binomial" else predictor)


@lru_cache(maxsize=64)
def _expectation_in_b(population: Population, response: Response, trial: Trial) -> Floats:
    """Shifted by `bias` times the true standard error of the difference between the two samples' estimates."""
    m = _expectation(population, response)
    if not response.bias:
        return m
    sigma2 = m * (1 - m) if response.family == "binomial" else response.noise**2
    members = np.repeat(population.household_size, population.household_size)
    d = members * population.households.sum() / (trial.clusters * trial.households)
    inverse = 1 / chance_of_b(population, trial.expected_b, trial.selection_bend)
    shift = response.bias * np.sqrt(np.sum((d + inverse - 2) * sigma2)) / len(m)
    return np.asarray(
        expit(with_mean(np.log(m / (1 - m)), m.mean() + shift)) if response.family == "binomial" else m + shift
    )


@lru_cache(maxsize=16)
def _members(population: Population, band: Band) -> Bools:
    low, high = np.quantile(population.x[1], [band.low, band.high])
    return np.asarray((population.x[1] >= low) & (population.x[1] < high + (band.high == 1)))


class Replicate:
    """Everyone's outcomes are drawn afresh, so the truth is that of this replicate's finite population."""

    def __init__(self, population: Population, seed: int, number: int) -> None:
        self._population, self._key = population, [seed, number]
        self._everyone: dict[Response, Floats | Bools] = {}
        self._truths: dict[tuple[Response, Band | None], float] = {}

    @cached_property
    def _normal(self) -> Floats:
        return np.random.default_rng([*self._key, 0, 1]).standard_normal(len(self._population))

    @cached_property
    def _uniform(self) -> Floats:
        return np.random.default_rng([*self._key, 0, 2]).random(len(self._population))

    def _answers(self, response: Response, m: Floats, people: Ints | slice) -> Floats | Bools:
        if response.family == "binomial":
            return self._uniform[people] < m[people]
        return m[people] + response.noise * self._normal[people]

    def truth(self, response: Response, band: Band | None) -> float:
        if (response, band) not in self._truths:
            if response not in self._everyone:
                self._everyone[response] = self._answers(
                    response, _expectation(self._population, response), slice(None)
                )
            y = self._everyone[response]
            self._truths[response, band] = float(
                (y if band is None else y.compress(_members(self._population, band))).mean()
            )
        return self._truths[response, band]

    def analysis(self, trial: Trial, position: int) -> Analysis:
        population, rng = self._population, np.random.default_rng([*self._key, 1, position])
        a, design = draw_a(population, trial.clusters, trial.households, rng)
        b = draw_b(chance_of_b(population, trial.expected_b, trial.selection_bend), rng)
        x_a, x_b = (Matrix(np.vstack([np.ones(len(people)), population.x[:, people]])) for people in (a, b))
        model = Model("X1 + X2 + X3 + X4", ("Intercept", "X1", "X2", "X3", "X4"), x_a, x_b, np.zeros(5), np.ones(5))
        outcomes = tuple(
            Outcome(
                each.name,
                FAMILIES[each.family],
                self._answers(each, _expectation(population, each), a).astype(float),
                self._answers(each, _expectation_in_b(population, each, trial), b).astype(float),
                model,
                model,
            )
            for each in trial.responses
        )
        everyone = Rows("all", np.arange(len(a)), np.arange(len(b)))
        domains = [Domain("all", everyone, everyone, everyone, len(population))]
        for number, band in enumerate(trial.bands, 1):
            inside = _members(population, band)
            rows = Rows(band.label, np.flatnonzero(inside[a]), np.flatnonzero(inside[b]))
            fitted = everyone if band.borrows else rows
            domains.append(Domain(band.label, rows, fitted, fitted, grouping=number))
        return Analysis(design, everyone, model, outcomes, tuple(domains))
