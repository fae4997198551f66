"""The selection model π = link⁻¹(α'x), by pseudo-likelihood or by calibration."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Model, Rows
from surveyblend.estimators.designs.base import Design, SharedScores
from surveyblend.estimators.failures import NoSolution, Unavailable
from surveyblend.estimators.models.columns import Columns, independent_columns, level_at_fault
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, take
from surveyblend.estimators.numerics.families import BINOMIAL, POISSON
from surveyblend.estimators.numerics.links import LOGIT, Link
from surveyblend.estimators.numerics.newton import Solution, intercept_only, match_totals, score_and_step
from surveyblend.estimators.reasons import Code, because


@dataclass(frozen=True)
class FitData:
    """Both samples on the rows T, without the columns that are constant or aliased there."""

    design: Design
    rows: Rows
    columns: Columns
    d: Floats
    x_a: Matrix
    x_b: Matrix
    link: Link


def fit_data(design: Design, model: Model, rows: Rows, x_a: Matrix, x_b: Matrix, link: Link) -> FitData:
    for sample, positions in (("A", rows.a), ("B", rows.b)):
        if not len(positions):
            raise Unavailable(because(Code.TOO_FEW_ROWS_TO_FIT, f"no rows of Sample {sample} to fit on"))
    d = take(design.weights, rows.a)
    if fault := level_at_fault(model, rows, d):
        raise NoSolution(because(Code.NO_OVERLAP, f"among the rows fitted, {fault}"))
    if len(rows.b) >= d.sum():
        raise NoSolution(because(Code.NO_OVERLAP, "Sample B has as many rows as Sample A's weights total, or more"))
    kept = independent_columns(x_a.plain_gram)
    if len(kept) < x_a.width or len(independent_columns(x_b.plain_gram)) < x_b.width:
        kept = _shared_columns(model, x_a.plain_gram, x_b.plain_gram)
    return FitData(design, rows, Columns(model, kept), d, x_a.columns(kept), x_b.columns(kept), link)


def _shared_columns(model: Model, gram_a: Floats, gram_b: Floats) -> Ints:
    """Judged on both samples together. A column that only one of them can tell apart leaves no solution."""
    kept = independent_columns(gram_a + gram_b)
    for sample, gram in (("A", gram_a), ("B", gram_b)):
        informative = independent_columns(gram[kept][:, kept])
        if len(informative) < len(kept):
            name = model.names[np.delete(kept, informative)[0]]
            raise NoSolution(
                because(
                    Code.NO_OVERLAP, f"among the rows fitted, {name} is constant or aliased in Sample {sample} only"
                )
            )
    return kept


def flat_selection(data: FitData) -> Floats:
    """α for equal chances of selection."""
    return intercept_only(data.x_a, data.link.eta(len(data.x_b) / data.d.sum()))


def calibrate(x_b: Matrix, weights: Floats, totals: Floats, start: Floats, link: Link = LOGIT) -> Solution:
    """α for Σ_B w x/π = totals. For the logit, 1/π = 1 + exp(−α'x) makes it a log-linear problem in −α."""
    if link.name != LOGIT.name:
        x_b, (weights,) = x_b.collapse(weights)

        def equations(alpha: Floats) -> tuple[Floats, Floats]:
            odds = link.odds(x_b.dot(alpha))
            return x_b.total(weights * (1 + odds)) - totals, x_b.gram(link.times_k(weights * odds, odds))

        return score_and_step(x_b, equations, start)
    solution = match_totals(POISSON, x_b, weights, totals - x_b.total(weights), -start)
    return Solution(-solution.coefficients, solution.iterations)


@dataclass(frozen=True)
class SelectionFit:
    """A fit of α. Its uncertainty enters a score as the term T h b'x: h is π k, or 1 for a calibrated fit."""

    data: FitData
    alpha: Floats
    iterations: int
    calibrated: bool = False
    _term_in_b: list[SharedScores] = field(default_factory=list)

    def h(self, pi: Floats) -> Floats | float:
        return 1.0 if self.calibrated else self.data.link.times_k(pi, 1 / pi - 1)

    def pi(self, x: Matrix) -> Floats:
        return self.data.link.pi(x.dot(self.alpha))

    @cached_property
    def pi_b(self) -> Floats:
        return self.pi(self.data.x_b)

    @cached_property
    def inverse_information(self) -> Floats:
        """[Σ_B T (1−π)/π · k h x x']⁻¹."""
        odds = (1 - self.pi_b) / self.pi_b
        weights = self.data.link.times_k(odds * self.h(self.pi_b), odds)
        return np.asarray(np.linalg.inv(self.data.x_b.gram(weights)), dtype=float)

    def trimming(self, multiple: float) -> tuple[float, float]:
        """The largest weight 1/π to keep, and the factor that then restores their total."""
        weights = 1 / self.pi_b
        cap = multiple * float(np.median(weights))
        return cap, float(weights.sum() / np.minimum(weights, cap).sum())

    def weights(self, trim: float | None) -> Floats:
        cap, factor = self.trimming(trim) if trim else (np.inf, 1.0)
        return np.minimum(1 / self.pi_b, cap) * factor

    @cached_property
    def term_variance_in_b(self) -> Floats:
        """Σ_B T (1−π)/π² · h² x x'."""
        pi = self.pi_b
        return self.data.x_b.gram((1 - pi) * (self.h(pi) / pi) ** 2)

    @property
    def scores_in_a(self) -> tuple[Ints, Floats]:
        """T h x, and its rows."""
        x = self.data.x_a
        return self.data.rows.a, x.dense() * self.h(self.pi(x))

    @cached_property
    def term_in_a(self) -> SharedScores:
        """Those scores, prepared once for every domain that uses this fit."""
        return self.data.design.share(*self.scores_in_a)

    def term_in_b(self, clusters: Design) -> SharedScores:
        """The scores T √(1−π)/π · h x, over Sample B's clusters."""
        if not self._term_in_b:
            pi = self.pi_b
            scores = self.data.x_b.dense() * (np.sqrt(1 - pi) / pi * self.h(pi))
            self._term_in_b.append(clusters.share(self.data.rows.b, scores))
        return self._term_in_b[0]


def fit_pseudo_likelihood(data: FitData) -> SelectionFit:
    """Σ_A T d π k x = Σ_B T k x."""
    totals = data.x_b.total(np.ones(len(data.x_b)))
    try:
        if data.link.name == LOGIT.name:
            solution = match_totals(BINOMIAL, data.x_a, data.d, totals, flat_selection(data))
        else:
            solution = _under_another_link(data)
    except Unavailable:
        raise NoSolution(
            because(Code.NO_OVERLAP, "the selection model has no solution: the samples overlap too little")
        ) from None
    return SelectionFit(data, solution.coefficients, solution.iterations)


def _under_another_link(data: FitData) -> Solution:
    link, (x_a, (d,)), (x_b, (count,)) = data.link, data.x_a.collapse(data.d), data.x_b.collapse(np.ones(len(data.x_b)))

    def equations(alpha: Floats) -> tuple[Floats, Floats]:
        in_a, in_b = link.odds(x_a.dot(alpha)), link.odds(x_b.dot(alpha))
        expected = link.times_k(d / (1 + in_a), in_a)
        information = x_a.gram(link.times_k(expected * in_a / (1 + in_a), in_a))
        return x_b.total(link.times_k(count, in_b)) - x_a.total(expected), information

    return score_and_step(x_a, equations, flat_selection(data))


def fit_calibration(data: FitData, start: Floats) -> SelectionFit:
    """Σ_B T x/π = Σ_A T d x."""
    try:
        solution = calibrate(data.x_b, np.ones(len(data.x_b)), data.x_a.total(data.d), start, data.link)
    except Unavailable:
        raise NoSolution(
            because(Code.NO_OVERLAP, "Sample B cannot be calibrated to Sample A: the samples overlap too little")
        ) from None
    return SelectionFit(data, solution.coefficients, solution.iterations, calibrated=True)
