"""Links for the selection model, which gives a row's chance π of being in Sample B from a linear predictor η.

The "odds" here are those against selection, (1−π)/π, so a row's weight 1/π is 1 + odds. With π' = dπ/dη, two factors
carry the logit's formulas over to any link. Both are 1 for the logit:

    k = π' / (π(1−π))               so that odds · k is minus the derivative of 1/π in η
    c = −d log(odds · k) / dη       so that odds · k · c is the second derivative of 1/π in η
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.families import BINOMIAL

LinkName = Literal["logit", "probit", "cloglog"]

_LEAST_CHANCE = 1e-15  # π stays this far from 0 and from 1, so that the odds are finite and above zero


class Link:
    """The logit link, which also defines the interface of the others. Its formulas are much the fastest."""

    name = "logit"
    is_logit = True

    def pi(self, eta: Floats) -> Floats:
        """Return π, from η."""
        return BINOMIAL.mean(eta)

    def odds(self, eta: Floats) -> Floats:
        """Return (1−π)/π, from η."""
        return np.exp(-eta)

    def eta(self, pi: float) -> float:
        """Return η, from π."""
        return BINOMIAL.link(pi)

    def times_k(self, values: Floats, odds: Floats) -> Floats:
        """Return the values times k, for rows with these odds. The logit has nothing to multiply by."""
        return values

    def times_c(self, values: Floats, odds: Floats) -> Floats:
        """Return the values times c, for rows with these odds. The logit has nothing to multiply by."""
        return values


class _GeneralLink(Link):
    """The probit or the complementary log-log, through the link function g of statsmodels, for which η = g(π)."""

    is_logit = False

    def __init__(self, name: LinkName) -> None:
        self.name = name

    @cached_property
    def _g(self) -> Any:
        from statsmodels.genmod.families import links  # slow to import, and seldom needed

        return {"probit": links.Probit, "cloglog": links.CLogLog}[self.name]()

    def pi(self, eta: Floats) -> Floats:
        return np.asarray(self._g.inverse(eta).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))

    def odds(self, eta: Floats) -> Floats:
        return 1 / self.pi(eta) - 1

    def eta(self, pi: float) -> float:
        return float(self._g(pi))

    def times_k(self, values: Floats, odds: Floats) -> Floats:
        # π' = 1/g'(π), and π(1−π) = odds / (1 + odds)².
        pi = 1 / (1 + odds)
        return np.asarray(values * (1 + odds) ** 2 / (odds * self._g.deriv(pi)))

    def times_c(self, values: Floats, odds: Floats) -> Floats:
        # odds · k = π'/π², so c = 2π'/π − π''/π', in which π''/π' = −g''(π) π'².
        pi = 1 / (1 + odds)
        pi_slope = 1 / self._g.deriv(pi)
        c = 2 * pi_slope / pi + self._g.deriv2(pi) * pi_slope**2
        return np.asarray(values * c)


LOGIT = Link()


def link_named(name: LinkName) -> Link:
    """Return the link that a study calls by this name."""
    return LOGIT if name == "logit" else _GeneralLink(name)
