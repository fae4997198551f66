"""What each sample says of each domain on its own, and how much sampling noise to expect in that.

Sample A's estimate is `Hajek`. Sample B's is the doubly robust `PL2`, or `ML2` with a learner. Both contain m̄, the
mean over Sample A of the outcome model's predictions m, so the variance of m̄ is kept apart from their own noise.
Where Sample A has too few rows to give m̄, Sample B's estimate is `IPW2`, and each noise includes the variation of m.

The noise is what the outcome model expects, and not what the domain's answers show. A domain that happens to hold
few cases would otherwise look precise just when it is wrong.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.anchored.working_model import (
    lacks_mean_prediction,
    mean_prediction_scores,
    prediction_of,
    weighting_of,
)
from surveyblend.estimators.catalogue import POSITION
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.inference.variances import estimate_components
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.methods.cross_fitted import ML2
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Reasons, combined, is_given, reason_array

# A domain's residual variance is drawn towards the model's as strongly as by this many more rows.
_PRIOR_ROWS = 20


@dataclass(frozen=True)
class DirectEstimates:
    """One outcome in one grouping. Each array has an element for each domain.

    If the grouping leaves people out, they form one more domain, which comes last and has no label.
    """

    outcome: Outcome
    grouping: str
    labels: tuple[str, ...]

    population_weight: Floats  # the weight that the domain has in Sample A's estimate for the whole population
    answers_a: Floats
    answers_b: Floats
    df_a: Floats  # 0 if Sample A alone gives no standard error

    estimate_a: Floats  # NaN where there is none
    estimate_b: Floats
    noise_a: Floats  # the expected variance, less that of m̄, and before any effect of clustering
    noise_b: Floats
    model_mean_a: Floats  # the model's mean, at which that noise was worked out
    model_mean_b: Floats
    mean_prediction_variance: Floats  # of m̄

    observed_squares_a: Floats  # the weighted sum of squared residuals
    expected_squares_a: Floats  # what the model expects of that sum
    clustered_variance_a: Floats  # the design variance of the residuals' total
    unclustered_variance_a: Floats  # the same, had the rows been drawn one by one
    clustered_variance_b: Floats
    unclustered_variance_b: Floats

    caution: Reasons  # for any estimate of the domain
    caution_b: Reasons  # for one that uses Sample B

    def __len__(self) -> int:
        return len(self.estimate_a)

    @property
    def shares(self) -> Floats:
        """Return each domain's share of the whole population, as Sample A's answers have it."""
        return np.asarray(self.population_weight / self.population_weight.sum())

    @classmethod
    def joined(cls, parts: Sequence[DirectEstimates], labels: Sequence[str]) -> DirectEstimates:
        """Return the domains of all the parts, end to end, under these labels."""
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        return replace(parts[0], labels=tuple(labels), **arrays)

    def padded(self, length: int) -> DirectEstimates:
        """Return these domains followed by empty ones, so that every wave can have the same number."""
        arrays: dict[str, Any] = {}
        for name in _ARRAYS:
            values = getattr(self, name)
            padding = np.full(length - len(self), _IN_AN_EMPTY_DOMAIN.get(name, 0), values.dtype)
            arrays[name] = np.concatenate([values, padding])
        return replace(self, **arrays)


_ARRAYS = [field.name for field in fields(DirectEstimates) if field.name not in ("outcome", "grouping", "labels")]
_IN_AN_EMPTY_DOMAIN = {"estimate_a": np.nan, "estimate_b": np.nan, "caution": None, "caution_b": None}


class _SumsOfSquares(NamedTuple):
    observed: Floats
    expected: Floats


class _ResidualVariances(NamedTuple):
    clustered: Floats
    unclustered: Floats


def direct_estimates(cells: Cells, overall_residual: float) -> DirectEstimates:
    """Return both samples' estimates of these cells. `overall_residual` is the mean of y − m in all of Sample A."""
    if cells.outcome.derived_from:
        return _of_ratio_or_quantile(cells)

    a = cells.a
    b = cells.b
    prediction = prediction_of(cells)
    weighting = weighting_of(cells)
    lacks_mean = lacks_mean_prediction(cells)

    m_b = cells.y_b - prediction.r
    mean_m_a = a.sum(cells.d * prediction.m_a) / cells.grouping.n_a
    mean_m_b = weighting.total(m_b) / weighting.n_b
    variance_of_m = weighting.total(np.square(m_b - b.on_rows(mean_m_b))) / weighting.n_b
    estimate_b = np.where(lacks_mean, mean_m_b, mean_m_a) + weighting.total(prediction.r) / weighting.n_b

    # Each row adds its variance σ² to the noise, times d(d − 1) in Sample A and (1 − π)/π² in Sample B.
    dispersion = _relative_dispersion(cells)
    answer_weights = cells.d * cells.answer_factors
    answer_total = a.sum(answer_weights)
    multipliers = answer_weights * np.maximum(answer_weights - 1, 0)
    sum_a = dispersion * a.sum(multipliers * prediction.sigma2_a)
    sum_a += lacks_mean * np.nan_to_num(variance_of_m) * a.sum(multipliers)
    sum_b = dispersion * b.sum(weighting.omega * prediction.sigma2_b)
    sum_b += lacks_mean * variance_of_m * b.sum(weighting.omega)

    residuals_a = (cells.y_a - prediction.m_a) * cells.answered
    squares = _sums_of_squares(a, residuals_a, answer_weights, multipliers, prediction.sigma2_a)
    centred_residuals = (residuals_a - overall_residual) * cells.answer_factors
    in_a = _residual_variances(cells.analysis.design, cells.grouping.rows_a, a, centred_residuals)
    in_b = _residual_variances_in_b(cells)

    mean_m_of_answers = a.sum(answer_weights * prediction.m_a) / answer_total
    domains = cells.grouping.domains
    return DirectEstimates(
        outcome=cells.outcome,
        grouping=domains[0].grouping_name,
        labels=tuple(domain.label for domain in domains),
        population_weight=answer_total if _leaves_blanks_out(cells.outcome) else cells.grouping.n_a,
        answers_a=cells.respondents,
        answers_b=cells.answers_b.astype(float),
        df_a=np.nan_to_num(cells.once(HAJEK.df_a)[0]),
        estimate_a=_hajek(cells),
        estimate_b=estimate_b,
        noise_a=sum_a / answer_total**2 + _noise_from_blanks(cells, mean_m_a),
        noise_b=sum_b / weighting.n_b**2,
        model_mean_a=np.where(lacks_mean & (b.counts > 0), mean_m_b, mean_m_of_answers),
        model_mean_b=mean_m_b,
        mean_prediction_variance=_mean_prediction_variance(cells, variance_of_m),
        observed_squares_a=squares.observed,
        expected_squares_a=squares.expected * dispersion,
        clustered_variance_a=in_a.clustered,
        unclustered_variance_a=in_a.unclustered,
        clustered_variance_b=in_b.clustered,
        unclustered_variance_b=in_b.unclustered,
        caution=reason_array(combined(cells.outcome.caution, domain.caution) for domain in domains),
        caution_b=reason_array(combined(cells.analysis.caution_b, overlap) for overlap in cells.grouping.poor_overlap),
    )


