"""The outcome model fitted on Sample A's own answers, which predicts its missing ones.

It serves an outcome whose answers in Sample A, the probability sample, are missing at random. Its coefficients β solve

    Σ_A T d R r x = 0

where T marks the rows of the fit, d is a row's weight, R marks the rows with an answer, and x holds the covariates.
m is the model's mean, m' its derivative in x'β, and r = y − m the residual.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.designs.base import Design, ScoresOnRows, SharedScores
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.columns import Columns, first_aliased_column, independent_columns
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.numerics.newton import intercept_only, match_totals
from surveyblend.estimators.reasons import Code, because

_ANSWERS_PER_COLUMN = 2  # a fit needs more than this

_TOO_FEW_ANSWERS = because(Code.TOO_FEW_ROWS_TO_FIT, "Sample A has too few answers to predict its missing ones")
_ANSWERS_AT_ONE_LIMIT = because(
    Code.CONSTANT_OUTCOME, "Sample A has no cases, or only cases, to predict its missing answers from"
)


@dataclass(frozen=True)
class AnswerFit:
    """A fit of β. Its uncertainty adds the term T R r c'x to an estimator's score; the estimator supplies c."""

    design: Design
    family: Family
    rows: Ints  # the rows of A that were fitted, all of which have an answer
    columns: Columns
    x: Matrix  # on those rows, with only the columns kept
    y: Floats
    beta: Floats

    def predict(self, x: Matrix) -> Floats:
        """Return m for any rows. `x` has all of the model's columns, even those that this fit dropped."""
        return self.family.mean(x.dot(self.columns.widen(self.beta)))

    @cached_property
    def m(self) -> Floats:
        """Return m on the rows that were fitted."""
        return self.family.mean(self.x.dot(self.beta))

    @cached_property
    def inverse_information(self) -> Floats:
        """Return [Σ_A T d R m' x x']⁻¹."""
        d = self.design.weights[self.rows]
        information = self.x.gram(d * self.family.slope(self.m))
        return np.asarray(np.linalg.inv(information))

    @property
    def scores_in_a(self) -> ScoresOnRows:
        """Return r x on the rows that were fitted, which is one score for each column."""
        return ScoresOnRows(self.rows, self.x.dense() * (self.y - self.m))

    @cached_property
    def term_in_a(self) -> SharedScores:
        """Return `scores_in_a`, prepared once for every domain that uses this fit."""
        return self.design.share(*self.scores_in_a)


def fit_answers(design: Design, outcome: Outcome, rows: Ints) -> AnswerFit:
    """Return the fit on those of A's `rows` that have an answer, with the terms of the selection and outcome models.

    Raise `Unavailable` unless the fit can predict for all of `rows`.
    """
    assert outcome.a is not None
    model = outcome.joint_model
    family = outcome.family
    answering = rows[~np.isnan(outcome.a[rows])]
    y = outcome.a[answering]
    d = design.weights[answering]

    kept = independent_columns(model.a.rows(rows).plain_gram)
    if len(y) <= _ANSWERS_PER_COLUMN * len(kept):
        raise Unavailable(_TOO_FEW_ANSWERS)

    x = model.a.rows(answering).columns(kept)
    unknown = first_aliased_column(x.plain_gram)
    if unknown is not None:
        name = model.names[kept[unknown]]
        text = f"Sample A's answers say nothing of {name}, so its missing ones cannot be predicted"
        raise Unavailable(because(Code.NO_OVERLAP, text))

    beta = _weighted_coefficients(family, x, d, y)
    return AnswerFit(design, family, rows=answering, columns=Columns(model, kept), x=x, y=y, beta=beta)


def _weighted_coefficients(family: Family, x: Matrix, d: Floats, y: Floats) -> Floats:
    """Return the β for which Σ d (y − m) x = 0, or a slightly shrunken one under separation."""
    mean = float(d @ y / d.sum())
    if not family.low < mean < family.high:
        raise Unavailable(_ANSWERS_AT_ONE_LIMIT)

    start = intercept_only(x, family.link(mean))
    try:
        return match_totals(family, x, d, x.total(d * y), start).coefficients
    except Unavailable:
        # Separation. Mixing in half an average answer for each column keeps the fit finite.
        shrunken_y = y + (mean - y) * x.width / 2 / len(y)
        return match_totals(family, x, d, x.total(d * shrunken_y), start).coefficients
