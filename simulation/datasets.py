"""Makes one replicate's data sets from the paper's population, in the form that the estimators take, and their truth.

A response describes how an outcome is generated, a trial how the samples are drawn, and a band is a domain (see
`scenarios.py`). The covariates stay fixed, but each replicate draws everyone's outcomes afresh. The truth is therefore
the mean in that replicate's finite population.

Whatever does not depend on the replicate is cached, since each such array runs over the whole population.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit

from surveyblend.estimators.analysis import Analysis, Domain, Model, Outcome, Rows
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import FAMILIES
from surveyblend.simulation.population import Population, chance_of_b, draw_a, draw_b, shifted_to_mean
from surveyblend.simulation.scenarios import EVERYONE, Band, Response, Trial

_OUTCOME_COEFFICIENTS = np.array([1, 1, 2, 1])  # of X1 to X4


class Replicate:
    """One draw of everyone's outcomes, from which each trial draws its samples.

    Each person has one normal and one uniform random number, which all responses share. Each use of randomness has a
    generator of its own, so that no draw depends on which others were made.
    """

    def __init__(self, population: Population, seed: int, number: int) -> None:
        self.number = number
        self._population = population
        self._seed = seed
        self._outcomes_of_everyone: dict[Response, Floats | Bools] = {}
        self._truths: dict[tuple[Response, Band | None], float] = {}

    def truth(self, response: Response, band: Band | None) -> float:
        """Return the response's mean among the band's people, or in the whole population if `band` is None."""
        if response not in self._outcomes_of_everyone:
            means = _expected_values(self._population, response)
            self._outcomes_of_everyone[response] = self._answers(response, means, people=slice(None))
        if (response, band) not in self._truths:
            outcomes = self._outcomes_of_everyone[response]
            if band is not None:
                outcomes = outcomes.compress(_is_in_band(self._population, band))
            self._truths[response, band] = float(outcomes.mean())
        return self._truths[response, band]

    def analysis(self, trial: Trial, position: int) -> Analysis:
        """Return the trial's two samples. `position` is the trial's place in its experiment, which seeds the draws."""
        population = self._population
        rng = self._generator(1, position)
        people_a, design = draw_a(population, trial.clusters, trial.households, rng)
        people_b = draw_b(chance_of_b(population, trial.expected_b, trial.selection_square_coefficient), rng)
        model = _linear_model(population, people_a, people_b)

        outcomes = []
        for response in trial.responses:
            answers_a = self._answers(response, _expected_values(population, response), people_a).astype(float)
            answers_b = self._answers(response, _expected_in_b(population, response, trial), people_b).astype(float)
            family = FAMILIES[response.family]
            outcomes.append(Outcome(response.name, family, a=answers_a, b=answers_b, model=model, joint_model=model))

        everyone = Rows(EVERYONE, a=np.arange(len(people_a)), b=np.arange(len(people_b)))
        domains = [Domain(EVERYONE, everyone, fit_rows=everyone, outcome_fit_rows=everyone, size=len(population))]
        # Bands may overlap, so each is a grouping of its own.
        for grouping, band in enumerate(trial.bands, start=1):
            inside = _is_in_band(population, band)
            rows = Rows(band.label, a=np.flatnonzero(inside[people_a]), b=np.flatnonzero(inside[people_b]))
            fit_rows = everyone if band.borrows else rows
            domains.append(
                Domain(band.label, rows, fit_rows=fit_rows, outcome_fit_rows=fit_rows, grouping_number=grouping)
            )
        return Analysis(design, everyone, selection_model=model, outcomes=tuple(outcomes), domains=tuple(domains))

    def _generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.number, *stream])

    @cached_property
    def _normal(self) -> Floats:
        return self._generator(0, 1).standard_normal(len(self._population))

    @cached_property
    def _uniform(self) -> Floats:
        return self._generator(0, 2).random(len(self._population))

    def _answers(self, response: Response, means: Floats, people: Ints | slice) -> Floats | Bools:
        """Return these people's outcomes, given everyone's expected values."""
        if response.family == "binomial":
            return self._uniform[people] < means[people]
        return means[people] + response.noise * self._normal[people]


def _linear_model(population: Population, people_a: Ints, people_b: Ints) -> Model:
    """Return the model that serves both for selection and for the outcomes. Its columns are not centred or scaled."""

    def with_intercept(people: Ints) -> Matrix:
        return Matrix(np.vstack([np.ones(len(people)), population.x[:, people]]))

    names = ("Intercept", "X1", "X2", "X3", "X4")
    return Model(
        formula="X1 + X2 + X3 + X4",
        names=names,
        a=with_intercept(people_a),
        b=with_intercept(people_b),
        centre=np.zeros(len(names)),
        scale=np.ones(len(names)),
    )


@lru_cache(maxsize=32)
def _expected_values(population: Population, response: Response) -> Floats:
    """Return each person's expected outcome."""
    predictor = _OUTCOME_COEFFICIENTS @ population.x + response.square_coefficient * population.square_term
    predictor += response.cluster_sd * population.cluster_effect[population.cluster]
    if response.prevalence:
        predictor = shifted_to_mean(predictor, response.prevalence)
    else:
        predictor += response.intercept
    return np.asarray(expit(predictor) if response.family == "binomial" else predictor)


@lru_cache(maxsize=64)
def _expected_in_b(population: Population, response: Response, trial: Trial) -> Floats:
    """Return each person's expected answer in Sample B, whose mean is off by the response's bias."""
    means = _expected_values(population, response)
    if not response.bias:
        return means

    shift = response.bias * _se_of_difference_in_totals(population, response, trial) / len(population)
    if response.family == "binomial":
        log_odds = np.log(means / (1 - means))
        return np.asarray(expit(shifted_to_mean(log_odds, means.mean() + shift)))
    return means + shift


def _se_of_difference_in_totals(population: Population, response: Response, trial: Trial) -> float:
    """Return the true standard error of Sample A's estimate of the total minus Sample B's.

    A person with residual variance σ², and weights d in Sample A and w in Sample B, adds (d − 1) σ² to the variance of
    the first estimate and (w − 1) σ² to that of the second.
    """
    means = _expected_values(population, response)
    residual_variance = means * (1 - means) if response.family == "binomial" else response.noise**2
    persons_household_size = np.repeat(population.household_size, population.household_size)
    d = persons_household_size * population.households.sum() / (trial.clusters * trial.households)
    w = 1 / chance_of_b(population, trial.expected_b, trial.selection_square_coefficient)
    return float(np.sqrt(np.sum((d + w - 2) * residual_variance)))


@lru_cache(maxsize=16)
def _is_in_band(population: Population, band: Band) -> Bools:
    """Return whether each person is in the band. It includes its lower end, and the top band has no upper end."""
    x2 = population.x[1]
    low, high = np.quantile(x2, [band.low, band.high])
    if band.high == 1:
        return np.asarray(x2 >= low)
    return np.asarray((x2 >= low) & (x2 < high))
