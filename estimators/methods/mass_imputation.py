"""The outcome model's predictions, averaged over Sample A."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation import expected_variance as noise
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.scores import RegressionPart, Score
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.reasons import Code, Reasons, because, same_reason


def mass_imputation(cells: Cells) -> Score:
    a, d, m, n_a, fit = cells.a, cells.d, cells.prediction.m_a, cells.grouping.n_a, cells.outcome_fit
    m_bar, slopes = a.sum(d * m) / n_a, d * fit.family.slope(m)
    totals = [x.total(slopes[rows]) for x, rows in zip(cells.grouping.x(cells.outcome.model)[0], a.slices, strict=True)]
    gradient = np.array(totals).take(fit.columns.kept, axis=1) / n_a[:, None]
    return Score(m_bar, (m - a.each(m_bar)) / a.each(n_a), RegressionPart(fit, gradient), cells.grouping.every_row)


def _noise(cells: Cells) -> noise.Noise:
    fit, clusters = cells.outcome_fit, cells.analysis.clusters_b
    df = len(fit.y) - fit.x.width
    if clusters is not None:
        df = min(df, len(np.unique(clusters.of_row[fit.rows])) - 1)
    return noise.modelled(cells, cells.prediction, df, 0.0)


def penalised_note(cells: Cells) -> Reasons:
    return same_reason(
        len(cells),
        because(Code.FIRTH_PENALISED, "Firth-penalised outcome fit, because of separation")
        if cells.outcome_fit.penalised
        else None,
    )


MI = Method(
    "MI",
    "the outcome model's predictions averaged over Sample A",
    mass_imputation,
    (needs.ROWS_IN_A, needs.PLAIN_MEAN, needs.TOTALS_OF_X, needs.OUTCOME_FIT, needs.PREDICTIONS),
    noise=_noise,
    note=penalised_note,
    tested_against=HAJEK,
    caveat="Averaged predictions are not doubly robust: they need the outcome model.",
)
ESTIMATORS = (MI,)
