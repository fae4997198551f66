"""What each sample says of each domain, and how much noise the outcome model expects in that.

H is `Hajek` and D is `PL2`, or `ML2` with a learner.
They share m̄, whose error is kept apart. Where Sample A has too few rows for an m̄,
D is `IPW2`, and each sample's noise takes in the variation of m.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from surveyblend.estimators.catalogue import POSITION
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.inference.variances import estimate_components
from surveyblend.estimators.linearisation.cells import Cells, Prediction
from surveyblend.estimators.linearisation.scores import Weighting
from surveyblend.estimators.methods.cross_fitted import ML2
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Texts
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import combined, is_given

_ROWS_FOR_A_MEAN_OF_M = 10
_PRIOR_ROWS = 20  # how strongly a domain's residual variance is drawn to the model's


@dataclass(frozen=True)
class Evidence:
    """The last axis runs over domains. R_A and R_B are without κ."""

    size: Floats  # the weight that the domain has in the whole population's H
    answers_a: Floats
    answers_b: Floats
    df_a: Floats  # 0 if Sample A alone gives no standard error
    h: Floats  # NaN where there is none
    d: Floats
    r_a: Floats
    r_b: Floats
    m_a: Floats  # the model's mean, at which R_A was worked out
    m_b: Floats
    shared: Floats  # m̄'s variance
    squares_a: Floats  # two lines: the residuals' sum of squares in A, and what the model expects of it
    clustering_a: Floats  # two lines: the design variance of the residuals' total, and that without clusters
    clustering_b: Floats
    caution: Texts
    caution_b: Texts

    @classmethod
    def joined(cls, parts: Sequence[Evidence]) -> Evidence:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(cls)))

    def padded(self, count: int) -> Evidence:
        """With empty domains at the end, up to `count`."""

        def pad(name: str) -> Any:
            own, empty = (
                getattr(self, name),
                None if name.startswith("caution") else np.nan if name in ("h", "d") else 0,
            )
            return np.concatenate([own, np.full((*own.shape[:-1], count - len(self.h)), empty, own.dtype)], axis=-1)

        return Evidence(*(pad(each.name) for each in fields(self)))


def evidence(cells: Cells, centre: float) -> Evidence:
    """`centre` is the whole of Sample A's mean residual."""
    if cells.outcome.derived_from:
        return _from_variances(cells)
    a, b, d, design = cells.a, cells.b, cells.d, cells.analysis.design
    model, weighting, thin = prediction(cells), _weighting(cells), _thin(cells)
    m_b = cells.y_b - model.r
    mean_a, mean_b = a.sum(d * model.m_a) / cells.grouping.n_a, weighting.total(m_b) / weighting.n_b
    of_m = weighting.total(np.square(m_b - b.each(mean_b))) / weighting.n_b
    answering, r = d * cells.part, (cells.y_a - model.m_a) * cells.answered
    n_r, unequal = a.sum(answering), answering * np.maximum(answering - 1, 0)
    squares_a = _squares(a, r, answering, unequal, model.sigma2_a)
    # With blanks, H has its answerers' m̄, and their mix of domains.
    partial = cells.outcome.a is not None and not cells.outcome.at_random
    apart = (answering / a.each(n_r) - d / a.each(cells.grouping.n_a)) * (model.m_a - a.each(mean_a))
    of_answerers = np.nan_to_num(a.sum(apart**2)) * (partial & ~thin)
    scale = 1.0
    if not cells.outcome.family.is_prevalence:
        shown, expected = _squares(b, model.r, np.ones(len(m_b)), np.ones(len(m_b)), model.sigma2_b)
        scale = np.nan_to_num((shown / expected * (b.counts - 1) + _PRIOR_ROWS) / (b.counts - 1 + _PRIOR_ROWS), nan=1)
        squares_a[1] *= scale
    df_a = np.nan_to_num(cells.once(HAJEK.df_a)[0])
    shared = design.covariances(cells.grouping.rows_a, a, composition(cells)[None], [None])[:, 0, 0]
    # Few clusters show little of that variance.
    few = np.nan_to_num(cells.grouping.design_df[0]) < REVIEW_UNDER_DF
    shared = np.where(few, np.fmax(shared, of_m * a.sum(d * d) / cells.grouping.n_a**2), shared)
    clustering_b = np.zeros((2, len(cells)))
    if (clusters := cells.analysis.clusters_b) is not None:
        clustering_b = _clustering(clusters, cells.grouping.rows_b, b, np.nan_to_num(weighting.inverse * model.r))
    usable = ~is_given(HAJEK.unmet(cells))
    return Evidence(
        size=n_r if partial else cells.grouping.n_a,
        answers_a=cells.respondents,
        answers_b=cells.answers_b.astype(float),
        df_a=df_a,
        h=np.where(usable, HAJEK.score(cells).value, np.nan) if usable.any() else np.full(len(cells), np.nan),
        d=np.where(thin, mean_b, mean_a) + weighting.total(model.r) / weighting.n_b,
        r_a=(scale * a.sum(unequal * model.sigma2_a) + thin * np.nan_to_num(of_m) * a.sum(unequal)) / n_r**2
        + of_answerers,
        r_b=(scale * b.sum(weighting.omega * model.sigma2_b) + thin * of_m * b.sum(weighting.omega)) / weighting.n_b**2,
        m_a=np.where(thin & (b.counts > 0), mean_b, a.sum(answering * model.m_a) / n_r),
        m_b=mean_b,
        shared=np.where(thin, 0, shared),
        squares_a=squares_a,
        clustering_a=_clustering(design, cells.grouping.rows_a, a, (r - centre) * cells.part),
        clustering_b=clustering_b,
        caution=np.array([combined(cells.outcome.caution, each.caution) for each in cells.grouping.domains], object),
        caution_b=np.array([combined(cells.analysis.caution_b, each) for each in cells.grouping.poor_overlap], object),
    )


