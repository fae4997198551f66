"""The scale g on which Sample B's bias is taken to be alike from one domain to the next.

It is the link of the outcome's family. Each scale also says how the variance of an estimate depends on the true mean
θ: it is V(θ) over the estimate's information. For a prevalence, the information is the effective number of trials.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.estimators.numerics.families import Family

Values = Floats | float


class Scale(ABC):
    is_log = False
    half_curvature_of_variance = 0.0  # V''/2

    @abstractmethod
    def link(self, mean: Values) -> Floats:
        """Return g(mean)."""

    @abstractmethod
    def mean(self, linked: Values) -> Floats:
        """Return the mean whose g is `linked`."""

    @abstractmethod
    def slope(self, mean: Values) -> Floats:
        """Return how far the mean moves for one unit on this scale, which is 1/g'(mean)."""

    @abstractmethod
    def is_inside(self, mean: Values) -> Bools:
        """Return whether g is finite at this mean."""

    @abstractmethod
    def log_likelihood(self, estimate: Floats, linked: Floats) -> Floats:
        """Return the log likelihood that g(θ) is `linked`, for one unit of information."""

    def variance(self, mean: Values) -> Floats:
        """Return V(mean)."""
        return self.slope(mean)

    def precision(self, mean: Values) -> Floats:
        """Return the precision of g(estimate) that one unit of information gives, at this mean."""
        return self.slope(mean)

    def score(self, estimate: Floats, mean: Floats) -> Floats:
        """Return the derivative of `log_likelihood` in g(θ), where θ is `mean`."""
        return estimate - mean

    def curvature(self, estimate: Floats, mean: Floats) -> Floats:
        """Return minus the derivative of `score` in g(θ)."""
        return self.slope(mean)

    def smoothed(self, estimate: Floats, information: Floats) -> Floats:
        """Return the estimate with half a case added, if that is needed to keep g finite."""
        return estimate


class _Identity(Scale):
    def link(self, mean: Values) -> Floats:
        return np.asarray(mean, dtype=float)

    def mean(self, linked: Values) -> Floats:
        return np.asarray(linked, dtype=float)

    def slope(self, mean: Values) -> Floats:
        return np.ones(np.shape(mean))

    def is_inside(self, mean: Values) -> Bools:
        return np.asarray(np.isfinite(mean))

    def log_likelihood(self, estimate: Floats, linked: Floats) -> Floats:
        return -((estimate - linked) ** 2) / 2


class _Logit(Scale):
    half_curvature_of_variance = -1.0

    def link(self, mean: Values) -> Floats:
        return np.asarray(special.logit(mean), dtype=float)

    def mean(self, linked: Values) -> Floats:
        return np.asarray(1 / (1 + np.exp(-np.clip(linked, -700, 700))))

    def slope(self, mean: Values) -> Floats:
        return np.asarray(mean * (1 - mean), dtype=float)

    def is_inside(self, mean: Values) -> Bools:
        return np.asarray((mean > 0) & (mean < 1))

    def log_likelihood(self, estimate: Floats, linked: Floats) -> Floats:
        return np.asarray(estimate * linked - np.log1p(np.exp(linked.clip(-700, 700))))

    def smoothed(self, estimate: Floats, information: Floats) -> Floats:
        return (estimate * information + 0.5) / (information + 1)


class _LogOfCount(Scale):
    is_log = True

    def link(self, mean: Values) -> Floats:
        return np.asarray(np.log(mean), dtype=float)

    def mean(self, linked: Values) -> Floats:
        return np.asarray(np.exp(np.clip(linked, -300, 300)))

    def slope(self, mean: Values) -> Floats:
        return np.asarray(mean, dtype=float)

    def is_inside(self, mean: Values) -> Bools:
        return np.asarray(mean > 0)

    def log_likelihood(self, estimate: Floats, linked: Floats) -> Floats:
        return estimate * linked - self.mean(linked)

    def smoothed(self, estimate: Floats, information: Floats) -> Floats:
        return np.where(information > 0, estimate + 0.5 / information, 1.0)


class _LogOfAmount(_LogOfCount):
    half_curvature_of_variance = 1.0

    def log_likelihood(self, estimate: Floats, linked: Floats) -> Floats:
        return -estimate / self.mean(linked) - linked

    def variance(self, mean: Values) -> Floats:
        return np.asarray(np.square(mean), dtype=float)

    def precision(self, mean: Values) -> Floats:
        return np.ones(np.shape(mean))

    def score(self, estimate: Floats, mean: Floats) -> Floats:
        return estimate / mean - 1

    def curvature(self, estimate: Floats, mean: Floats) -> Floats:
        return estimate / mean

    def smoothed(self, estimate: Floats, information: Floats) -> Floats:
        return np.where(information > 0, estimate, 1.0)


IDENTITY = _Identity()
LOGIT = _Logit()
_BY_FAMILY = {"binomial": LOGIT, "poisson": _LogOfCount(), "gamma": _LogOfAmount(), "gaussian": IDENTITY}


def scale_of_family(family: Family) -> Scale:
    """Return the scale of the family's link."""
    return _BY_FAMILY[family.name]


def scale_of(outcome: Outcome) -> Scale:
    """Return the outcome's scale. A mean that only Sample B has is shifted by its stated bias, in its own units."""
    scale = scale_of_family(outcome.reported_family)
    return IDENTITY if scale.is_log and outcome.a is None else scale
