"""The store of fits. It makes each fit once, and hands it to every outcome and domain that can share it.

A fit is identified by its kind, by its model's formula or its outcome's name, and by the key of its rows. Asking for a
fit that cannot be made raises `Unavailable`. The store remembers that too, and does not try again.

A is the probability sample, and B the nonprobability sample. The selection model gives a row's chance π of being in B,
from coefficients α. The outcome model gives its mean m.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from copy import copy
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows
from surveyblend.estimators.designs.clustering import Clusters, clustering_effect
from surveyblend.estimators.failures import NEEDS_CELLS, Unavailable
from surveyblend.estimators.models.answers import AnswerFit, fit_answers
from surveyblend.estimators.models.learners import LearnedMeans, learn_outcome, learn_weights
from surveyblend.estimators.models.outcome import OutcomeFit, fit_outcome
from surveyblend.estimators.models.selection import (
    FitData,
    SelectionFit,
    fit_calibration,
    fit_data,
    fit_pseudo_likelihood,
    flat_selection,
)
from surveyblend.estimators.numerics.arrays import Floats, Matrix, take
from surveyblend.estimators.numerics.skewness import skewness

Stored = TypeVar("Stored")


class Matrices(NamedTuple):
    """A model's matrix on some rows of each sample."""

    a: Matrix
    b: Matrix