def _hajek(cells: Cells) -> Floats:
    usable = ~is_given(HAJEK.unmet(cells))
    if not usable.any():
        return np.full(len(cells), np.nan)
    return np.where(usable, HAJEK.score(cells).value, np.nan)


def _leaves_blanks_out(outcome: Outcome) -> bool:
    return outcome.a is not None and not outcome.at_random


def _noise_from_blanks(cells: Cells, mean_prediction: Floats) -> Floats | float:
    """Return the variance of the gap between m̄ over those who answer, which `Hajek` has, and m̄ over everyone."""
    if not _leaves_blanks_out(cells.outcome):
        return 0.0

    a = cells.a
    answer_weights = cells.d * cells.answer_factors
    weight_gap = answer_weights / a.on_rows(a.sum(answer_weights)) - cells.d / a.on_rows(cells.grouping.n_a)
    scores = weight_gap * (prediction_of(cells).m_a - a.on_rows(mean_prediction))
    return np.asarray(np.nan_to_num(a.sum(scores**2)) * ~lacks_mean_prediction(cells))


def _relative_dispersion(cells: Cells) -> Floats | float:
    """Return each domain's residual variance in Sample B over the model's, drawn towards 1. A prevalence's is 1."""
    if cells.outcome.family.is_prevalence:
        return 1.0

    prediction = prediction_of(cells)
    equal_weights = np.ones(len(cells.y_b))
    squares = _sums_of_squares(cells.b, prediction.r, equal_weights, equal_weights, prediction.sigma2_b)
    df = cells.b.counts - 1
    shrunk = (squares.observed / squares.expected * df + _PRIOR_ROWS) / (df + _PRIOR_ROWS)
    return np.asarray(np.nan_to_num(shrunk, nan=1))


