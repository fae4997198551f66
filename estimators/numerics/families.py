"""The families of a generalised linear model, each with its link.

η is the linear predictor and m the mean. m' and m'' are the mean's first and second derivatives in η, and σ² is the
outcome's variance. Every link but the gamma's is canonical, which makes m' the variance function.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats


class Family(ABC):
    """A distribution of the outcome, with its link."""

    name: str
    low = -np.inf  # the least possible mean
    high = np.inf  # the greatest possible mean
    is_prevalence = False  # whether the outcome is 0 or 1
    is_linear = False  # whether m = η, so that one Newton step solves a fit exactly
    free_dispersion = False  # whether σ² is an estimated multiple of the variance function, and not equal to it

    @abstractmethod
    def link(self, mean: float) -> float:
        """Return the η that gives this mean."""

    @abstractmethod
    def cumulant(self, eta: Floats) -> Floats:
        """Return the convex function of η whose derivative is the mean."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return m, from η."""

    @abstractmethod
    def slope(self, m: Floats) -> Floats:
        """Return m', from the mean."""

    @abstractmethod
    def bend(self, m: Floats) -> Floats:
        """Return m''/m', from the mean."""

    def variance(self, m: Floats) -> Floats:
        """Return the variance function, which is σ² divided by any dispersion."""
        return self.slope(m)


class Gaussian(Family):
    """An amount with a constant variance, under the identity link."""

    name = "gaussian"
    is_linear = True
    free_dispersion = True

    def link(self, mean: float) -> float:
        """Return η = m."""
        return mean

    def cumulant(self, eta: Floats) -> Floats:
        """Return η²/2."""
        return eta**2 / 2

    def mean(self, eta: Floats) -> Floats:
        """Return m = η."""
        return eta

    def slope(self, m: Floats) -> Floats:
        """Return m' = 1."""
        return np.ones_like(m)

    def bend(self, m: Floats) -> Floats:
        """Return m''/m' = 0."""
        return np.zeros_like(m)


class Binomial(Family):
    """An outcome of 0 or 1, under the logit link."""

    name = "binomial"
    low = 0.0
    high = 1.0
    is_prevalence = True

    def link(self, mean: float) -> float:
        """Return η = log(m / (1 − m))."""
        return float(np.log(mean / (1 - mean)))

    def cumulant(self, eta: Floats) -> Floats:
        """Return log(1 + exp(η)), in a form that cannot overflow."""
        return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))

    def mean(self, eta: Floats) -> Floats:
        """Return m = 1 / (1 + exp(−η))."""
        # This is the inner loop of every fit, so it works in place on one array.
        m = np.negative(eta)
        np.exp(m, out=m)
        m += 1
        return np.asarray(np.divide(1, m, out=m))

    def slope(self, m: Floats) -> Floats:
        """Return m' = m (1 − m)."""
        slope = 1 - m
        slope *= m
        return slope

    def bend(self, m: Floats) -> Floats:
        """Return m''/m' = 1 − 2m."""
        return 1 - 2 * m


class Poisson(Family):
    """A count, under the log link."""

    name = "poisson"
    low = 0.0

    def link(self, mean: float) -> float:
        """Return η = log(m)."""
        return float(np.log(mean))

    def cumulant(self, eta: Floats) -> Floats:
        """Return exp(η)."""
        return np.exp(eta)

    def mean(self, eta: Floats) -> Floats:
        """Return m = exp(η)."""
        return np.exp(eta)

    def slope(self, m: Floats) -> Floats:
        """Return m' = m."""
        return m

    def bend(self, m: Floats) -> Floats:
        """Return m''/m' = 1."""
        return np.ones_like(m)


class Gamma(Poisson):
    """A skewed amount, under the log link.

    Only its variance differs from the Poisson's. So equations of the form Σ w (y − m) x = 0, such as Kim and Haziza's,
    are the same in both families.
    """

    name = "gamma"
    free_dispersion = True

    def variance(self, m: Floats) -> Floats:
        """Return m²."""
        return np.square(m)


GAUSSIAN = Gaussian()
BINOMIAL = Binomial()
POISSON = Poisson()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON, Gamma())}
