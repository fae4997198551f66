"""The finite population of section 6 of the paper, and its two ways of sampling it.

People live in households of one to three, and households in clusters of about 300. People are numbered by cluster, and
within it by household. Each has four covariates: X1 and X2 are normal, and X3 and X4 are binary. All four rise with the
sizes of the person's cluster and household, and so with what determines the weights of Sample A.

Sample A is a three-stage probability sample. Each person joins Sample B independently, with a chance that depends on X.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.numerics.arrays import Floats, Ints

# The population is the same for every seed, as the paper's is for every data set.
_POPULATION_SEED = 0
_HOUSEHOLD_SIZES = np.array([1, 2, 3])
_SELECTION_COEFFICIENTS = np.array([0.5, 1, 0.5, 1])  # of X1 to X4, in the log odds of joining Sample B


@dataclass(frozen=True, eq=False)
class Population:
    """The people, households and clusters. It has no outcomes, since each replicate draws its own."""

    households: Ints  # for each cluster, how many it has
    household_size: Ints  # for each household
    first_member: Ints  # for each household, the number of its first person
    cluster: Ints  # for each person
    x: Floats  # a row for each of X1 to X4, and a column for each person
    cluster_effect: Floats  # for each cluster; standard normal

    def __len__(self) -> int:
        return len(self.cluster)

    @property
    def square_term(self) -> Floats:
        """Return the square of X1's distance from its mean, standardised. The fitted models lack this term."""
        square = (self.x[0] - self.x[0].mean()) ** 2
        return np.asarray((square - square.mean()) / square.std())


@lru_cache(maxsize=1)
def make_population(clusters: int, household_effect: float) -> Population:
    """Return a population with this many clusters. `household_effect` is how much X rises with household size."""
    rng = np.random.default_rng(_POPULATION_SEED)
    # Each cluster's number of households of each size has mean 100 and variance 400.
    households_by_size = rng.negative_binomial(100 / 3, 0.25, (clusters, len(_HOUSEHOLD_SIZES)))
    households = households_by_size.sum(axis=1)
    household_size = np.repeat(np.tile(_HOUSEHOLD_SIZES, clusters), households_by_size.ravel())
    cluster = np.repeat(np.arange(clusters), households_by_size @ _HOUSEHOLD_SIZES)

    # All four of a person's covariates depend on one mean, mu.
    noisy_cluster_size = households / households.mean() + rng.normal(0, 0.1, clusters)
    persons_household_size = np.repeat(household_size, household_size)
    mu = -1.3 + 0.5 * noisy_cluster_size[cluster] + household_effect * persons_household_size / 3
    x3 = rng.random(len(mu)) < expit(mu - 1.35)
    x4 = rng.random(len(mu)) < expit(2 * mu)
    x1 = rng.normal(mu, 0.4)
    x2 = rng.normal(mu, 0.2)

    return Population(
        households=households,
        household_size=household_size,
        first_member=np.cumsum(household_size) - household_size,
        cluster=cluster,
        x=np.array([x1, x2, x3, x4]),
        cluster_effect=rng.normal(size=clusters),
    )


def shifted_to_mean(log_odds: Floats, mean: float) -> Floats:
    """Return the log odds plus the constant that gives their probabilities this mean."""
    shift = brentq(lambda shift: expit(log_odds + shift).mean() - mean, -40, 40, xtol=1e-10)
    return np.asarray(log_odds + shift)


@lru_cache(maxsize=4)  # finding the intercept takes many passes over the population
def chance_of_b(population: Population, expected_size: int, square_coefficient: float) -> Floats:
    """Return each person's chance of joining Sample B. It is logistic in X, and in the square term if that is given."""
    log_odds = _SELECTION_COEFFICIENTS @ population.x + square_coefficient * population.square_term
    return np.asarray(expit(shifted_to_mean(log_odds, expected_size / len(population))))


def draw_b(chance: Floats, rng: np.random.Generator) -> Ints:
    """Return the numbers of the people who join Sample B, each independently with their own chance."""
    return np.flatnonzero(rng.random(len(chance)) < chance)


class SampleA(NamedTuple):
    """The people drawn, by their numbers in the population, and the design that gives their weights and variances."""

    people: Ints
    design: MultistageDesign


def draw_a(population: Population, clusters: int, households: int, rng: np.random.Generator) -> SampleA:
    """Return a sample of this many clusters, this many households in each, and one person in each household.

    Clusters are drawn in proportion to their numbers of households. The later stages are simple random samples.
    """
    cluster_chances = clusters * population.households / population.households.sum()
    drawn_clusters = _draw_systematically(cluster_chances, clusters, rng)
    drawn_households = _draw_households(population, drawn_clusters, households, rng)
    members = population.household_size[drawn_households]
    people = population.first_member[drawn_households] + rng.integers(members)

    household_weights = population.households[drawn_clusters] / cluster_chances[drawn_clusters] / households
    weights = np.repeat(household_weights, households) * members

    rows = np.arange(len(people))
    one_stratum = np.zeros_like(rows)
    stages = nest(one_stratum, [rows // households, rows])
    # The clusters' chances give Brewer's approximation. With one person each, households count as drawn with
    # replacement, which a sampling fraction of 0 says.
    sampling_fractions = [cluster_chances[drawn_clusters], np.zeros(len(rows))]
    return SampleA(people, MultistageDesign(weights, stages, sampling_fractions))


def _draw_systematically(chances: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return `count` units by systematic sampling from a random order. The chances must sum to `count`."""
    order = rng.permutation(len(chances))
    points = rng.random() + np.arange(count)
    positions = np.searchsorted(np.cumsum(chances[order]), points)
    positions = positions.clip(max=len(order) - 1)  # rounding may put the last point just past the end
    return np.asarray(order[positions])


def _draw_households(population: Population, clusters: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Return the numbers of `count` households from each of these clusters, drawn without replacement."""
    # All clusters are drawn at once: each household gets a random key, and those with the lowest keys are taken.
    # The rows are as long as the largest cluster, so 1 is added to the keys of the places that hold no household.
    available = population.households[clusters]
    holds_no_household = np.arange(available.max()) >= available[:, None]
    keys = rng.random((len(clusters), available.max())) + holds_no_household
    positions_in_cluster = np.sort(keys.argpartition(count, axis=1)[:, :count], axis=1)

    first_household = np.cumsum(population.households) - population.households
    return np.asarray((first_household[clusters, None] + positions_in_cluster).ravel())