def _from_variances(cells: Cells) -> Evidence:
    """No model tells the noise in a ratio or a quantile, so the estimated variances do."""
    made, nothing = estimate_components(cells), np.zeros((2, len(cells)))
    h, d = POSITION[HAJEK], POSITION[PL2 if cells.analysis.settings.learner is None else ML2]
    value, variance = (
        np.where(~is_given(made.failure) & (made.variance > 0), each, np.nan) for each in (made.value, made.variance)
    )
    # Each must keep a part of its variance, whatever their covariance came out at.
    shared = np.nan_to_num(np.clip(made.covariance[d], 0, np.fmin(variance[h], variance[d]) / 2))
    counts = cells.grouping.n_a, cells.respondents, made.rows_b.astype(float), np.nan_to_num(made.df_a[h])
    noise = variance[h] - shared, variance[d] - shared
    return Evidence(
        *counts,
        value[h],
        value[d],
        *noise,
        value[h],
        value[d],
        shared,
        nothing,
        nothing,
        nothing,
        made.caution,
        made.caution_b,
    )


def prediction(cells: Cells) -> Prediction:
    """The outcome model's. Where it has none, m is Sample B's plain mean, which makes `PL2` `IPW2`."""
    return cells.once(_prediction)


def _prediction(cells: Cells) -> Prediction:
    if cells.analysis.settings.learner is not None:
        with suppress(Unavailable):
            return cells.learned_prediction
    model = cells.prediction_if_any()
    if model is not None and not cells.uncovered.any():
        return model
    y = cells.outcome.b[~np.isnan(cells.outcome.b)]
    mean, variance = (float(y.mean()), float(y.var())) if len(y) else (np.nan, np.nan)
    in_a, in_b = np.ones(len(cells.d)), np.ones(len(cells.y_b))
    plain = Prediction(mean * in_a, cells.y_b - mean, variance * in_a, variance * in_b)
    if model is None:
        return plain
    pairs = ((getattr(model, each.name), getattr(plain, each.name)) for each in fields(Prediction))
    return Prediction(*(np.where(np.isnan(own), other, own) for own, other in pairs))


def composition(cells: Cells) -> Floats:
    """m̄'s scores on the domains' rows of A."""
    if cells.outcome.derived_from:
        return np.zeros(len(cells.d))
    a, m, n_a = cells.a, prediction(cells).m_a, cells.grouping.n_a
    return np.asarray((m - a.each(a.sum(cells.d * m) / n_a)) * a.each(~_thin(cells) / n_a))


def _thin(cells: Cells) -> Bools:
    """Where Sample A cannot give m̄."""
    if cells.analysis.design.is_table:
        return np.asarray((cells.a.counts == 0) | (cells.uncrossed != ""))
    return cells.a.counts < _ROWS_FOR_A_MEAN_OF_M


def mean_residual(cells: Cells) -> float:
    answering = cells.d * cells.part
    return float(answering @ (cells.y_a - prediction(cells).m_a) / answering.sum())


def residuals_in_b(cells: Cells) -> Floats:
    """One domain's weighted residuals, around their mean."""
    weighting, r = _weighting(cells), prediction(cells).r
    return np.asarray(np.nan_to_num(weighting.inverse * (r - weighting.total(r) / weighting.n_b)))


def _weighting(cells: Cells) -> Weighting:
    if cells.analysis.settings.learner is not None:
        with suppress(Unavailable):
            return cells.learned_weighting
    with suppress(Unavailable):
        return cells.grouping.weighting(cells.fits.weighting(cells.grouping.fit_rows, cells.outcome), with_b=True)
    return Weighting(cells.b, np.full(len(cells.y_b), np.nan))


def _squares(domains: Partition, r: Floats, weights: Floats, counted: Floats, sigma2: Floats) -> Floats:
    """Each row counts as it does in the variance, since the heavy ones may vary more."""
    total = domains.sum(weights)
    shown = domains.sum(counted * np.square(r - domains.each(domains.sum(weights * r) / total)))
    left = 1 - domains.sum(weights**2) / total**2
    return np.asarray(np.nan_to_num([shown, domains.sum(counted * sigma2) * left]))


def _clustering(design: Design, rows: Ints, domains: Partition, r: Floats) -> Floats:
    clustered = design.covariances(rows, domains, r[None], [None])[:, 0, 0]
    return np.asarray(np.nan_to_num([clustered, domains.sum(np.square(design.weights[rows] * r))]))
