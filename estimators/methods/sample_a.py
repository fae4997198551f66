"""Sample A on its own."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.numerics.arrays import joined, transform
from surveyblend.estimators.reasons import Code, Reasons, because, same_reason

MUCH_MISSING = 0.1


def horvitz_thompson(cells: Cells) -> Score:
    a, d, y, size = cells.a, cells.d, cells.part * cells.y_a, cells.size
    return Score(a.sum(d * y) / size, y / a.each(size))


def hajek(cells: Cells) -> Score:
    """`part` is 0 where there is no answer."""
    if cells.outcome.at_random:
        return _with_predictions(cells)
    a, d, y, part = cells.a, cells.d, cells.y_a, cells.part
    n_a = a.sum(d * part)
    value = a.sum(d * part * y) / n_a
    return Score(value, part * (y - a.each(value)) / a.each(n_a), counted=part)


def _with_predictions(cells: Cells) -> Score:
    """Σ d (R y + (1−R) m) / N_A. The fit adds T R r c'x, with c = [Σ T d R m' x x']⁻¹ Σ S d (1−R) m' x / N_A."""
    a, d, blank, n_a, fit = cells.a, cells.d, 1 - cells.answered, cells.grouping.n_a, cells.answer_fit
    x = cells.grouping.x(cells.outcome.joint_model)[0]
    m = joined([fit.predict(each) for each in x])
    if cells.outcome.family.is_prevalence:  # with no case, a prediction near 0 would pass for a precise estimate
        cases = a.each(a.sum(cells.y_a))
        answers = a.each(cells.respondents)
        m = np.where((answers > 0) & ((cases == 0) | (cases == answers)), cases > 0, m)
    filled, slopes = cells.y_a + blank * m, d * blank * fit.family.slope(m)
    value = a.sum(d * filled) / n_a
    totals = np.array([each.total(slopes[rows]) for each, rows in zip(x, a.slices, strict=True)])
    c = transform(fit.inverse_information, totals.take(fit.columns.kept, axis=1) / n_a[:, None])
    return Score(value, (filled - a.each(value)) / a.each(n_a), counted=cells.grouping.every_row, predicted=(fit, c))


def _much_missing(cells: Cells) -> Reasons:
    if cells.outcome.at_random or cells.outcome.reweighting is not None:
        return same_reason(len(cells))
    missing, notes = 1 - cells.respondents / cells.a.counts, same_reason(len(cells))
    for at in np.flatnonzero(missing > MUCH_MISSING).tolist():
        notes[at] = because(
            Code.MANY_BLANKS,
            f"{missing[at]:.0%} of the domain's rows in Sample A have no answer, so Hajek may be biased",
        )
    return notes


HAJEK = Method(
    "Hajek",
    "Sample A's weighted mean",
    hajek,
    (needs.ROWS_IN_A, needs.ANSWERS_IN_A, needs.ANSWER_FIT),
    df_a=needs.respondents_df,
    note=_much_missing,
)
HT = Method(
    "HT",
    "Sample A's Horvitz-Thompson estimate",
    horvitz_thompson,
    (needs.ROWS_IN_A, needs.ANSWERS_IN_A, needs.EVERY_ANSWER_IN_A, needs.SIZE),
    ratio_form=HAJEK,
)
ESTIMATORS = (HT, HAJEK)
