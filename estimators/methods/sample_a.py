"""Sample A on its own."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.numerics.arrays import Texts, texts
from surveyblend.estimators.scoring import needs
from surveyblend.estimators.scoring.cells import Cells
from surveyblend.estimators.scoring.declaration import Method
from surveyblend.estimators.scoring.scores import Score

MUCH_MISSING = 0.1


def horvitz_thompson(cells: Cells) -> Score:
    a, d, y, size = cells.a, cells.d, cells.y_a, cells.size
    return Score(a.sum(d * y) / size, y / a.each(size))


def hajek(cells: Cells) -> Score:
    """`y` is 0 where `answered` is."""
    a, d, y, answered = cells.a, cells.d, cells.y_a, cells.answered
    n_a = a.sum(d * answered)
    value = a.sum(d * y) / n_a
    return Score(value, answered * (y - a.each(value)) / a.each(n_a), counted=answered)


def _much_missing(cells: Cells) -> Texts:
    missing, notes = 1 - cells.respondents / cells.a.counts, texts(len(cells))
    for at in np.flatnonzero(missing > MUCH_MISSING).tolist():
        notes[at] = f"{missing[at]:.0%} of the domain's rows in Sample A have no answer, so Hajek may be biased"
    return notes


HAJEK = Method(
    "Hajek",
    "Sample A's weighted mean",
    hajek,
    (needs.ROWS_IN_A, needs.ANSWERS_IN_A),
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
