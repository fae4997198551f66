"""Links for the selection model. With π' = dπ/dη, each gives k = π'/(π(1−π)), which is 1 for the logit."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.families import BINOMIAL

LinkName = Literal["logit", "probit", "cloglog"]


class Link:
    """The logit, whose formulas are simple enough to be much faster than the general ones."""

    name = "logit"

    def pi(self, eta: Floats) -> Floats:
        return BINOMIAL.mean(eta)

    def odds(self, eta: Floats) -> Floats:
        """(1−π)/π."""
        return np.exp(-eta)

    def eta(self, pi: float) -> float:
        return BINOMIAL.link(pi)

    def times_k(self, values: Floats, odds: Floats) -> Floats:
        return values

    def times_c(self, values: Floats, odds: Floats) -> Floats:
        """c is minus the derivative in η of log((1−π)/π · k)."""
        return values


class _Other(Link):
    def __init__(self, name: LinkName) -> None:
        self.name = name

    @cached_property
    def _link(self) -> Any:
        from statsmodels.genmod.families import links

        return {"probit": links.Probit, "cloglog": links.CLogLog}[self.name]()

    def pi(self, eta: Floats) -> Floats:
        return np.asarray(self._link.inverse(eta).clip(1e-15, 1 - 1e-15))

    def odds(self, eta: Floats) -> Floats:
        return 1 / self.pi(eta) - 1

    def eta(self, pi: float) -> float:
        return float(self._link(pi))

    def times_k(self, values: Floats, odds: Floats) -> Floats:
        return np.asarray(values * (1 + odds) ** 2 / (odds * self._link.deriv(1 / (1 + odds))))

    def times_c(self, values: Floats, odds: Floats) -> Floats:
        pi = 1 / (1 + odds)
        slope = 1 / self._link.deriv(pi)
        return np.asarray(values * (2 * slope / pi + self._link.deriv2(pi) * slope**2))


LOGIT = Link()


def link_named(name: LinkName) -> Link:
    return LOGIT if name == "logit" else _Other(name)
