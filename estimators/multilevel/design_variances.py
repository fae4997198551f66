"""Describes a sample's design in the three terms that the multilevel model can take.

The model's likelihood treats rows as independent, and a design makes them otherwise. Clusters inflate the error of an
area but not that of a sex; calibration may fix the whole population's level and nothing else. So each term's levels
get a design variance, from the design itself, smoothed as the anchored estimator smooths it. Those are then split into:

1. a *dispersion*, which multiplies the variance of every row: the least design effect that any term shows;
2. an *excess* for each level of each term: the variance of an error that all of that level's rows share;
3. a *correction of the level*, which brings the variance of the whole sample's mean to what the design gives.

The last two are on the scale of the link. Below, d is a row's weight, m its fitted mean, m' the slope of m, and V the
variance function at m. A set of rows has the information Σ d m'.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveyblend.estimators.anchored.design_effects import SampleEstimates, with_design_effects
from surveyblend.estimators.anchored.sample_scores import SampleScores
from surveyblend.estimators.anchored.scale import scale_of_family
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.multilevel.layout import Term
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.numerics.partition import Partition

# A design that takes nearly everyone has nearly no variance. This keeps its information finite.
_LEAST_DESIGN_EFFECT = 1e-4


@dataclass(frozen=True)
class SampleError:
    """One sample's sampling error, in the model's terms."""

    dispersion: float
    excess: dict[int, Floats]  # for the position of each term that has any, by level
    level_correction: float = 0.0
    overall_effect: float | None = None  # the design effect to assume where domains show none; None for the dispersion


@dataclass(frozen=True)
class Residuals:
    """A sample's answers, beside their fitted means."""

    answers: Answers
    fitted: Floats
    family: Family

    @property
    def information(self) -> Floats:
        """Return d m' on each row."""
        return self.answers.weights * self.family.slope(self.fitted)

    @property
    def unit_variance(self) -> Floats:
        """Return d² V on each row, which is its score's variance if the dispersion is 1."""
        return self.answers.weights**2 * self.family.variance(self.fitted)

    @property
    def pearson_dispersion(self) -> float:
        """Return the dispersion that the rows show one by one, whatever the design."""
        weighted = self.answers.weights * (self.answers.y - self.fitted)
        return float(weighted @ weighted / self.unit_variance.sum())

    @property
    def of_person(self) -> float:
        """Return the variance of one person's answer, on the scale of the link."""
        weights = self.answers.weights
        variance = np.average((self.answers.y - self.fitted) ** 2, weights=weights)
        return float(variance / (self.information.sum() / weights.sum()) ** 2)


def sample_error(residuals: Residuals, around_slopes: Residuals, terms: Sequence[Term]) -> SampleError:
    """Return what the sample's design, and the spread of its residuals, say of its sampling error.

    An area's effect takes up the error of its only cluster. So where no level has two clusters, the design effect is
    that of `around_slopes`, which are the residuals from the model's intercept and slopes alone.
    """
    answers = residuals.answers
    if answers.design is None and residuals.family.is_prevalence:  # the model's own variance is then exact
        return SampleError(dispersion=1.0, excess={})

    whole = in_levels(around_slopes, terms[0].level[answers.pattern], 1, residuals.pearson_dispersion)
    finest_first = sorted(
        (position for position, term in enumerate(terms) if term.is_factor),
        key=lambda position: -terms[position].level_count,
    )
    levels = {position: terms[position].level[answers.pattern] for position in finest_first}
    by_term = {
        position: in_levels(residuals, levels[position], terms[position].level_count, whole.mean_design_effect)
        for position in finest_first
    }
    measured = list(by_term.values()) or [whole]
    least_effect = min(estimates.mean_design_effect for estimates in measured)
    dispersion = max(least_effect, _LEAST_DESIGN_EFFECT * residuals.pearson_dispersion)

    # A region's error already holds that of its districts, so the finer terms take their part first.
    excess: dict[int, Floats] = {}
    for position, estimates in by_term.items():
        level = levels[position]
        unexplained = _on_link_scale(estimates.variance, residuals, level)
        unexplained -= dispersion * _of_independent_rows(residuals, level, len(unexplained))
        for finer, finer_excess in excess.items():
            unexplained -= _carried_over(finer_excess, levels[finer], level, len(unexplained), residuals.information)
        excess[position] = np.nan_to_num(unexplained, posinf=0).clip(min=0)

    # A fitted term hides some of the residuals' variance, which only its own levels allow for. So take the largest.
    variance_of_mean = max(estimates.variance_of_average for estimates in measured)
    level_correction = _level_correction(residuals, variance_of_mean, dispersion, excess, levels)
    return SampleError(dispersion, excess, level_correction, whole.mean_design_effect)


