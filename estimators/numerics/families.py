"""Outcome families and their links. All but the gamma's are canonical, so m' = dm/dη is the variance function."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats


class Family(ABC):
    name: str
    low = -np.inf
    high = np.inf
    is_prevalence = False
    free_dispersion = False  # whether σ²/m' is estimated, and not 1

    @abstractmethod
    def link(self, mean: float) -> float: ...

    @abstractmethod
    def cumulant(self, eta: Floats) -> Floats:
        """The convex function whose derivative is the mean."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, m: Floats) -> Floats:
        """m', from the mean."""

    @abstractmethod
    def bend(self, m: Floats) -> Floats:
        """m'' / m', from the mean."""

    def variance(self, m: Floats) -> Floats:
        """σ², less any dispersion."""
        return self.slope(m)


class Gaussian(Family):
    name = "gaussian"
    free_dispersion = True

    def link(self, mean: float) -> float:
        return mean

    def cumulant(self, eta: Floats) -> Floats:
        return eta**2 / 2

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, m: Floats) -> Floats:
        return np.ones_like(m)

    def bend(self, m: Floats) -> Floats:
        return np.zeros_like(m)


class Binomial(Family):
    name = "binomial"
    low, high = 0.0, 1.0
    is_prevalence = True

    def link(self, mean: float) -> float:
        return float(np.log(mean / (1 - mean)))

    def cumulant(self, eta: Floats) -> Floats:
        return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))

    def mean(self, eta: Floats) -> Floats:
        # 1 / (1 + exp(−η)), in place: this is the inner loop of every fit.
        m = np.negative(eta)
        np.exp(m, out=m)
        m += 1
        return np.asarray(np.divide(1, m, out=m))

    def slope(self, m: Floats) -> Floats:
        slope = 1 - m
        slope *= m
        return slope

    def bend(self, m: Floats) -> Floats:
        return 1 - 2 * m


class Poisson(Family):
    name = "poisson"
    low = 0.0

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def cumulant(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def slope(self, m: Floats) -> Floats:
        return m

    def bend(self, m: Floats) -> Floats:
        return np.ones_like(m)


class Gamma(Poisson):
    """With a log link. The equations of the form Σ w r x = 0, such as Kim and Haziza's, are then Poisson's."""

    name = "gamma"
    free_dispersion = True

    def variance(self, m: Floats) -> Floats:
        return np.square(m)


GAUSSIAN, BINOMIAL, POISSON = Gaussian(), Binomial(), Poisson()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON, Gamma())}
