"""The one form that every estimator takes: a value, a score z on the rows of A, and a score e on the rows of B.

    variance = design variance of Σ_A d z  +  Σ_B (1−π)/π² · e²

A fit on rows T adds T h b'x to z and takes it from e. That term is kept as its coefficients b, so a domain
costs its own rows and not those of the whole fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.arrays import Floats, Ints, Matrix
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.outcome import OutcomeFit
from surveyblend.estimators.selection import SelectionFit


@dataclass(frozen=True)
class Weighting:
    """A selection model on a domain's rows of B. `fit` is None where α's uncertainty drops out of the variance."""

    odds: Floats  # (1−π)/π
    x: Matrix
    fit: SelectionFit | None = None

    @cached_property
    def inverse(self) -> Floats:
        """1/π."""
        return 1 + self.odds

    @cached_property
    def omega(self) -> Floats:
        """(1−π)/π²."""
        return self.odds * self.inverse

    @cached_property
    def n_b(self) -> float:
        """N_B."""
        return float(self.inverse.sum())


@dataclass(frozen=True)
class PartInB:
    """e = S u − T h b'x."""

    weighting: Weighting
    u: Floats

    @cached_property
    def _odds_total(self) -> Floats:
        return self.weighting.x.total(self.weighting.odds * self.u)

    @cached_property
    def b(self) -> Floats:
        """[Σ_B T (1−π)/π · h x x']⁻¹ Σ_B S (1−π)/π · u x."""
        assert self.weighting.fit is not None
        return self.weighting.fit.inverse_information @ self._odds_total

    def variance(self) -> float:
        """Σ_B (1−π)/π² · e², with the square multiplied out."""
        weighting, fit = self.weighting, self.weighting.fit
        omega_u = weighting.omega * self.u
        variance = float(omega_u @ self.u)
        if fit is not None:
            cross = weighting.x.total(omega_u) if fit.calibrated else self._odds_total
            variance += float(self.b @ (fit.term_variance_in_b @ self.b - 2 * cross))
        return max(variance, 0.0)

    def on_every_row(self, rows: Ints, size: int) -> Floats:
        """√(1−π)/π · e on all of B: products of two of these sum to a covariance."""
        spread = np.zeros(size)
        spread[rows] = np.sqrt(self.weighting.omega) * self.u
        if fit := self.weighting.fit:
            pi = fit.pi_b
            spread[fit.data.rows.b] -= np.sqrt(1 - pi) / pi * fit.h(pi) * fit.data.x_b.dot(self.b)
        return spread


@dataclass(frozen=True)
class RegressionPart:
    """What the uncertainty of β adds to an estimate whose derivative in β is `gradient`."""

    fit: OutcomeFit
    gradient: Floats

    def variance(self) -> float:
        return float(self.gradient @ self.fit.sandwich @ self.gradient)

    def on_every_row(self, rows: Ints, size: int) -> Floats:
        fit, spread = self.fit, np.zeros(size)
        spread[fit.rows] = (fit.y - fit.m) * fit.x.dot(fit.inverse_information @ self.gradient)
        return spread


@dataclass(frozen=True)
class Score:
    value: float
    z: Floats  # on the domain's rows of A, without the term in b
    in_b: PartInB | RegressionPart | None = None
    counted: Floats | None = None  # for a ratio, 1 on the rows in its denominator: replicates compute it again
    further_variance: float = 0.0

    @property
    def term(self) -> tuple[SelectionFit, Floats] | None:
        """The fit and the b of the term T h b'x, if there is one."""
        if isinstance(self.in_b, PartInB) and self.in_b.weighting.fit is not None:
            return self.in_b.weighting.fit, self.in_b.b
        return None

    def variance_in_b(self) -> float:
        return (self.in_b.variance() if self.in_b else 0.0) + self.further_variance


def covariance_in_a(design: Design, rows: Ints, scores: Sequence[Score]) -> Floats:
    """The design covariance of the scores' totals. Between two scores from different selection fits it is NaN."""
    z = np.array([score.z for score in scores])
    counted = [score.counted for score in scores]
    covariance = design.covariance(rows, z, counted)
    terms = [score.term for score in scores]
    seen = np.zeros(len(scores), dtype=bool)
    for fit in {id(term[0]): term[0] for term in terms if term}.values():
        users = np.array([term is not None and term[0] is fit for term in terms])
        b = np.zeros((len(scores), len(fit.alpha)))
        b[users] = [term[1] for term in terms if term and term[0] is fit]
        cross = design.cross_covariance(rows, z, counted, fit.term_in_a) @ b.T
        covariance += cross + cross.T + b @ fit.term_in_a.covariance @ b.T
        mixed = users[:, None] & seen
        covariance[mixed | mixed.T] = np.nan
        seen |= users
    return covariance
