"""The one form that every estimator takes: a value, a score z on the rows of A, and a score e on the rows of B.

    variance = design variance of Σ_A d z  +  Σ_B (1−π)/π² · e²

A fit on rows T adds T h b'x to z and takes it from e. That term is kept as its coefficients b, so a domain
costs its own rows and not those of the whole fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.models.answers import AnswerFit
from surveyblend.estimators.models.outcome import OutcomeFit
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, inner, transform
from surveyblend.estimators.numerics.partition import Partition


@dataclass(frozen=True)
class Weighting:
    """A selection model on the domains' rows of B. `fit` is None where α's uncertainty drops out of the variance."""

    domains: Partition
    odds: Floats  # (1−π)/π
    x: Sequence[Matrix] = ()  # by domain
    fit: SelectionFit | None = None
    trimming: tuple[float, float] | None = None  # the largest weight, and the factor that restores their total

    @cached_property
    def inverse(self) -> Floats:
        """1/π, after any trimming."""
        return (
            1 + self.odds if self.trimming is None else np.minimum(1 + self.odds, self.trimming[0]) * self.trimming[1]
        )

    @cached_property
    def tilt(self) -> Floats:
        """Minus the weight's derivative in α'x: (1−π)/π · k, and nothing where it is trimmed."""
        assert self.fit is not None
        tilt = self.fit.data.link.times_k(self.odds, self.odds)
        return tilt if self.trimming is None else tilt * self.trimming[1] * (1 + self.odds < self.trimming[0])

    @cached_property
    def omega(self) -> Floats:
        """(1−π)/π²."""
        return self.odds * self.inverse if self.trimming is None else self.odds / (1 + self.odds) * self.inverse**2

    @cached_property
    def n_b(self) -> Floats:
        """N_B."""
        return self.domains.sum(self.inverse)

    def total(self, values: Floats) -> Floats:
        """Σ_B S values/π."""
        return self.domains.sum(self.inverse * values)

    def x_total(self, weights: Floats) -> Floats:
        """Σ_B S w x, one domain a line."""
        return np.array([x.total(weights[rows]) for x, rows in zip(self.x, self.domains.slices, strict=True)])


@dataclass(frozen=True)
class PartInB:
    """e = S u − T h b'x."""

    weighting: Weighting
    u: Floats

    @cached_property
    def _odds_total(self) -> Floats:
        return self.weighting.x_total(self.weighting.tilt * self.u)

    @cached_property
    def b(self) -> Floats:
        """[Σ_B T (1−π)/π · k h x x']⁻¹ Σ_B S (1−π)/π · k u x."""
        assert self.weighting.fit is not None
        return transform(self.weighting.fit.inverse_information, self._odds_total)

    def variance(self) -> Floats:
        """Σ_B (1−π)/π² · e², with the square multiplied out."""
        weighting, fit = self.weighting, self.weighting.fit
        omega_u = weighting.omega * self.u
        if fit is None:
            return weighting.domains.sum(omega_u * self.u)
        cross = weighting.x_total(omega_u) if fit.calibrated else self._odds_total
        if weighting.trimming:
            odds = weighting.odds
            cross = weighting.x_total(fit.data.link.times_k(odds / (1 + odds) * weighting.inverse * self.u, odds))
        from_fit = inner(self.b, transform(fit.term_variance_in_b, self.b) - 2 * cross)
        return np.maximum(weighting.domains.sum(omega_u * self.u) + from_fit, 0.0)

    def clustered_variance(self, clusters: Clusters, rows: Ints) -> Floats:
        """From the clusters' totals of √(1−π)/π · e."""
        domains, fit, own = self.weighting.domains, self.weighting.fit, (np.sqrt(self.weighting.omega) * self.u)[None]
        variance = clusters.covariances(rows, domains, own, [None])[:, 0, 0]
        if fit is None:
            return variance
        shared = fit.term_in_b(clusters)
        cross = clusters.cross_covariances(rows, domains, own, [None], shared)[:, 0]
        return np.maximum(variance + inner(self.b, transform(shared.covariance, self.b) - 2 * cross), 0.0)

    def on_every_row(self, rows: Ints, size: int) -> Floats:
        """For one domain, √(1−π)/π · e on all of B: products of two of these sum to a covariance."""
        spread = np.zeros(size)
        spread[rows] = np.sqrt(self.weighting.omega) * self.u
        if fit := self.weighting.fit:
            pi = fit.pi_b
            spread[fit.data.rows.b] -= np.sqrt(1 - pi) / pi * fit.h(pi) * fit.data.x_b.dot(self.b[0])
        return spread


@dataclass(frozen=True)
class RegressionPart:
    """What the uncertainty of β adds to estimates whose derivatives in β are `gradient`, one domain a line."""

    fit: OutcomeFit
    gradient: Floats

    def variance(self) -> Floats:
        return inner(self.gradient, transform(self.fit.sandwich, self.gradient))

    def clustered_variance(self, clusters: Clusters, rows: Ints) -> Floats:
        fit, direction = self.fit, transform(self.fit.inverse_information, self.gradient)
        meat = clusters.covariance(fit.rows, fit.x.dense() * fit.scores, [None] * fit.x.width)
        return inner(direction, transform(meat, direction))

    def on_every_row(self, rows: Ints, size: int) -> Floats:
        fit, spread = self.fit, np.zeros(size)
        spread[fit.rows] = fit.scores * fit.x.dot(fit.inverse_information @ self.gradient[0])
        return spread


@dataclass(frozen=True)
class Score:
    value: Floats  # by domain
    z: Floats  # on the domains' rows of A, without the term in b
    in_b: PartInB | RegressionPart | None = None
    counted: Floats | None = None  # for a ratio, each row's part in its denominator: replicates compute it again
    further_variance: Floats | float = 0.0
    predicted: tuple[AnswerFit, Floats] | None = None  # the fit and the c of the term T R r c'x
    limits: Callable[[Floats], Floats] | None = None  # from half an interval's width, its ends, if not even

    @property
    def term(self) -> tuple[SelectionFit | AnswerFit, Floats] | None:
        """The fit whose scores are added to z, and their coefficients."""
        if isinstance(self.in_b, PartInB) and self.in_b.weighting.fit is not None:
            return self.in_b.weighting.fit, self.in_b.b
        return self.predicted

    def variance_in_b(self, clusters: Clusters | None, rows: Ints) -> Floats | float:
        if self.in_b is None:
            return self.further_variance
        own = self.in_b.variance() if clusters is None else self.in_b.clustered_variance(clusters, rows)
        return own + self.further_variance

    def over(self, other: Score, a: Partition, denominators: Floats) -> Score:
        """The ratio of two estimates that share a weighting, by the delta method; or of two from Sample A alone."""
        value = self.value / other.value
        z = (self.z - a.each(value) * other.z) / a.each(other.value)
        if not (isinstance(self.in_b, PartInB) and isinstance(other.in_b, PartInB)):
            return Score(value, z, counted=denominators)
        b = self.in_b.weighting.domains
        u = (self.in_b.u - b.each(value) * other.in_b.u) / b.each(other.value)
        return Score(value, z, PartInB(self.in_b.weighting, u), self.counted)
