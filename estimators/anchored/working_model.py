"""The predictions and weights on which the anchored estimator builds, with a plain fallback where a fit fails.

m is the outcome model's prediction for a row, and m̄ is its mean over a domain's rows of Sample A. Both samples'
estimates contain m̄, so they share its sampling error, which comes from the mix of people that Sample A drew.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import fields, replace

import numpy as np

from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.linearisation.cells import Cells, Prediction
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.scores import Score, Weighting
from surveyblend.estimators.methods.cross_fitted import ML2
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.estimators.reasons import is_given

_FEWEST_ROWS_FOR_MEAN_PREDICTION = 10


def prediction_of(cells: Cells) -> Prediction:
    """Return the learner's or the outcome model's predictions. Where it has none, m is Sample B's plain mean."""
    return cells.once(_prediction)


def weighting_of(cells: Cells) -> Weighting:
    """Return Sample B's weights 1/π, from the learner or the selection model. They are NaN if neither fits."""
    if cells.analysis.settings.learner is not None:
        with suppress(Unavailable):
            return cells.learned_weighting
    with suppress(Unavailable):
        fit = cells.fits.weighting(cells.grouping.fit_rows, cells.outcome)
        return cells.grouping.weighting(fit, with_b=True)
    return Weighting(cells.b, np.full(len(cells.y_b), np.nan))


def lacks_mean_prediction(cells: Cells) -> Bools:
    """Return, by domain, whether Sample A or the population table holds too little to give m̄."""
    if cells.analysis.design.is_table:
        return np.asarray((cells.a.counts == 0) | (cells.missing_margins != ""))
    return cells.a.counts < _FEWEST_ROWS_FOR_MEAN_PREDICTION


def mean_prediction_scores(cells: Cells) -> Floats:
    """Return the linearised scores of m̄ on the domains' rows of Sample A. They are zero where m̄ is not used."""
    if cells.outcome.derived_from:
        return derived_score(cells, doubly_robust_method(cells)).z

    m = prediction_of(cells).m_a
    weight_total = cells.grouping.n_a
    mean_prediction = cells.a.sum(cells.d * m) / weight_total
    is_used = ~lacks_mean_prediction(cells)
    return np.asarray((m - cells.a.on_rows(mean_prediction)) * cells.a.on_rows(is_used / weight_total))


def doubly_robust_method(cells: Cells) -> Method:
    """Return the estimator that stands for Sample B."""
    return PL2 if cells.analysis.settings.learner is None else ML2


def derived_score(cells: Cells, method: Method) -> Score:
    """Return a method's estimate of a ratio or a quantile. Where it has none, the value is NaN and the scores are 0."""
    usable = ~is_given(method.unmet(cells))
    if not usable.any():
        return Score(np.full(len(cells), np.nan), np.zeros(len(cells.d)))
    score = cells.once(method.scored)
    return replace(score, value=np.where(usable, score.value, np.nan), z=np.nan_to_num(score.z))


def mean_residual_in_a(cells: Cells) -> float:
    """Return the weighted mean of y − m over the answers of Sample A."""
    answer_weights = cells.d * cells.answer_factors
    residuals = cells.y_a - prediction_of(cells).m_a
    return float(answer_weights @ residuals / answer_weights.sum())


def _prediction(cells: Cells) -> Prediction:
    if cells.analysis.settings.learner is not None:
        with suppress(Unavailable):
            return cells.learned_prediction

    modelled = cells.prediction_if_any()
    if modelled is None:
        return _plain_mean(cells)
    if not cells.why_unpredictable.any():
        return modelled

    # The model serves some domains, and its predictions are NaN in the others.
    plain = _plain_mean(cells)
    filled = {}
    for field in fields(Prediction):
        values = getattr(modelled, field.name)
        filled[field.name] = np.where(np.isnan(values), getattr(plain, field.name), values)
    return Prediction(**filled)


def _plain_mean(cells: Cells) -> Prediction:
    """Return a constant m, which turns the doubly robust estimate into the inverse-propensity one."""
    answers = cells.outcome.b[~np.isnan(cells.outcome.b)]
    mean = float(answers.mean()) if len(answers) else np.nan
    variance = float(answers.var()) if len(answers) else np.nan
    return Prediction(
        m_a=np.full(len(cells.d), mean),
        r=cells.y_b - mean,
        sigma2_a=np.full(len(cells.d), variance),
        sigma2_b=np.full(len(cells.y_b), variance),
    )
