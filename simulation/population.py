"""The paper's finite population of clusters, households and people, and its two ways of sampling them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints

# The population is the same for every seed, as the paper's is for every data set.
_POPULATION_SEED = 0


@dataclass(frozen=True, eq=False)
class Population:
    households: Ints  # the number in each cluster
    household_size: Ints
    first_member: Ints
    cluster: Ints  # of each person
    x: Floats  # X1 to X4, one a line
    cluster_effect: Floats  # standard normal

    def __len__(self) -> int:
        return len(self.cluster)

    @property
    def bend(self) -> Floats:
        """The square of X1's distance from its mean, standardised."""
        square = (self.x[0] - self.x[0].mean()) ** 2
        return np.asarray((square - square.mean()) / square.std())


@lru_cache(maxsize=1)
def make_population(clusters: int, household_effect: float) -> Population:
    rng = np.random.default_rng(_POPULATION_SEED)
    by_size = rng.negative_binomial(100 / 3, 0.25, (clusters, 3))  # mean 100, variance 400
    households = by_size.sum(axis=1)
    household_size = np.repeat(np.tile([1, 2, 3], clusters), by_size.ravel())
    cluster = np.repeat(np.arange(clusters), by_size @ np.arange(1, 4))
    h_star = households / households.mean() + rng.normal(0, 0.1, clusters)
    mu = -1.3 + 0.5 * h_star[cluster] + household_effect * np.repeat(household_size, household_size) / 3
    uniform = rng.random((2, len(mu)))
    x = np.array([rng.normal(mu, 0.4), rng.normal(mu, 0.2), uniform[0] < expit(mu - 1.35), uniform[1] < expit(2 * mu)])
    first_member = np.cumsum(household_size) - household_size
    return Population(households, household_size, first_member, cluster, x, rng.normal(size=clusters))


def with_mean(predictor: Floats, mean: float) -> Floats:
    """The predictor plus the intercept that gives its probabilities this mean."""
    return np.asarray(predictor + brentq(lambda shift: expit(predictor + shift).mean() - mean, -40, 40, xtol=1e-10))


@lru_cache(maxsize=4)
def chance_of_b(population: Population, expected: int, bend: float) -> Floats:
    predictor = np.array([0.5, 1, 0.5, 1]) @ population.x + bend * population.bend
    return np.asarray(expit(with_mean(predictor, expected / len(population))))


def draw_a(
    population: Population, clusters: int, households: int, rng: np.random.Generator
) -> tuple[Ints, MultistageDesign]:
    """Clusters by randomised systematic sampling in proportion to households; then households; then one person."""
    chance = clusters * population.households / population.households.sum()
    order = rng.permutation(len(chance))
    drawn = order[
        np.searchsorted(np.cumsum(chance[order]), rng.random() + np.arange(clusters)).clip(max=len(order) - 1)
    ]
    available = population.households[drawn]
    keys = rng.random((clusters, available.max())) + (np.arange(available.max()) >= available[:, None])
    within = np.sort(keys.argpartition(households, axis=1)[:, :households], axis=1)
    homes = ((np.cumsum(population.households) - population.households)[drawn, None] + within).ravel()
    members = population.household_size[homes]
    weights = np.repeat(available / chance[drawn] / households, households) * members
    rows = np.arange(len(homes))
    # Brewer's approximation for clusters. With one person each, households count as drawn with replacement.
    stages = nest(np.zeros_like(rows), [rows // households, rows])
    design = MultistageDesign(weights, stages, [chance[drawn], np.zeros(len(rows))])
    return population.first_member[homes] + rng.integers(members), design


def draw_b(chance: Floats, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(rng.random(len(chance)) < chance)
