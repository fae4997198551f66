"""The direct estimators, which use the probability sample A alone: Horvitz and Thompson's (`HT`) and Hájek's.

    HT = Σ w y / N          Hajek = Σ w y / Σ w

The sums run over a domain's rows of A, and N is its known size. w is the weight of the answer y. It is the design
weight d times `cells.answer_factors`, which is 1 for an answer and 0 for a blank, unless the outcome has weights of its
own. Each estimator gives a score z on the rows, such that its variance is the design's variance of Σ d z.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.failures import TOO_FEW_ANSWERS_IN_A
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.grouping import DegreesOfFreedom, degrees_of_freedom
from surveyblend.estimators.linearisation.scores import FitTerm, Score, covariate_totals
from surveyblend.estimators.numerics.arrays import Floats, joined, transform
from surveyblend.estimators.reasons import Code, Reasons, because, first_given, is_given, reason_where, same_reason

# If more than this share of a domain's rows have no answer, `Hajek` gets a remark.
MUCH_MISSING = 0.1


def horvitz_thompson(cells: Cells) -> Score:
    """Return `HT`, whose score is z = (w/d) y / N."""
    y = cells.answer_factors * cells.y_a
    value = cells.a.sum(cells.d * y) / cells.size
    return Score(value, z=y / cells.a.on_rows(cells.size))


def hajek(cells: Cells) -> Score:
    """Return `Hajek`, whose score is z = (w/d) (y − Hajek) / Σ w.

    If the study says that answers are missing at random, the blanks are predicted instead of being left out.
    """
    if cells.outcome.at_random:
        return _hajek_with_predicted_blanks(cells)

    weights = cells.d * cells.answer_factors
    total_weight = cells.a.sum(weights)
    value = cells.a.sum(weights * cells.y_a) / total_weight
    z = cells.answer_factors * (cells.y_a - cells.a.on_rows(value)) / cells.a.on_rows(total_weight)
    return Score(value, z, counted=cells.answer_factors)


def _hajek_with_predicted_blanks(cells: Cells) -> Score:
    """Return Σ d (R y + (1−R) m) / N_A, where R marks the answers and N_A = Σ d.

    m is the prediction from the covariates x, by a model fitted on Sample A's answers, and m' is its derivative in the
    linear predictor. On the rows of that fit, its error adds R (y − m) c'x to the score, with

        c = [Σ d R m' x x', over the fit's rows]⁻¹ Σ d (1−R) m' x / N_A
    """
    fit = cells.answer_fit
    x_by_domain = cells.grouping.x(cells.outcome.joint_model).a
    m = joined([fit.predict(x) for x in x_by_domain])
    if cells.outcome.family.is_prevalence:
        m = _unanimous_answers_kept(cells, m)

    n_a = cells.grouping.n_a
    blank = 1 - cells.answered
    filled_in = cells.y_a + blank * m
    value = cells.a.sum(cells.d * filled_in) / n_a
    z = (filled_in - cells.a.on_rows(value)) / cells.a.on_rows(n_a)

    totals = covariate_totals(x_by_domain, cells.a, weights=cells.d * blank * fit.family.slope(m))
    gradient = totals.take(fit.columns.kept, axis=1) / n_a[:, np.newaxis]
    c = transform(fit.inverse_information, gradient)
    return Score(value, z, counted=cells.grouping.every_row, answer_term=FitTerm(fit, c))


def _unanimous_answers_kept(cells: Cells, m: Floats) -> Floats:
    """Return the predictions `m`, but with 0 in a domain whose answers hold no case, and 1 where they hold only cases.

    With no case, predictions near 0 would otherwise pass for a precise estimate.
    """
    cases = cells.a.on_rows(cells.a.sum(cells.y_a))
    answers = cells.a.on_rows(cells.respondents)
    is_unanimous = (answers > 0) & ((cases == 0) | (cases == answers))
    return np.where(is_unanimous, cases > 0, m)


def _respondents_df(cells: Cells) -> DegreesOfFreedom:
    """Return the design's degrees of freedom for each domain's rows that have an answer."""
    of_all_rows = cells.grouping.design_df
    if cells.answered.all():
        return of_all_rows

    of_respondents = degrees_of_freedom(cells.analysis.design, cells.grouping.answering(cells.answered))
    too_few_answers = reason_where(is_given(of_respondents.failure), TOO_FEW_ANSWERS_IN_A)
    return DegreesOfFreedom(of_respondents.df, failure=first_given(of_all_rows.failure, too_few_answers))


def _many_blanks_note(cells: Cells) -> Reasons:
    """Return a remark for each domain with many blanks, unless predictions or the outcome's weights allow for them."""
    notes = same_reason(len(cells))
    if cells.outcome.at_random or cells.outcome.weight_factors_a is not None:
        return notes

    share_blank = 1 - cells.respondents / cells.a.counts
    for position in np.flatnonzero(share_blank > MUCH_MISSING).tolist():
        text = f"{share_blank[position]:.0%} of the domain's rows in Sample A have no answer, so Hajek may be biased"
        notes[position] = because(Code.MANY_BLANKS, text)
    return notes


HAJEK = Method(
    name="Hajek",
    words="Sample A's weighted mean",
    score=hajek,
    needs=(needs.ROWS_IN_A, needs.ANSWERS_IN_A, needs.ANSWER_FIT),
    df_a=_respondents_df,
    note=_many_blanks_note,
)
HT = Method(
    name="HT",
    words="Sample A's Horvitz-Thompson estimate",
    score=horvitz_thompson,
    needs=(needs.ROWS_IN_A, needs.ANSWERS_IN_A, needs.EVERY_ANSWER_IN_A, needs.SIZE),
    ratio_form=HAJEK,
)

ESTIMATORS = (HT, HAJEK)
