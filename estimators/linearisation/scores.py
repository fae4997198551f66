"""The one form that every estimator takes: a value, a score z on the rows of A, and a score e on the rows of B.

    variance = the design's variance of Σ_A d z  +  Σ_B (1−π)/π² · e²

    A, d    the probability sample, and its design weights
    B, π    the nonprobability sample, and a row's chance of being in it, by the selection model π = link⁻¹(α'x)
    S       1 on the domain's rows, and 0 elsewhere
    T       1 on the rows on which a model was fitted, which include the domain's
    k       π' / (π(1−π)), where π' is the derivative of π in α'x. It is 1 for the logit link
    h       π k if α was fitted by pseudo-likelihood, and 1 if by calibration

The error in α adds the term T h b'x to z, and takes it from e. That term is kept as its coefficients b, so a domain
costs its own rows and not those of the whole fit.

Several domains are handled at once. An array "on the rows" holds their rows end to end. An array "by domain" holds one
number, or one row of a matrix, for each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.models.answers import AnswerFit
from surveyblend.estimators.models.outcome import OutcomeFit
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, inner, transform
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Reasons


def covariate_totals(x_by_domain: Sequence[Matrix], domains: Partition, weights: Floats) -> Floats:
    """Return Σ weights · x over each domain's rows, with a row for each domain and a column for each covariate."""
    return np.array([x.total(weights[rows]) for x, rows in zip(x_by_domain, domains.slices, strict=True)])


@dataclass(frozen=True)
class Weighting:
    """The weights that a selection model gives the domains' rows of B."""

    domains: Partition  # how the rows divide into domains
    odds: Floats  # (1−π)/π on the rows, before any trimming
    x: Sequence[Matrix] = ()  # each domain's rows of the fit's columns
    fit: SelectionFit | None = None  # None if the error in α drops out of the variance, so that b is 0
    trimming: tuple[float, float] | None = None  # the cap on the weights, and the factor that restores their total

    @cached_property
    def inverse(self) -> Floats:
        """Return each row's weight: 1/π, after any trimming."""
        if self.trimming is None:
            return 1 + self.odds
        cap, factor = self.trimming
        return np.minimum(1 + self.odds, cap) * factor

    @cached_property
    def tilt(self) -> Floats:
        """Return minus the derivative of each row's weight in α'x: (1−π)/π · k, or 0 where the weight is capped."""
        assert self.fit is not None
        untrimmed = self.fit.data.link.times_k(self.odds, self.odds)
        if self.trimming is None:
            return untrimmed
        cap, factor = self.trimming
        is_below_cap = 1 + self.odds < cap
        return untrimmed * factor * is_below_cap

    @cached_property
    def omega(self) -> Floats:
        """Return each row's factor in the variance: 1−π times its squared weight, or (1−π)/π² without trimming."""
        if self.trimming is None:
            return self.odds * self.inverse
        one_minus_pi = self.odds / (1 + self.odds)
        return one_minus_pi * self.inverse**2

    @cached_property
    def n_b(self) -> Floats:
        """Return N_B = Σ_B S/π, Sample B's estimate of each domain's size."""
        return self.domains.sum(self.inverse)

    def total(self, values: Floats) -> Floats:
        """Return Σ_B S values/π, by domain."""
        return self.domains.sum(self.inverse * values)

    def x_total(self, weights: Floats) -> Floats:
        """Return Σ_B S weights · x, by domain."""
        return covariate_totals(self.x, self.domains, weights)


@dataclass(frozen=True)
class PartInB:
    """The score on B of an estimator that weights Sample B: e = S u − T h b'x."""

    weighting: Weighting
    u: Floats  # on the domains' rows: the score if α were known, such as a residual over the domain's size

    @cached_property
    def _sensitivity_to_alpha(self) -> Floats:
        """Return Σ_B S (1−π)/π · k u x, by domain, which is minus the estimate's derivative in α."""
        return self.weighting.x_total(self.weighting.tilt * self.u)

    @cached_property
    def b(self) -> Floats:
        """Return b = [Σ_B T (1−π)/π · k h x x']⁻¹ Σ_B S (1−π)/π · k u x, by domain."""
        assert self.weighting.fit is not None
        return transform(self.weighting.fit.inverse_information, self._sensitivity_to_alpha)

    def variance(self) -> Floats:
        """Return Σ_B ω e², by domain, where ω = (1−π)/π². This treats the rows of B as independent.

        The square is multiplied out, so that the sum over the fit's rows is made once for all domains:

            Σ_B S ω u²  +  b' [Σ_B T ω h² x x'] b  −  2 b' Σ_B S ω h u x
        """
        fit = self.weighting.fit
        omega_u = self.weighting.omega * self.u
        if_alpha_were_known = self.weighting.domains.sum(omega_u * self.u)
        if fit is None:
            return if_alpha_were_known

        cross_total = self._cross_total(fit, omega_u)
        from_fit = inner(self.b, transform(fit.term_variance_in_b, self.b) - 2 * cross_total)
        return np.maximum(if_alpha_were_known + from_fit, 0.0)

    def _cross_total(self, fit: SelectionFit, omega_u: Floats) -> Floats:
        """Return Σ_B S ω h u x, by domain."""
        weighting = self.weighting
        if weighting.trimming:
            # Only u has the trimmed weight. The fit's term keeps 1/π, which cancels the π in h.
            one_minus_pi = weighting.odds / (1 + weighting.odds)
            return weighting.x_total(fit.data.link.times_k(one_minus_pi * weighting.inverse * self.u, weighting.odds))
        if fit.calibrated:
            return weighting.x_total(omega_u)
        # With h = π k, this is the total that b has already needed.
        return self._sensitivity_to_alpha

    def clustered_variance(self, clusters: Clusters, rows: Ints) -> Floats:
        """Return the variance, by domain, from the clusters' totals of √(1−π)/π · e. `rows` are the domains' in B."""
        domains = self.weighting.domains
        fit = self.weighting.fit
        weighted_u = (np.sqrt(self.weighting.omega) * self.u)[np.newaxis]
        if_alpha_were_known = clusters.covariances(rows, domains, weighted_u, [None])[:, 0, 0]
        if fit is None:
            return if_alpha_were_known

        fit_scores = fit.term_in_b(clusters)
        cross_covariance = clusters.cross_covariances(rows, domains, weighted_u, [None], fit_scores)[:, 0]
        from_fit = inner(self.b, transform(fit_scores.covariance, self.b) - 2 * cross_covariance)
        return np.maximum(if_alpha_were_known + from_fit, 0.0)

    def on_every_row(self, rows: Ints, size: int) -> Floats:
        """Return √(1−π)/π · e on all `size` rows of B, for a single domain whose positions in B are `rows`.

        The products of two such arrays sum to Sample B's part of the covariance of the two estimates.
        """
        weighted_scores = np.zeros(size)
        weighted_scores[rows] = np.sqrt(self.weighting.omega) * self.u

        fit = self.weighting.fit
        if fit is not None:
            pi = fit.pi_b
            weighted_scores[fit.data.rows.b] -= np.sqrt(1 - pi) / pi * fit.h(pi) * fit.data.x_b.dot(self.b[0])
        return weighted_scores


