"""Makes each fit once, and hands it to every cell that can share it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from copy import copy
from typing import Any, TypeVar, cast

import numpy as np

from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows
from surveyblend.estimators.designs.clustering import clustering_effect
from surveyblend.estimators.failures import NEEDS_CELLS, Unavailable
from surveyblend.estimators.models.answers import AnswerFit, fit_answers
from surveyblend.estimators.models.learners import learn_outcome, learn_weights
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

Made = TypeVar("Made")


class Fits:
    """A store of fits. A child sees its parent's and keeps its own apart, so they are freed with their domain."""

    def __init__(self, analysis: Analysis, parent: Fits | None = None) -> None:
        self.analysis = analysis
        self._inherited: dict[Hashable, Any] = parent._made if parent else {}
        self._made: dict[Hashable, Any] = {}

    def in_wave(self, label: str) -> Fits:
        """The same store, seen from one wave."""
        if (view := self.analysis.in_wave(label)) is self.analysis:
            return self
        fits = copy(self)
        fits.analysis = view
        return fits

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        store = self._inherited if key in self._inherited else self._made
        if key not in store:
            try:
                store[key] = make()
            except Unavailable as failure:
                store[key] = failure.with_traceback(None)
        if isinstance(store[key], Unavailable):
            raise type(store[key])(*store[key].args)
        return cast(Made, store[key])

    def answered(self, rows: Rows, outcome: Outcome) -> Rows:
        """A row of B with no answer is not in B for that outcome, nor is a row of A that it does not describe."""
        if not outcome.gaps:
            return rows
        key = f"{rows.key}, answering {outcome.gaps}"

        def make() -> Rows:
            a = rows.a if outcome.among_a is None else rows.a[outcome.among_a[rows.a] == 1]
            return Rows(key, a, rows.b[~np.isnan(take(outcome.b, rows.b))])

        return self.once(("rows", key), make)

    def matrices(self, model: Model, rows: Rows) -> tuple[Matrix, Matrix]:
        return self.once(("x", model.formula, rows.key), lambda: (model.a.rows(rows.a), model.b.rows(rows.b)))

    def data(self, model: Model, rows: Rows) -> FitData:
        design, key = self.analysis.design, ("data", model.formula, rows.key)
        return self.once(
            key, lambda: fit_data(design, model, rows, *self.matrices(model, rows), self.analysis.settings.link)
        )

    def selection(self, model: Model, rows: Rows) -> SelectionFit:
        if self.analysis.margins_only:
            raise Unavailable(NEEDS_CELLS)
        return self.once(("selection", model.formula, rows.key), lambda: fit_pseudo_likelihood(self.data(model, rows)))

    def selection_model(self, outcome: Outcome | None) -> Model:
        return (outcome and outcome.selection) or self.analysis.selection_model

    def weighting(self, rows: Rows, outcome: Outcome | None = None) -> SelectionFit:
        """The fit that gives Sample B its weights: by pseudo-likelihood, or by calibration if that is all there is."""
        fit = self.calibration if self.analysis.margins_only else self.selection
        return fit(self.selection_model(outcome), rows)

    def selection_start(self, model: Model, rows: Rows) -> Floats:
        """The pseudo-likelihood α if there is one: other equations may have a root where it has none."""
        try:
            return self.selection(model, rows).alpha
        except Unavailable:
            return flat_selection(self.data(model, rows))

    def calibration(self, model: Model, rows: Rows) -> SelectionFit:
        return self.once(
            ("calibration", model.formula, rows.key),
            lambda: fit_calibration(self.data(model, rows), self.selection_start(model, rows)),
        )

    def outcome(self, outcome: Outcome, rows: Rows) -> OutcomeFit:
        return self.once(("outcome", outcome.name, rows.key), lambda: fit_outcome(outcome, rows.b))

    def answers(self, outcome: Outcome, rows: Rows) -> AnswerFit:
        return self.once(
            ("answers", outcome.name, rows.key), lambda: fit_answers(self.analysis.design, outcome, rows.a)
        )

    def learned_outcome(self, outcome: Outcome, rows: Rows) -> tuple[Floats, Floats]:
        """m out of fold, on every row of A and of B."""
        return self.once(("learned", outcome.name, rows.key), lambda: learn_outcome(self.analysis, outcome, rows))

    def learned_weights(self, outcome: Outcome, rows: Rows) -> Floats:
        """1/π out of fold, on every row of B."""
        model = outcome.joint_model
        return self.once(
            ("learned weights", model.formula, rows.key), lambda: learn_weights(self.analysis, model, rows)
        )

    def made_outcome(self, outcome: Outcome, rows: Rows) -> OutcomeFit | None:
        """The outcome fit on these rows, only if it is there already."""
        key = ("outcome", outcome.name, rows.key)
        fit = self._inherited.get(key, self._made.get(key))
        return fit if isinstance(fit, OutcomeFit) else None

    @property
    def design_df(self) -> float:
        """Of the whole of Sample A; 0 if it has none."""
        design, rows = self.analysis.design, self.analysis.everyone.a
        try:
            return self.once(
                ("degrees of freedom", self.analysis.everyone.key), lambda: design.degrees_of_freedom(rows)
            )
        except Unavailable:
            return 0.0

    def kappa(self, outcome: Outcome, y_a: Floats) -> float:
        def make() -> float:
            everyone = self.answered(self.analysis.everyone, outcome)
            rows = everyone.a[~np.isnan(y_a[everyone.a])]
            try:
                m = self.outcome(outcome, everyone).predict(outcome.model.a.rows(rows))
            except Unavailable:
                m = np.zeros(len(rows))
            return clustering_effect(self.analysis.design, rows, y_a[rows] - m)

        return self.once(("kappa", outcome.name, self.analysis.everyone.key), make)

    def kappa_b(self, outcome: Outcome) -> float:
        if (clusters := self.analysis.clusters_b) is None:
            return 1.0

        def make() -> float:
            everyone = self.answered(self.analysis.everyone, outcome)
            r = outcome.b[everyone.b] - outcome.b[everyone.b].mean()
            with suppress(Unavailable):
                r = outcome.b[everyone.b] - self.outcome(outcome, everyone).m
            with suppress(Unavailable):
                pi = self.weighting(everyone, outcome).pi_b
                r = (r - np.average(r, weights=1 / pi)) / pi
            return clustering_effect(clusters, everyone.b, r)

        return self.once(("kappa of B", outcome.name, self.analysis.everyone.key), make)

    def skewness(self, outcome: Outcome) -> float:
        """In the whole of either sample, so that no cell is judged by its own luck."""
        everyone = self.analysis.everyone

        def make() -> float:
            in_b = skewness(take(outcome.b, everyone.b))
            return in_b if outcome.a is None else max(in_b, skewness(outcome.a[everyone.a]))

        return self.once(("skewness", outcome.name, everyone.key), make)
