"""Each method's value in each cell, both parts of its variance, and its covariance with Sample A's estimate."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surveyblend.estimators.catalogue import METHODS, POSITION
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.imputation_variance import variance_of_filling_in
from surveyblend.estimators.inference.intervals import satterthwaite, t_quantile
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.needs import first_unmet
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.models.records import cell_records
from surveyblend.estimators.numerics.arrays import Floats, inner, transform
from surveyblend.estimators.reasons import Code, because, combined, first_given, is_given

_BEYOND_THE_DATA = because(Code.BEYOND_THE_ANSWERS, "the quantile, or its interval, lies beyond the domain's answers")


def estimate_components(cells: Cells) -> Components:
    made, scores = _described(cells), {}
    for at, method in enumerate(METHODS):
        if (unmet := method.unmet(cells)).all():
            made.failure[at] = unmet
            continue
        scores[method] = score = method.scored(cells)
        noise, (made.df_a[at], no_df) = cells.once(method.noise), cells.once(method.df_a)
        made.failure[at] = first_given(unmet, no_df) if no_df.any() else unmet
        made.value[at], made.df_b[at] = score.value, noise.df_b
        made.variance_b[at] = score.variance_in_b(cells.analysis.clusters_b, cells.grouping.rows_b)
        if score.in_b and (cells.analysis.donors_a is not None or cells.analysis.donors_b is not None):
            made.variance_b[at] += variance_of_filling_in(cells, score)
        made.r_a[at], made.r_b[at], made.borne_out[at] = noise.r_a, noise.r_b, noise.borne_out
        made.note[at], made.thin[at] = cells.once(method.note), first_unmet(cells, method.headline_needs)
    if scores:
        positions = [POSITION[method] for method in scores]
        made.variance_a[positions], made.covariance[positions] = _in_a(cells, scores)
    for at, limits in ((POSITION[method], each.limits) for method, each in scores.items() if each.limits):
        df = satterthwaite(made.variance_a[at], made.df_a[at], made.variance_b[at], made.df_b[at])
        made.ci_low[at], made.ci_high[at] = limits(
            np.sqrt(made.variance[at]) * t_quantile(df, cells.analysis.settings.level)
        )
    not_finite = ~np.isfinite(made.value + made.variance) & ~is_given(made.failure)
    made.failure[not_finite] = (
        _BEYOND_THE_DATA
        if cells.outcome.quantile
        else because(Code.UNUSABLE_VARIANCE, "the estimate or its variance is not finite")
    )
    return made


def _in_a(cells: Cells, scores: Mapping[Method, Score]) -> tuple[Floats, Floats]:
    """By method and domain: the design variance of Σ_A d z, and its covariance with the method tested against."""
    design, rows, line = cells.analysis.design, cells.grouping.rows_a, {each: at for at, each in enumerate(scores)}
    z, counted = np.array([each.z for each in scores.values()]), [each.counted for each in scores.values()]
    own = list(line.values())
    partner = [line.get(method.tested_against or method, at) for method, at in line.items()]
    matrix = design.covariances(rows, cells.a, z, counted)
    variance, covariance = matrix[:, own, own].T, matrix[:, own, partner].T
    terms, crosses = [each.term for each in scores.values()], dict[int, Floats]()
    for at, (fit, b) in ((at, term) for at, term in enumerate(terms) if term):
        if id(fit) not in crosses:
            crosses[id(fit)] = design.cross_covariances(rows, cells.a, z, counted, fit.term_in_a)
        cross = crosses[id(fit)]
        variance[at] += inner(b, 2 * cross[:, at] + transform(fit.term_in_a.covariance, b))
        covariance[at] += inner(b, cross[:, partner[at]])
        for other in (each for each in own if partner[each] == at != each):
            covariance[other] += inner(b, cross[:, other])
            if term := terms[other]:
                between = design.cross_covariance(*fit.scores_in_a, [None] * b.shape[1], term[0].term_in_a)
                covariance[other] += inner(b, transform(between, term[1]))
    return variance, covariance


def _described(cells: Cells) -> Components:
    """The rows and fits behind each cell, with no estimates yet."""
    grouping, made = cells.grouping, Components.blank(cells.outcome, cells.grouping.domains)
    (low_a, high_a), (low_b, high_b) = cells.a.extent(cells.answers_a), cells.b.extent(cells.y_b)
    made.rows_a[:], made.respondents_a[:], made.rows_b[:] = cells.a.counts, cells.respondents, cells.answers_b
    made.rows_a[:] *= not cells.analysis.design.is_table
    made.constant_a[:], made.constant_b[:] = low_a == high_a, low_b == high_b
    largest = np.abs([low_a, high_a, low_b, high_b]).max(axis=0)
    made.resolution[:] = 1e-8 * np.maximum(high_a - low_a, high_b - low_b) + 1e-13 * largest
    analysis, outcome = cells.analysis, cells.outcome
    made.caution[:] = [combined(outcome.caution, domain.caution) for domain in grouping.domains]
    made.caution_b[:] = [combined(analysis.caution_b, each) for each in grouping.poor_overlap]
    made.skewness[:] = 0 if outcome.family.is_prevalence else cells.fits.skewness(outcome)
    made.design_df[:], made.df_of_clusters_b[:] = cells.fits.design_df, grouping.df_of_clusters_b
    if outcome.derived_from:  # its answers are in other units
        made.resolution[:], made.constant_a[:], made.constant_b[:] = 0, False, False
    shared = cell_records(cells.fits, cells.outcome, grouping.fit_rows, grouping.outcome_fit_rows)
    for at, search in enumerate(cells.searches):
        made.fits[at] = (*shared, search.record())
    return made


def from_a_alone(cells: Cells) -> tuple[Floats, Floats]:
    """`Hajek` and its variance by domain, without the other estimators; NaN where it has none."""
    if not (usable := ~is_given(HAJEK.unmet(cells))).any():
        return np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    score, void = HAJEK.scored(cells), np.where(usable & ~is_given(HAJEK.df_a(cells)[1]), 0, np.nan)
    return score.value + void, _in_a(cells, {HAJEK: score})[0][0] + void