def _mean_prediction_variance(cells: Cells, variance_of_m: Floats) -> Floats:
    scores = mean_prediction_scores(cells)
    by_design = cells.analysis.design.covariances(cells.grouping.rows_a, cells.a, scores[None], [None])[:, 0, 0]

    # Few clusters may show little of this variance, so that of rows drawn one by one is then its floor.
    few_clusters = np.nan_to_num(cells.grouping.design_df[0]) < REVIEW_UNDER_DF
    unclustered = variance_of_m * cells.a.sum(cells.d**2) / cells.grouping.n_a**2
    variance = np.where(few_clusters, np.fmax(by_design, unclustered), by_design)
    return np.where(lacks_mean_prediction(cells), 0, variance)


def _sums_of_squares(
    domains: Partition, residuals: Floats, weights: Floats, multipliers: Floats, sigma2: Floats
) -> _SumsOfSquares:
    """Each row counts by its multiplier in the variance, since the rows with large weights may vary more."""
    weight_total = domains.sum(weights)
    mean_residual = domains.sum(weights * residuals) / weight_total
    observed = domains.sum(multipliers * np.square(residuals - domains.on_rows(mean_residual)))
    left_after_centring = 1 - domains.sum(weights**2) / weight_total**2
    expected = domains.sum(multipliers * sigma2) * left_after_centring
    return _SumsOfSquares(np.nan_to_num(observed), np.nan_to_num(expected))


def _residual_variances(design: Design, rows: Ints, domains: Partition, residuals: Floats) -> _ResidualVariances:
    clustered = design.covariances(rows, domains, residuals[None], [None])[:, 0, 0]
    unclustered = domains.sum(np.square(design.weights[rows] * residuals))
    return _ResidualVariances(np.nan_to_num(clustered), np.nan_to_num(unclustered))


def _residual_variances_in_b(cells: Cells) -> _ResidualVariances:
    clusters = cells.analysis.clusters_b
    if clusters is None:
        return _ResidualVariances(np.zeros(len(cells)), np.zeros(len(cells)))
    weighted_residuals = np.nan_to_num(weighting_of(cells).inverse * prediction_of(cells).r)
    return _residual_variances(clusters, cells.grouping.rows_b, cells.b, weighted_residuals)


def _of_ratio_or_quantile(cells: Cells) -> DirectEstimates:
    """No model tells the noise in a ratio or a quantile, so the estimated variances stand in for it."""
    components = estimate_components(cells)
    from_a = POSITION[HAJEK]
    from_b = POSITION[PL2 if cells.analysis.settings.learner is None else ML2]
    usable = ~is_given(components.failure) & (components.variance > 0)
    value = np.where(usable, components.value, np.nan)
    variance = np.where(usable, components.variance, np.nan)

    # Each estimate keeps at least half of its variance as noise, whatever their covariance came out at.
    most_shared = np.fmin(variance[from_a], variance[from_b]) / 2
    shared = np.nan_to_num(np.clip(components.covariance[from_b], 0, most_shared))

    zeros = np.zeros(len(cells))
    domains = cells.grouping.domains
    return DirectEstimates(
        outcome=cells.outcome,
        grouping=domains[0].grouping_name,
        labels=tuple(domain.label for domain in domains),
        population_weight=cells.grouping.n_a,
        answers_a=cells.respondents,
        answers_b=components.rows_b.astype(float),
        df_a=np.nan_to_num(components.df_a[from_a]),
        estimate_a=value[from_a],
        estimate_b=value[from_b],
        noise_a=variance[from_a] - shared,
        noise_b=variance[from_b] - shared,
        model_mean_a=value[from_a],
        model_mean_b=value[from_b],
        mean_prediction_variance=shared,
        observed_squares_a=zeros,
        expected_squares_a=zeros,
        clustered_variance_a=zeros,
        unclustered_variance_a=zeros,
        clustered_variance_b=zeros,
        unclustered_variance_b=zeros,
        caution=components.caution,
        caution_b=components.caution_b,
    )