class Fits:
    """The fits of one analysis.

    A store with a `parent` also sees the fits that the parent has made, but keeps its new ones apart. Domains are
    estimated in such stores, so that a domain's own fits are freed once it is done.
    """

    def __init__(self, analysis: Analysis, parent: Fits | None = None) -> None:
        self.analysis = analysis
        self._inherited: dict[Hashable, Any] = {} if parent is None else parent._stored
        self._stored: dict[Hashable, Any] = {}

    def in_wave(self, label: str) -> Fits:
        """Return a view of this store whose `analysis` is one wave. The two have all of their fits in common."""
        wave_analysis = self.analysis.in_wave(label)
        if wave_analysis is self.analysis:
            return self
        view = copy(self)
        view.analysis = wave_analysis
        return view

    def once(self, key: Hashable, make: Callable[[], Stored]) -> Stored:
        """Return what `make` gives, or raise its `Unavailable`, calling it only the first time for each key."""
        store = self._inherited if key in self._inherited else self._stored
        if key not in store:
            try:
                store[key] = make()
            except Unavailable as failure:
                store[key] = failure.with_traceback(None)  # a traceback would keep the fit's arrays alive

        value = store[key]
        if isinstance(value, Unavailable):
            raise type(value)(*value.args)  # a copy, so that the stored one gains no traceback
        return cast(Stored, value)

    # Rows and their covariates

    def rows_for(self, rows: Rows, outcome: Outcome) -> Rows:
        """Return those of the rows that count for this outcome.

        A row of B with no answer does not count, nor does a row of A that the outcome does not describe. A row of A
        that merely lacks an answer stays, since it still serves the fits.
        """
        if not outcome.rows_key:
            return rows
        key = f"{rows.key}, answering {outcome.rows_key}"

        def make() -> Rows:
            rows_a = rows.a if outcome.eligible_in_a is None else rows.a[outcome.eligible_in_a[rows.a] == 1]
            rows_b = rows.b[~np.isnan(take(outcome.b, rows.b))]
            return Rows(key, rows_a, rows_b)

        return self.once(("rows", key), make)

    def matrices(self, model: Model, rows: Rows) -> Matrices:
        """Return the model's matrices on these rows, with all of its columns."""
        key = ("x", model.formula, rows.key)
        return self.once(key, lambda: Matrices(model.a.rows(rows.a), model.b.rows(rows.b)))

    def data(self, model: Model, rows: Rows) -> FitData:
        """Return both samples on these rows, checked and ready for any fit of α."""

        def make() -> FitData:
            x_a, x_b = self.matrices(model, rows)
            return fit_data(self.analysis.design, model, rows, x_a, x_b, self.analysis.settings.link)

        return self.once(("data", model.formula, rows.key), make)

    # The selection model

    def selection_model(self, outcome: Outcome | None) -> Model:
        """Return the outcome's own selection model if it has one, and otherwise the analysis's."""
        if outcome is not None and outcome.own_selection_model is not None:
            return outcome.own_selection_model
        return self.analysis.selection_model

    def selection(self, model: Model, rows: Rows) -> SelectionFit:
        """Return the selection model fitted by pseudo-likelihood, which population margins cannot support."""
        if self.analysis.margins_only:
            raise Unavailable(NEEDS_CELLS)
        key = ("selection", model.formula, rows.key)
        return self.once(key, lambda: fit_pseudo_likelihood(self.data(model, rows)))

    def calibration(self, model: Model, rows: Rows) -> SelectionFit:
        """Return the selection model fitted by calibration."""
        key = ("calibration", model.formula, rows.key)
        return self.once(key, lambda: fit_calibration(self.data(model, rows), self.selection_start(model, rows)))

    def selection_start(self, model: Model, rows: Rows) -> Floats:
        """Return an α from which to solve other equations: the pseudo-likelihood's, or else one with no slopes.

        Other equations may have a root even where the pseudo-likelihood has none.
        """
        try:
            return self.selection(model, rows).alpha
        except Unavailable:
            return flat_selection(self.data(model, rows))

    def weighting(self, rows: Rows, outcome: Outcome | None = None) -> SelectionFit:
        """Return the fit that gives Sample B its weights: by pseudo-likelihood, or with margins by calibration."""
        model = self.selection_model(outcome)
        if self.analysis.margins_only:
            return self.calibration(model, rows)
        return self.selection(model, rows)

    # The outcome model

    def outcome(self, outcome: Outcome, rows: Rows) -> OutcomeFit:
        """Return the outcome model fitted on these rows of B."""
        return self.once(("outcome", outcome.name, rows.key), lambda: fit_outcome(outcome, rows.b))

    def stored_outcome_fit(self, outcome: Outcome, rows: Rows) -> OutcomeFit | None:
        """Return that same fit if it has already been made; None if it has not, or if it failed."""
        key = ("outcome", outcome.name, rows.key)
        fit = self._inherited.get(key, self._stored.get(key))
        return fit if isinstance(fit, OutcomeFit) else None

    def answer_fit(self, outcome: Outcome, rows: Rows) -> AnswerFit:
        """Return the model, fitted on the answers in these rows of A, that predicts their missing ones."""
        key = ("answers", outcome.name, rows.key)
        return self.once(key, lambda: fit_answers(self.analysis.design, outcome, rows.a))

    # Cross-fitted learners

    def learned_outcome(self, outcome: Outcome, rows: Rows) -> LearnedMeans:
        """Return the learners' m on every row of A and of B; NaN outside `rows`."""
        key = ("learned", outcome.name, rows.key)
        return self.once(key, lambda: learn_outcome(self.analysis, outcome, rows))

    def learned_weights(self, outcome: Outcome, rows: Rows) -> Floats:
        """Return the learners' 1/π on every row of B; NaN outside `rows`."""
        model = outcome.joint_model
        key = ("learned weights", model.formula, rows.key)
        return self.once(key, lambda: learn_weights(self.analysis, model, rows))

    # Measures of the whole sample, which serve every domain

    @property
    def design_df(self) -> float:
        """Return the degrees of freedom of the whole of Sample A; 0 if it has none."""
        everyone = self.analysis.everyone
        key = ("degrees of freedom", everyone.key)
        try:
            return self.once(key, lambda: self.analysis.design.degrees_of_freedom(everyone.a))
        except Unavailable:
            return 0.0

    def clustering_effect_a(self, outcome: Outcome, y_a: Floats) -> float:
        """Return the factor by which clustering inflates the outcome's variance in A. `y_a` is the outcome's `a`."""
        key = ("kappa", outcome.name, self.analysis.everyone.key)
        return self.once(key, lambda: self._clustering_effect_in_a(outcome, y_a))

    def _clustering_effect_in_a(self, outcome: Outcome, y_a: Floats) -> float:
        """Measure it on the outcome model's residuals, or on the answers themselves if that model has no fit."""
        everyone = self.rows_for(self.analysis.everyone, outcome)
        answering = everyone.a[~np.isnan(y_a[everyone.a])]
        try:
            m = self.outcome(outcome, everyone).predict(outcome.model.a.rows(answering))
        except Unavailable:
            m = np.zeros(len(answering))
        return clustering_effect(self.analysis.design, answering, y_a[answering] - m)

    def clustering_effect_b(self, outcome: Outcome) -> float:
        """Return the factor by which clustering inflates the outcome's variance in B; 1 if B has no clusters."""
        clusters = self.analysis.clusters_b
        if clusters is None:
            return 1.0
        key = ("kappa of B", outcome.name, self.analysis.everyone.key)
        return self.once(key, lambda: self._clustering_effect_in_b(outcome, clusters))

    def _clustering_effect_in_b(self, outcome: Outcome, clusters: Clusters) -> float:
        """Measure it on the outcome model's residuals, weighted by 1/π, and do without whichever model has no fit."""
        everyone = self.rows_for(self.analysis.everyone, outcome)
        y = outcome.b[everyone.b]
        try:
            residuals = y - self.outcome(outcome, everyone).m
        except Unavailable:
            residuals = y - y.mean()

        try:
            pi = self.weighting(everyone, outcome).pi_b
        except Unavailable:
            return clustering_effect(clusters, everyone.b, residuals)
        centred = residuals - np.average(residuals, weights=1 / pi)
        return clustering_effect(clusters, everyone.b, centred / pi)

    def skewness(self, outcome: Outcome) -> float:
        """Return the larger of the outcome's skewness in the two whole samples, so no domain is judged by its luck."""
        everyone = self.analysis.everyone

        def make() -> float:
            in_b = skewness(take(outcome.b, everyone.b))
            if outcome.a is None:
                return in_b
            return max(in_b, skewness(outcome.a[everyone.a]))

        return self.once(("skewness", outcome.name, everyone.key), make)
