"""The outcome model fitted on Sample A's own answers, which predicts its missing ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.designs.base import Design, SharedScores
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.columns import Columns, independent_columns
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.numerics.newton import intercept_only, match_totals
from surveyblend.estimators.reasons import Code, because


@dataclass(frozen=True)
class AnswerFit:
    """Its uncertainty enters a score as the term T R r c'x, where R marks the answers."""

    design: Design
    family: Family
    rows: Ints  # with an answer
    columns: Columns
    x: Matrix
    y: Floats
    beta: Floats

    def predict(self, x: Matrix) -> Floats:
        """m for rows of the model's whole matrix."""
        return self.family.mean(x.dot(self.columns.widen(self.beta)))

    @cached_property
    def m(self) -> Floats:
        return self.family.mean(self.x.dot(self.beta))

    @cached_property
    def inverse_information(self) -> Floats:
        """[Σ_A T d R m' x x']⁻¹."""
        return np.asarray(np.linalg.inv(self.x.gram(self.design.weights[self.rows] * self.family.slope(self.m))))

    @property
    def scores_in_a(self) -> tuple[Ints, Floats]:
        return self.rows, self.x.dense() * (self.y - self.m)

    @cached_property
    def term_in_a(self) -> SharedScores:
        return self.design.share(*self.scores_in_a)


def fit_answers(design: Design, outcome: Outcome, rows: Ints) -> AnswerFit:
    """Σ_A T d R r x = 0, on the terms of both models. It must be able to predict for all of `rows`."""
    assert outcome.a is not None
    model, family, answering = outcome.joint_model, outcome.family, rows[~np.isnan(outcome.a[rows])]
    x, y, d = model.a.rows(answering), outcome.a[answering], design.weights[answering]
    kept = independent_columns(model.a.rows(rows).plain_gram)
    if len(y) <= 2 * len(kept):
        raise Unavailable(because(Code.TOO_FEW_ROWS_TO_FIT, "Sample A has too few answers to predict its missing ones"))
    x = x.columns(kept)
    if len(known := independent_columns(x.plain_gram)) < len(kept):
        name = model.names[np.delete(kept, known)[0]]
        raise Unavailable(
            because(
                Code.NO_OVERLAP, f"Sample A's answers say nothing of {name}, so its missing ones cannot be predicted"
            )
        )
    mean = float(d @ y / d.sum())
    if not family.low < mean < family.high:
        raise Unavailable(
            because(Code.CONSTANT_OUTCOME, "Sample A has no cases, or only cases, to predict its missing answers from")
        )
    start = intercept_only(x, family.link(mean))
    try:
        beta = match_totals(family, x, d, x.total(d * y), start).coefficients
    except Unavailable:  # separation: half an average answer for each column keeps the fit finite
        beta = match_totals(family, x, d, x.total(d * (y + (mean - y) * x.width / 2 / len(y))), start).coefficients
    return AnswerFit(design, family, answering, Columns(model, kept), x, y, beta)
