"""The selection model, which gives each row's chance π of being in Sample B, the nonprobability sample.

π is the inverse link of α'x, where x is the row's covariates. Sample A, with weights d, stands for the population. With
sums over the rows that are fitted, there are two ways to find the coefficients α:

    pseudo-likelihood    Σ_A d π k x = Σ_B k x
    calibration          Σ_B x/π = Σ_A d x

The factor k is π'/(π(1−π)), with π' the derivative of π in α'x. It is 1 for the logit link. The "odds" here are those
against selection, (1−π)/π.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Model, Rows
from surveyblend.estimators.designs.base import Design, ScoresOnRows, SharedScores
from surveyblend.estimators.failures import NoSolution, Unavailable
from surveyblend.estimators.models.columns import Columns, first_aliased_column, independent_columns
from surveyblend.estimators.models.levels_at_fault import level_without_overlap
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, take
from surveyblend.estimators.numerics.families import BINOMIAL, POISSON
from surveyblend.estimators.numerics.links import LOGIT, Link
from surveyblend.estimators.numerics.newton import (
    ScoringEquations,
    Solution,
    fisher_scoring,
    intercept_only,
    match_totals,
)
from surveyblend.estimators.reasons import Code, because

_B_FILLS_POPULATION = because(Code.NO_OVERLAP, "Sample B has as many rows as Sample A's weights total, or more")
_NO_PSEUDO_LIKELIHOOD = because(Code.NO_OVERLAP, "the selection model has no solution: the samples overlap too little")
_NO_CALIBRATION = because(Code.NO_OVERLAP, "Sample B cannot be calibrated to Sample A: the samples overlap too little")


@dataclass(frozen=True)
class FitData:
    """Both samples on the rows of one fit, without the columns that are constant or aliased there."""

    design: Design
    rows: Rows
    columns: Columns
    d: Floats
    x_a: Matrix
    x_b: Matrix
    link: Link


def fit_data(design: Design, model: Model, rows: Rows, x_a: Matrix, x_b: Matrix, link: Link) -> FitData:
    """Return the data for a fit, from the model's matrices on `rows`. Raise `Unavailable` if no α could fit them."""
    for sample, positions in (("A", rows.a), ("B", rows.b)):
        if not len(positions):
            raise Unavailable(because(Code.TOO_FEW_ROWS_TO_FIT, f"no rows of Sample {sample} to fit on"))

    d = take(design.weights, rows.a)
    fault = level_without_overlap(model, rows, d)
    if fault:
        raise NoSolution(because(Code.NO_OVERLAP, f"among the rows fitted, {fault}"))
    if len(rows.b) >= d.sum():
        raise NoSolution(_B_FILLS_POPULATION)

    kept = _columns_to_keep(model, x_a.plain_gram, x_b.plain_gram)
    return FitData(design, rows, Columns(model, kept), d, x_a.columns(kept), x_b.columns(kept), link)


def _columns_to_keep(model: Model, gram_a: Floats, gram_b: Floats) -> Ints:
    """Return the columns that are independent in both samples together, given each sample's Σ x x'.

    If one of those is aliased in a single sample, the equations have no root, and this raises `NoSolution`.
    """
    if first_aliased_column(gram_a) is None and first_aliased_column(gram_b) is None:
        return np.arange(len(gram_a))

    kept = independent_columns(gram_a + gram_b)
    for sample, gram in (("A", gram_a), ("B", gram_b)):
        aliased = first_aliased_column(gram[kept][:, kept])
        if aliased is not None:
            name = model.names[kept[aliased]]
            text = f"among the rows fitted, {name} is constant or aliased in Sample {sample} only"
            raise NoSolution(because(Code.NO_OVERLAP, text))
    return kept


class Trimming(NamedTuple):
    """How to trim Sample B's weights 1/π."""

    cap: float  # the largest weight to keep
    factor: float  # multiplies the capped weights, which restores their total