def in_levels(residuals: Residuals, level: Ints, level_count: int, overall_effect: float) -> SampleEstimates:
    """Return the answers' mean in each level, with the smoothed design variance of the residuals' mean there.

    `level` is each answer's, or −1 for one in no level. `overall_effect` serves where the levels show no design effect.
    """
    answers = residuals.answers
    order = np.flatnonzero(level >= 0)
    order = order[level[order].argsort(kind="stable")]
    levels = Partition(np.bincount(level[order], minlength=level_count))
    rows = answers.rows[order]

    weights = answers.weights[order]
    totals = levels.sum(weights)
    value = levels.sum(weights * answers.y[order]) / totals
    model_mean = levels.sum(weights * residuals.fitted[order]) / totals
    centred = (answers.y - residuals.fitted)[order] - levels.on_rows(value - model_mean)
    scores_of_weight = answers.factors[order] / levels.on_rows(totals)

    scores = SampleScores(
        row_counts=levels.counts,
        answers=levels.counts.astype(float),
        df=degrees_of_freedom(answers.design, [rows[in_level] for in_level in levels.slices]),
        value=value,
        model_mean=model_mean,
        expected_variance=levels.sum(residuals.unit_variance[order]) / totals**2,
        rows=rows,
        scores=scores_of_weight * centred,
        scores_of_weight=scores_of_weight,
    )
    shares = totals / totals.sum()
    return with_design_effects(scores, answers.design, shares, scale_of_family(residuals.family), overall_effect)


def degrees_of_freedom(design: Design | None, row_sets: Sequence[Ints]) -> Floats:
    """Return the degrees of freedom that each set of rows gives a variance, which are 0 if it can give none."""
    if design is None:
        return np.array([max(len(rows) - 1.0, 0.0) for rows in row_sets])
    df = np.zeros(len(row_sets))
    for position, rows in enumerate(row_sets):
        if len(rows) > 1:
            with suppress(Unavailable):
                df[position] = design.degrees_of_freedom(rows)
    return df


def _on_link_scale(variance_of_mean: Floats, residuals: Residuals, level: Ints) -> Floats:
    count = len(variance_of_mean)
    mean_slope = np.bincount(level, residuals.information, count) / np.bincount(level, residuals.answers.weights, count)
    return variance_of_mean / mean_slope**2


def _of_independent_rows(residuals: Residuals, level: Ints, count: int) -> Floats:
    """Return each level's variance on the link's scale, were the rows independent and the dispersion 1."""
    return np.bincount(level, residuals.unit_variance, count) / np.bincount(level, residuals.information, count) ** 2


def _carried_over(finer_excess: Floats, finer_level: Ints, level: Ints, count: int, information: Floats) -> Floats:
    """Return the variance that a finer term's excess gives each level, apart from what it gives all levels alike."""
    crossed = sparse.csr_array((information, (level, finer_level)), (count, len(finer_excess)))
    of_level = np.bincount(level, information, count)
    overall_shares = np.bincount(finer_level, information, len(finer_excess)) / information.sum()

    of_difference_from_mean = (
        crossed.power(2) @ finer_excess / of_level**2
        - 2 * (crossed @ (overall_shares * finer_excess)) / of_level
        + overall_shares**2 @ finer_excess
    )
    # That difference hides the level's own part in the mean.
    return np.asarray(of_difference_from_mean / (1 - of_level / information.sum()))


def _level_correction(
    residuals: Residuals, variance_of_mean: float, dispersion: float, excess: dict[int, Floats], levels: dict[int, Ints]
) -> float:
    information = residuals.information
    total = information.sum()
    explained = dispersion * residuals.unit_variance.sum() / total**2
    for position, term_excess in excess.items():
        shares = np.bincount(levels[position], information, len(term_excess)) / total
        explained += shares**2 @ term_excess

    mean_slope = total / residuals.answers.weights.sum()
    return float(variance_of_mean / mean_slope**2 - explained)
