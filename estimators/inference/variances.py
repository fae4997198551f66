"""Runs every method on one outcome in some domains, and keeps the results as `Components`.

A method is an estimator with a formula of its own. It gives a value, and a score on each row, which is that row's part
in the value's error. The two samples are independent, so the variance has a part from the probability sample A and a
part from the nonprobability sample B. A cell is one outcome in one domain.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.catalogue import METHODS, POSITION
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.design_variances import design_variances
from surveyblend.estimators.inference.imputation_variance import variance_of_filling_in
from surveyblend.estimators.inference.intervals import satterthwaite, t_quantile
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.needs import first_unmet
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.models.records import cell_records
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Code, because, combined, combined_elementwise, first_given, is_given

_BEYOND_THE_DATA = because(Code.BEYOND_THE_ANSWERS, "the quantile, or its interval, lies beyond the domain's answers")
_NOT_FINITE = because(Code.UNUSABLE_VARIANCE, "the estimate or its variance is not finite")

# A standard error is rounding error if it is below this share of the answers' range, plus this share of their size.
_ROUNDING_OF_RANGE = 1e-8
_ROUNDING_OF_SIZE = 1e-13


def estimate_components(cells: Cells) -> Components:
    """Return each method's value in each cell, both parts of its variance, and its covariance with Sample A's own.

    A method is computed for all the domains at once, if any of them meets its needs. The others are marked as failed.
    """
    components = _describe_cells(cells)

    scores: dict[Method, Score] = {}
    for position, method in enumerate(METHODS):
        unmet = method.unmet(cells)
        components.failure[position] = unmet
        if not unmet.all():
            scores[method] = method.scored(cells)
            _record_method(components, cells, method, scores[method])

    # Sample A's part is computed for all the methods together.
    if scores:
        positions = [POSITION[method] for method in scores]
        in_a = design_variances(cells, scores)
        components.variance_a[positions] = in_a.variance
        components.covariance[positions] = in_a.covariance

    # A quantile's limits follow from the whole variance, so they come last.
    for method, score in scores.items():
        if score.limits is not None:
            position = POSITION[method]
            half_width = _half_width(components, position, cells.analysis.settings.level)
            components.ci_low[position], components.ci_high[position] = score.limits(half_width)

    not_finite = ~np.isfinite(components.value + components.variance) & ~is_given(components.failure)
    components.failure[not_finite] = _BEYOND_THE_DATA if cells.outcome.quantile else _NOT_FINITE
    return components


def from_a_alone(cells: Cells) -> tuple[Floats, Floats]:
    """Return `Hajek` and its variance by domain, without the cost of the other methods; NaN where either is lacking."""
    exists = ~is_given(HAJEK.unmet(cells))
    if not exists.any():
        return np.full(len(cells), np.nan), np.full(len(cells), np.nan)

    score = HAJEK.scored(cells)
    variance = design_variances(cells, {HAJEK: score}).variance[0]
    _, why_no_df = HAJEK.df_a(cells)
    is_usable = exists & ~is_given(why_no_df)
    return np.where(is_usable, score.value, np.nan), np.where(is_usable, variance, np.nan)


def _record_method(components: Components, cells: Cells, method: Method, score: Score) -> None:
    """Fill in the method's row of `components`, except for what depends on Sample A's part of the variance."""
    position = POSITION[method]
    components.value[position] = score.value

    df_a, why_no_df = cells.once(method.df_a)
    components.df_a[position] = df_a
    if why_no_df.any():
        components.failure[position] = first_given(components.failure[position], why_no_df)

    variance_b = score.variance_in_b(cells.analysis.clusters_b, cells.grouping.rows_b)
    components.variance_b[position] = variance_b + variance_of_filling_in(cells, score)

    expected = cells.once(method.noise)
    components.df_b[position] = expected.df_b
    components.r_a[position] = expected.r_a
    components.r_b[position] = expected.r_b
    components.believed_share[position] = expected.believed_share

    components.note[position] = cells.once(method.note)
    if score.note is not None:
        components.note[position] = combined_elementwise(components.note[position], score.note)
    components.objection[position] = first_unmet(cells, method.headline_needs)


def _half_width(components: Components, position: int, level: float) -> Floats:
    """Return half the width of the symmetric t interval, by domain, for the method at this position."""
    variance_a = components.variance_a[position]
    variance_b = components.variance_b[position]
    df = satterthwaite(variance_a, components.df_a[position], variance_b, components.df_b[position])
    return np.asarray(np.sqrt(variance_a + variance_b) * t_quantile(df, level))


def _describe_cells(cells: Cells) -> Components:
    """Return components that describe the rows and fits behind each cell, and have no estimates yet."""
    analysis = cells.analysis
    outcome = cells.outcome
    grouping = cells.grouping
    components = Components.blank(outcome, grouping.domains)

    # The rows of a population table are not people.
    components.rows_a[:] = 0 if analysis.design.is_table else cells.a.counts
    components.respondents_a[:] = cells.respondents
    components.rows_b[:] = cells.answers_b
    components.design_df[:] = cells.fits.design_df
    components.df_of_clusters_b[:] = grouping.df_of_clusters_b

    # The answers behind a ratio or a quantile are in other units than the figure.
    if not outcome.derived_from:
        _record_spread(components, cells)
    if not outcome.family.is_prevalence:
        components.skewness[:] = cells.fits.skewness(outcome)

    components.caution[:] = [combined(outcome.caution, domain.caution) for domain in grouping.domains]
    components.caution_b[:] = [combined(analysis.caution_b, overlap) for overlap in grouping.poor_overlap]

    shared_fits = cell_records(cells.fits, outcome, grouping.fit_rows, grouping.outcome_fit_rows)
    for position, kh_search in enumerate(cells.searches):
        components.fits[position] = (*shared_fits, kh_search.record())
    return components


def _record_spread(components: Components, cells: Cells) -> None:
    """Fill in whether each sample's answers vary, and how small a standard error is only rounding error."""
    low_a, high_a = cells.a.extent(cells.answers_a)
    low_b, high_b = cells.b.extent(cells.y_b)
    components.constant_a[:] = low_a == high_a
    components.constant_b[:] = low_b == high_b

    widest_range = np.maximum(high_a - low_a, high_b - low_b)
    largest_size = np.abs([low_a, high_a, low_b, high_b]).max(axis=0)
    components.resolution[:] = _ROUNDING_OF_RANGE * widest_range + _ROUNDING_OF_SIZE * largest_size
