"""Mass imputation (`MI`): the outcome model is fitted on Sample B, and its predictions are averaged over Sample A.

    MI = Σ_A d m / N_A,    where N_A = Σ_A d

The sums run over a domain's rows. A is the probability sample, with design weights d, and B is the nonprobability
sample. m is the prediction from the covariates x and the coefficients β, and m' is its derivative in β'x.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.linearisation import expected_variance, needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.scores import RegressionPart, Score, covariate_totals
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.reasons import Code, Reasons, because, same_reason

_PENALISED = because(Code.FIRTH_PENALISED, "Firth-penalised outcome fit, because of separation")


def mass_imputation(cells: Cells) -> Score:
    """Return `MI`, whose score on the rows of A is z = (m − MI) / N_A.

    Sample B's part of the variance is that of β, carried by the estimate's derivative in β, Σ_A d m' x / N_A.
    """
    fit = cells.outcome_fit
    m = cells.prediction.m_a
    n_a = cells.grouping.n_a
    value = cells.a.sum(cells.d * m) / n_a
    z = (m - cells.a.on_rows(value)) / cells.a.on_rows(n_a)

    x = cells.grouping.x(cells.outcome.model).a
    totals = covariate_totals(x, cells.a, weights=cells.d * fit.family.slope(m))
    gradient = totals.take(fit.columns.kept, axis=1) / n_a[:, np.newaxis]
    return Score(value, z, in_b=RegressionPart(fit, gradient), counted=cells.grouping.every_row)


def _expected_variance(cells: Cells) -> Noise:
    """Return the expected variances. Sample B's is 0, since the estimate holds no weighted sum of its residuals.

    Sample B's degrees of freedom are the fit's residual ones, and at most its number of clusters less one.
    """
    fit = cells.outcome_fit
    df_b = len(fit.y) - fit.x.width

    clusters = cells.analysis.clusters_b
    if clusters is not None:
        cluster_count = len(np.unique(clusters.of_row[fit.rows]))
        df_b = min(df_b, cluster_count - 1)
    return expected_variance.from_outcome_model(cells, cells.prediction, df_b=df_b, r_b=0.0)


def penalised_note(cells: Cells) -> Reasons:
    """Return a remark for every domain if the outcome model needed Firth's penalty to have a finite fit."""
    return same_reason(len(cells), _PENALISED if cells.outcome_fit.penalised else None)


MI = Method(
    name="MI",
    words="the outcome model's predictions averaged over Sample A",
    score=mass_imputation,
    needs=(needs.ROWS_IN_A, needs.PLAIN_MEAN, needs.TOTALS_OF_X, needs.OUTCOME_FIT, needs.PREDICTIONS),
    noise=_expected_variance,
    note=penalised_note,
    tested_against=HAJEK,
    caveat="Averaged predictions are not doubly robust: they need the outcome model.",
)

ESTIMATORS = (MI,)
