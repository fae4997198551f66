"""Each sample's estimate of some domains, with the scores from which its sampling variance follows.

Sample A's estimate is `Hajek`. Sample B's is the doubly robust `PL2`, or `ML2` with a learner. Both contain m̄, the
mean over Sample A of the outcome model's predictions m, so the error of m̄ is left out of both. Where Sample A has too
few rows to give m̄, Sample B's estimate is `IPW2`, and each sample's error includes the variation of m.

A score is a row's part in the error: the error is the sum, over the domain's rows, of their design weights times
their scores. Sample B's rows have a design weight of 1, since their scores hold their own weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.anchored.working_model import (
    derived_score,
    doubly_robust_method,
    lacks_mean_prediction,
    mean_prediction_scores,
    prediction_of,
    weighting_of,
)
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.scores import PartInB
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.reasons import is_given


@dataclass(frozen=True)
class SampleScores:
    """One sample's estimates. All the domains' rows lie end to end."""

    # By domain.
    row_counts: Ints
    answers: Floats
    df: Floats  # 0 if the domain's rows give no standard error
    value: Floats  # NaN where there is none
    model_mean: Floats  # the outcome model's mean on these rows
    expected_variance: Floats  # by the outcome model, at that mean and with no clusters

    # By row.
    rows: Ints
    scores: Floats
    scores_of_weight: Floats  # those of the domain's total weight, relative to itself


def scores_in_a(cells: Cells) -> SampleScores:
    """Return `Hajek` in each domain, with the scores of its error less that of m̄."""
    a = cells.a
    answer_weights = cells.d * cells.answer_factors
    answer_total = a.sum(answer_weights)
    scores_of_weight = cells.answer_factors / a.on_rows(answer_total)
    # A row adds its variance to that of a total d(d − 1) times.
    multipliers = answer_weights * np.maximum(answer_weights - 1, 0) / a.on_rows(answer_total**2)

    if cells.outcome.derived_from:
        score = derived_score(cells, HAJEK)
        value = score.value
        scores = score.z
        model_mean = value
        # No model tells this variance, so the design effect will hold all that the weights do not.
        expected_variance = a.sum(multipliers)
    else:
        prediction = prediction_of(cells)
        value = _hajek(cells)
        scores = _scores_of_hajek(cells, scores_of_weight)
        model_mean, variance_of_m = _moments_of_m_in_a(cells)
        expected_variance = a.sum(multipliers * prediction.sigma2_a) + variance_of_m * a.sum(multipliers)

    return SampleScores(
        row_counts=a.counts,
        answers=cells.respondents,
        df=np.nan_to_num(cells.once(HAJEK.df_a)[0]),
        value=value,
        model_mean=model_mean,
        expected_variance=expected_variance,
        rows=cells.grouping.rows_a,
        scores=np.nan_to_num(scores - mean_prediction_scores(cells)),
        scores_of_weight=np.nan_to_num(scores_of_weight),
    )


def scores_in_b(cells: Cells) -> SampleScores:
    """Return the doubly robust estimate in each domain, with the scores of its error in Sample B."""
    b = cells.b
    weighting = weighting_of(cells)
    # A row adds its variance to that of a total (1 − π)/π² times.
    root_multipliers = np.sqrt(weighting.omega)
    scores_of_weight = root_multipliers / b.on_rows(weighting.n_b)
    multipliers = scores_of_weight**2

    if cells.outcome.derived_from:
        score = derived_score(cells, doubly_robust_method(cells))
        value = score.value
        scores = root_multipliers * (score.in_b.u if isinstance(score.in_b, PartInB) else 0.0)
        model_mean = value
        expected_variance = b.sum(multipliers)
    else:
        prediction = prediction_of(cells)
        lacks_mean = lacks_mean_prediction(cells)
        model_mean, variance_of_m = moments_of_m_in_b(cells)
        mean_m_a = cells.a.sum(cells.d * prediction.m_a) / cells.grouping.n_a
        value = np.where(lacks_mean, model_mean, mean_m_a) + weighting.total(prediction.r) / weighting.n_b

        varying = np.where(lacks_mean[b.domain_of_row], cells.y_b, prediction.r)
        scores = scores_of_weight * (varying - b.on_rows(weighting.total(varying) / weighting.n_b))
        expected_variance = b.sum(multipliers * prediction.sigma2_b) + lacks_mean * variance_of_m * b.sum(multipliers)

    return SampleScores(
        row_counts=b.counts,
        answers=cells.answers_b.astype(float),
        df=np.minimum(b.counts - 1, cells.grouping.df_of_clusters_b).clip(0),
        value=value,
        model_mean=model_mean,
        expected_variance=expected_variance,
        rows=cells.grouping.rows_b,
        scores=np.nan_to_num(scores),
        scores_of_weight=np.nan_to_num(scores_of_weight),
    )


def moments_of_m_in_b(cells: Cells) -> tuple[Floats, Floats]:
    """Return the weighted mean and variance of the predictions m, over each domain's rows of Sample B."""
    return cells.once(_moments_of_m_in_b)


def _moments_of_m_in_b(cells: Cells) -> tuple[Floats, Floats]:
    weighting = weighting_of(cells)
    m = cells.y_b - prediction_of(cells).r
    mean = weighting.total(m) / weighting.n_b
    return mean, weighting.total(np.square(m - cells.b.on_rows(mean))) / weighting.n_b


def _moments_of_m_in_a(cells: Cells) -> tuple[Floats, Floats]:
    """Return the mean of m over the answers, and the variance of m that is part of their error.

    Where Sample A has too few rows for m̄, both are Sample B's. Elsewhere m̄ takes that variance away.
    """
    answer_weights = cells.d * cells.answer_factors
    mean = cells.a.sum(answer_weights * prediction_of(cells).m_a) / cells.a.sum(answer_weights)
    mean_in_b, variance_in_b = moments_of_m_in_b(cells)
    from_b = lacks_mean_prediction(cells) & (cells.b.counts > 0)
    return np.where(from_b, mean_in_b, mean), np.nan_to_num(variance_in_b) * from_b


def _hajek(cells: Cells) -> Floats:
    usable = ~is_given(HAJEK.unmet(cells))
    if not usable.any():
        return np.full(len(cells), np.nan)
    return np.where(usable, HAJEK.score(cells).value, np.nan)


def _scores_of_hajek(cells: Cells, scores_of_weight: Floats) -> Floats:
    a = cells.a

    def scores_of_mean(values: Floats, weights: Floats) -> Floats:
        return weights * (values - a.on_rows(a.sum(cells.d * weights * values)))

    if not cells.outcome.at_random:
        return scores_of_mean(cells.y_a, scores_of_weight)
    # Blanks are predicted, so only the residuals rest on the answers alone, and m on every row.
    m = prediction_of(cells).m_a
    of_every_row = np.ones(len(m)) / a.on_rows(cells.grouping.n_a)
    return scores_of_mean(cells.y_a - m, scores_of_weight) + scores_of_mean(m, of_every_row)