@dataclass(frozen=True)
class RegressionPart:
    """Sample B's part in the error of an estimator that uses B only to fit the outcome model's coefficients β."""

    fit: OutcomeFit
    gradient: Floats  # by domain, the estimate's derivative in β

    def variance(self) -> Floats:
        """Return g' V g, by domain, where g is the gradient and V is the sandwich covariance of β."""
        return inner(self.gradient, transform(self.fit.sandwich, self.gradient))

    def clustered_variance(self, clusters: Clusters, rows: Ints) -> Floats:
        """Return the same with the cluster-robust sandwich. It is over the fit's rows, so `rows` is not used."""
        fit = self.fit
        meat = clusters.covariance(fit.rows, fit.x.dense() * fit.scores, [None] * fit.x.width)
        bread_times_gradient = transform(fit.inverse_information, self.gradient)
        return inner(bread_times_gradient, transform(meat, bread_times_gradient))

    def on_every_row(self, rows: Ints, size: int) -> Floats:
        """Return the influence on a single domain's estimate, through β, of each of the `size` rows of B."""
        fit = self.fit
        influence = np.zeros(size)
        influence[fit.rows] = fit.scores * fit.x.dot(fit.inverse_information @ self.gradient[0])
        return influence


class FitTerm(NamedTuple):
    """What the error in a fit's coefficients adds to z: the fit's `scores_in_a`, times `coefficients`."""

    fit: SelectionFit | AnswerFit
    coefficients: Floats  # by domain


@dataclass(frozen=True)
class Score:
    """One estimator's values in some domains, with the scores from which their variances follow."""

    value: Floats  # by domain
    z: Floats  # on the domains' rows of A, without the fit's `term`
    in_b: PartInB | RegressionPart | None = None  # None if the estimator has no score on B

    # If the estimate is a ratio with the denominator Σ_A S d c, this is c on the domains' rows of A. Replicate
    # weights need it to compute the denominator again.
    counted: Floats | None = None

    # By domain, a variance that no score carries. It is counted in Sample B's part.
    further_variance: Floats | float = 0.0

    # The term of the model that predicts Sample A's missing answers, if the estimator uses one.
    answer_term: FitTerm | None = None

    # For an interval that is not symmetric: from the symmetric one's half-width, the lower and the upper limit.
    limits: Callable[[Floats], tuple[Floats, Floats]] | None = None

    # By domain, a remark on how the value was reached.
    note: Reasons | None = None

    @property
    def term(self) -> FitTerm | None:
        """Return the term that a fit adds to z, if any: the selection model's T h b'x, or else `answer_term`."""
        if isinstance(self.in_b, PartInB) and self.in_b.weighting.fit is not None:
            return FitTerm(self.in_b.weighting.fit, self.in_b.b)
        return self.answer_term

    def variance_in_b(self, clusters: Clusters | None, rows: Ints) -> Floats | float:
        """Return Sample B's part of the variance, by domain. `clusters` are B's, and `rows` are the domains' in B."""
        if self.in_b is None:
            return self.further_variance
        from_scores = self.in_b.variance() if clusters is None else self.in_b.clustered_variance(clusters, rows)
        return from_scores + self.further_variance

    def over(self, other: Score, a: Partition, denominators: Floats) -> Score:
        """Return the ratio of this estimate to `other`, by the delta method.

        The ratio's score is (this score − ratio · the other's score) / the other's value. The two estimates must
        share one weighting of B, or both be from Sample A alone. `a` divides the rows of A into domains, and
        `denominators` holds the other outcome's answers on those rows.
        """
        ratio = self.value / other.value
        z = (self.z - a.on_rows(ratio) * other.z) / a.on_rows(other.value)
        if not (isinstance(self.in_b, PartInB) and isinstance(other.in_b, PartInB)):
            return Score(ratio, z, counted=denominators)

        weighting = self.in_b.weighting
        b = weighting.domains
        u = (self.in_b.u - b.on_rows(ratio) * other.in_b.u) / b.on_rows(other.value)
        return Score(ratio, z, in_b=PartInB(weighting, u), counted=self.counted)
