"""The selection model π = expit(α'x), by pseudo-likelihood or by calibration."""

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
from surveyblend.estimators.numerics.newton import Solution, intercept_only, match_totals


@dataclass(frozen=True)
class FitData:
    """Both samples on the rows T, without the columns that are constant or aliased there."""

    design: Design
    rows: Rows
    columns: Columns
    d: Floats
    x_a: Matrix
    x_b: Matrix


def fit_data(design: Design, model: Model, rows: Rows, x_a: Matrix, x_b: Matrix) -> FitData:
    for sample, positions in (("A", rows.a), ("B", rows.b)):
        if not len(positions):
            raise Unavailable(f"no rows of Sample {sample} to fit on")
    d = take(design.weights, rows.a)
    if fault := level_at_fault(model, rows, d):
        raise NoSolution(f"among the rows fitted, {fault}")
    if len(rows.b) >= d.sum():
        raise NoSolution("Sample B has as many rows as Sample A's weights total, or more")
    kept = independent_columns(x_a.plain_gram)
    if len(kept) < x_a.width or len(independent_columns(x_b.plain_gram)) < x_b.width:
        kept = _shared_columns(model, x_a.plain_gram, x_b.plain_gram)
    return FitData(design, rows, Columns(model, kept), d, x_a.columns(kept), x_b.columns(kept))


def _shared_columns(model: Model, gram_a: Floats, gram_b: Floats) -> Ints:
    """Judged on both samples together. A column that only one of them can tell apart leaves no solution."""
    kept = independent_columns(gram_a + gram_b)
    for sample, gram in (("A", gram_a), ("B", gram_b)):
        informative = independent_columns(gram[kept][:, kept])
        if len(informative) < len(kept):
            name = model.names[np.delete(kept, informative)[0]]
            raise NoSolution(f"among the rows fitted, {name} is constant or aliased in Sample {sample} only")
    return kept


def flat_selection(data: FitData) -> Floats:
    """α for equal chances of selection."""
    return intercept_only(data.x_a, BINOMIAL.link(len(data.x_b) / data.d.sum()))


def calibrate(x_b: Matrix, weights: Floats, totals: Floats, start: Floats) -> Solution:
    """α for Σ_B w x/π = totals. As 1/π = 1 + exp(−α'x), this is a log-linear problem in −α."""
    solution = match_totals(POISSON, x_b, weights, totals - x_b.total(weights), -start)
    return Solution(-solution.coefficients, solution.iterations)


@dataclass(frozen=True)
class SelectionFit:
    """A fit of α. Its uncertainty enters a score as the term T h b'x: h is π, or 1 for a calibrated fit."""

    data: FitData
    alpha: Floats
    iterations: int
    calibrated: bool = False
    _term_in_b: list[SharedScores] = field(default_factory=list)

    def h(self, pi: Floats) -> Floats | float:
        return 1.0 if self.calibrated else pi

    def pi(self, x: Matrix) -> Floats:
        return BINOMIAL.mean(x.dot(self.alpha))

    @cached_property
    def pi_b(self) -> Floats:
        return self.pi(self.data.x_b)

    @cached_property
    def inverse_information(self) -> Floats:
        """[Σ_B T (1−π)/π · h x x']⁻¹."""
        pi = self.pi_b
        return np.asarray(np.linalg.inv(self.data.x_b.gram((1 - pi) / pi * self.h(pi))), dtype=float)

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
    """Σ_A T d π x = Σ_B T x."""
    totals = data.x_b.total(np.ones(len(data.x_b)))
    try:
        solution = match_totals(BINOMIAL, data.x_a, data.d, totals, flat_selection(data))
    except Unavailable:
        raise NoSolution("the selection model has no solution: the samples overlap too little") from None
    return SelectionFit(data, solution.coefficients, solution.iterations)


def fit_calibration(data: FitData, start: Floats) -> SelectionFit:
    """Σ_B T x/π = Σ_A T d x."""
    try:
        solution = calibrate(data.x_b, np.ones(len(data.x_b)), data.x_a.total(data.d), start)
    except Unavailable:
        raise NoSolution("Sample B cannot be calibrated to Sample A: the samples overlap too little") from None
    return SelectionFit(data, solution.coefficients, solution.iterations, calibrated=True)