@dataclass(frozen=True)
class SelectionFit:
    """A fit of α.

    Its uncertainty enters an estimator's variance through a term h b'x on the rows fitted, which is added to the
    estimator's score in A and taken from its score in B. The estimator supplies the coefficients b. The factor h is
    π k under pseudo-likelihood, and 1 under calibration.
    """

    data: FitData
    alpha: Floats
    iterations: int
    calibrated: bool = False
    _cached_term_in_b: list[SharedScores] = field(default_factory=list)  # a list, as the class is frozen

    def pi(self, x: Matrix) -> Floats:
        """Return π for any rows. `x` has only the columns that this fit keeps."""
        return self.data.link.pi(x.dot(self.alpha))

    @cached_property
    def pi_b(self) -> Floats:
        """Return π on the fitted rows of B."""
        return self.pi(self.data.x_b)

    def h(self, pi: Floats) -> Floats | float:
        """Return h for rows with these chances."""
        if self.calibrated:
            return 1.0
        return self.data.link.times_k(pi, odds=1 / pi - 1)

    def trimming(self, multiple: float) -> Trimming:
        """Return the trimming that caps the fitted rows' weights at this multiple of their median."""
        weights = 1 / self.pi_b
        cap = multiple * float(np.median(weights))
        return Trimming(cap, factor=float(weights.sum() / np.minimum(weights, cap).sum()))

    def weights(self, trim: float | None) -> Floats:
        """Return 1/π on the fitted rows of B, trimmed at `trim` times the median if that is given."""
        weights = 1 / self.pi_b
        if not trim:
            return weights
        trimming = self.trimming(trim)
        return np.minimum(weights, trimming.cap) * trimming.factor

    @cached_property
    def inverse_information(self) -> Floats:
        """Return [Σ_B (1−π)/π · k h x x']⁻¹, from which an estimator gets its b."""
        odds = (1 - self.pi_b) / self.pi_b
        weights = self.data.link.times_k(odds * self.h(self.pi_b), odds)
        return np.asarray(np.linalg.inv(self.data.x_b.gram(weights)), dtype=float)

    @property
    def scores_in_a(self) -> ScoresOnRows:
        """Return h x on the fitted rows of A, which is one score for each column."""
        x_a = self.data.x_a
        return ScoresOnRows(self.data.rows.a, x_a.dense() * self.h(self.pi(x_a)))

    @cached_property
    def term_in_a(self) -> SharedScores:
        """Return `scores_in_a`, prepared once for every domain that uses this fit."""
        return self.data.design.share(*self.scores_in_a)

    @cached_property
    def term_variance_in_b(self) -> Floats:
        """Return Σ_B (1−π)/π² · h² x x', the covariance of the scores h x when the rows of B are independent."""
        pi = self.pi_b
        return self.data.x_b.gram((1 - pi) * (self.h(pi) / pi) ** 2)

    def term_in_b(self, clusters: Design) -> SharedScores:
        """Return the scores √(1−π)/π · h x, prepared once over Sample B's clusters, which must not change."""
        if not self._cached_term_in_b:
            pi = self.pi_b
            scores = self.data.x_b.dense() * (np.sqrt(1 - pi) / pi * self.h(pi))
            self._cached_term_in_b.append(clusters.share(self.data.rows.b, scores))
        return self._cached_term_in_b[0]


def flat_selection(data: FitData) -> Floats:
    """Return the α that gives every row the same chance: the size of B over that of the population."""
    chance = len(data.x_b) / data.d.sum()
    return intercept_only(data.x_a, data.link.eta(chance))


def fit_pseudo_likelihood(data: FitData) -> SelectionFit:
    """Return the fit for which Σ_A d π k x = Σ_B k x. Raise `NoSolution` if none is found."""
    try:
        if data.link.is_logit:
            totals_in_b = data.x_b.total(np.ones(len(data.x_b)))
            solution = match_totals(BINOMIAL, data.x_a, data.d, totals_in_b, start=flat_selection(data))
        else:
            solution = _pseudo_likelihood_by_scoring(data)
    except Unavailable:
        raise NoSolution(_NO_PSEUDO_LIKELIHOOD) from None
    return SelectionFit(data, solution.coefficients, solution.iterations)


def _pseudo_likelihood_by_scoring(data: FitData) -> Solution:
    link = data.link
    a = data.x_a.collapse(data.d)
    b = data.x_b.collapse(np.ones(len(data.x_b)))

    def equations_at(alpha: Floats) -> ScoringEquations:
        odds_a = link.odds(a.x.dot(alpha))
        odds_b = link.odds(b.x.dot(alpha))
        d_pi_k = link.times_k(a.weights / (1 + odds_a), odds_a)
        observed_totals = b.x.total(link.times_k(b.weights, odds_b))
        information_weights = link.times_k(d_pi_k * odds_a / (1 + odds_a), odds_a)  # d π (1−π) k²
        return ScoringEquations(values=observed_totals - a.x.total(d_pi_k), information=a.x.gram(information_weights))

    return fisher_scoring(a.x, equations_at, start=flat_selection(data))


def fit_calibration(data: FitData, start: Floats) -> SelectionFit:
    """Return the fit for which Σ_B x/π = Σ_A d x, searching from the α `start`. Raise `NoSolution` if none is found."""
    totals_in_a = data.x_a.total(data.d)
    try:
        solution = calibrate(data.x_b, np.ones(len(data.x_b)), totals_in_a, start, data.link)
    except Unavailable:
        raise NoSolution(_NO_CALIBRATION) from None
    return SelectionFit(data, solution.coefficients, solution.iterations, calibrated=True)


def calibrate(x_b: Matrix, weights: Floats, totals: Floats, start: Floats, link: Link = LOGIT) -> Solution:
    """Return the α for which Σ_B w x/π = totals, where w is a row's entry in `weights`."""
    if not link.is_logit:
        return _calibrate_by_scoring(x_b, weights, totals, start, link)

    # Here 1/π = 1 + exp(−α'x), so the equations are Σ w exp(−α'x) x = totals − Σ w x: a log-linear problem in −α.
    negated = match_totals(POISSON, x_b, weights, totals - x_b.total(weights), -start)
    return Solution(-negated.coefficients, negated.iterations)


def _calibrate_by_scoring(x_b: Matrix, weights: Floats, totals: Floats, start: Floats, link: Link) -> Solution:
    b = x_b.collapse(weights)

    def equations_at(alpha: Floats) -> ScoringEquations:
        odds = link.odds(b.x.dot(alpha))
        return ScoringEquations(
            values=b.x.total(b.weights * (1 + odds)) - totals,
            information=b.x.gram(link.times_k(b.weights * odds, odds)),
        )

    return fisher_scoring(b.x, equations_at, start)
