"""One outcome in some domains: the rows and fitted values that every estimator's formula reads.

A cell is one outcome in one domain. Several domains that do not overlap are estimated at once, with their rows laid
end to end. So an array runs either over those rows of one sample, or over the domains ("by domain"). The partitions
`a` and `b` go from one to the other: `a.sum(d * m)` is Σ d m over each domain's rows of A, and `a.on_rows(values)`
gives each row its domain's value.

    A, B    the probability sample and the nonprobability sample
    d       a row's design weight in A
    π       a row's chance of being in B, by the selection model, whose coefficients are α
    m, σ²   the mean and the variance of the outcome y, by the outcome model, whose coefficients are β
    r       the residual, y − m

The models are fitted in three ways: on rows that the domains share; within each domain, by Kim and Haziza's method
(KH); and by cross-fitted learners. Each is fitted when first asked for. A shared fit or a learner that cannot be made
raises `Unavailable`, whereas a KH fit that fails leaves NaN in its own domain.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from surveyblend.estimators.analysis import Domain, Outcome
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.linearisation.grouping import grouping_of
from surveyblend.estimators.linearisation.scores import Weighting
from surveyblend.estimators.models.answers import AnswerFit
from surveyblend.estimators.models.kh_search import KHFit, KHSearch
from surveyblend.estimators.models.outcome import OutcomeFit
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Ints, Texts, joined, take
from surveyblend.estimators.numerics.families import GAUSSIAN
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Reasons, is_given, same_reason

Result = TypeVar("Result")


@dataclass(frozen=True)
class Prediction:
    """An outcome model's values on the domains' rows. They are NaN in a domain that the model cannot serve."""

    m_a: Floats  # m on the rows of A
    r: Floats  # y − m on the rows of B
    sigma2_a: Floats  # σ² on the rows of A
    sigma2_b: Floats  # σ² on the rows of B


class Cells:
    """One outcome's data in some domains that do not overlap, and that borrow the same fits."""

    a: Partition  # how the rows of A divide into domains
    b: Partition  # likewise for B, whose rows without an answer are left out
    size: Floats  # by domain, the population size N; NaN where it is not known
    respondents: Floats  # by domain, the number of rows of A with an answer

    # On the domains' rows of A.
    d: Floats
    answers_a: Floats  # y, with NaN where there is no answer
    y_a: Floats  # y, with 0 where there is no answer, so that it can be summed
    answered: Floats  # 1 where there is an answer, and 0 elsewhere
    answer_factors: Floats  # the answer's weight over d: `answered`, unless the outcome has weights of its own

    # On the domains' rows of B.
    y_b: Floats

    def __init__(self, fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> None:
        self.fits = fits
        self.analysis = fits.analysis
        self.outcome = outcome
        self._results: dict[Callable[[Cells], Any], Any] = {}

        self.grouping = grouping_of(fits, outcome, domains)
        self.a = self.grouping.a
        self.b = self.grouping.b
        self.d = self.grouping.d
        self.size = self.grouping.size
        self.y_b = take(outcome.b, self.grouping.rows_b)

        rows_a = self.grouping.rows_a
        self.answers_a = np.full(len(rows_a), np.nan) if outcome.a is None else take(outcome.a, rows_a)
        is_blank = np.isnan(self.answers_a)
        self.y_a = np.where(is_blank, 0.0, self.answers_a)
        self.answered = 1.0 - is_blank
        self.respondents = self.a.sum(self.answered)
        self.answer_factors = self.answered
        if outcome.weight_factors_a is not None:
            self.answer_factors = self.answered * take(outcome.weight_factors_a, rows_a)

    @classmethod
    def named(cls, shared: Fits, outcome: str, label: str) -> Cells:
        """Return the one cell with this outcome's name and this domain's label. It adds no fit to `shared`."""
        domain = next(domain for domain in shared.analysis.domains if domain.label == label)
        analysis = shared.analysis.in_wave(domain.wave)
        outcome_in_wave = next(candidate for candidate in analysis.outcomes if candidate.name == outcome)
        return cls(Fits(analysis, shared), outcome_in_wave, [domain])

    def __len__(self) -> int:
        """Return the number of domains."""
        return len(self.a)

    def once(self, compute: Callable[[Cells], Result]) -> Result:
        """Return `compute(self)`, and keep the result for the next estimator that passes the same function."""
        if compute not in self._results:
            self._results[compute] = compute(self)
        return cast(Result, self._results[compute])

    @cached_property
    def denominator(self) -> Cells | None:
        """Return the same domains for the outcome by which this one is divided; None if it is not divided.

        That is the denominator of a ratio of two outcomes. Or, for a question asked of only some people whom
        Sample B alone can tell apart, it is the indicator of having been asked.
        """
        if self.outcome.denominator is None:
            return None
        return Cells(self.fits, self.outcome.denominator, self.grouping.domains)

    @cached_property
    def answers_b(self) -> Ints:
        """Return each domain's number of answers in B. Rows that were not asked the question do not count."""
        if self.outcome.derived_from or self.denominator is None:
            return self.b.counts
        was_asked = self.denominator.y_b
        return self.b.sum(was_asked).astype(np.int64)

    # The fits that the domains share.

    @property
    def answer_fit(self) -> AnswerFit:
        """Return the model fitted on Sample A's own answers, which predicts its missing ones."""
        return self.fits.answer_fit(self.outcome, self.grouping.fit_rows)

    @property
    def selection_fit(self) -> SelectionFit:
        """Return the selection model fitted by pseudo-likelihood."""
        return self.fits.selection(self.fits.selection_model(self.outcome), self.grouping.fit_rows)

    @property
    def calibration_fit(self) -> SelectionFit:
        """Return the selection model fitted by calibration, so that the weights 1/π give A's covariate totals."""
        return self.fits.calibration(self.fits.selection_model(self.outcome), self.grouping.fit_rows)

    @property
    def outcome_fit(self) -> OutcomeFit:
        """Return the outcome model fitted on Sample B."""
        return self.fits.outcome(self.outcome, self.grouping.outcome_fit_rows)

    @cached_property
    def why_unpredictable(self) -> Reasons:
        """Return, by domain, why `outcome_fit` cannot predict there, as for a level that it never saw; else None."""
        fit = self.outcome_fit
        reasons = same_reason(len(self))
        if len(fit.undetermined):
            x_a, x_b = self.grouping.x(self.outcome.model)
            for position, rows in enumerate(self.grouping.rows):
                reasons[position] = fit.lack_of_cover(rows, x_a[position], x_b[position])
        return reasons

    @cached_property
    def missing_margins(self) -> Texts:
        """Return, by domain, why its totals of the outcome model's terms are not known; empty text if they are.

        That happens only where population margins take the place of Sample A, and no margin crosses a term with the
        variables that define the domain.
        """
        formula = self.outcome.model.formula
        return np.array([domain.missing_margins.get(formula, "") for domain in self.grouping.domains], dtype=object)

    @cached_property
    def prediction(self) -> Prediction:
        """Return the values of `outcome_fit` on the domains' rows."""
        fit = self.outcome_fit
        x_a, x_b = self.grouping.x(self.outcome.model)
        m_a = fit.predict(*x_a)

        # A fit on exactly these rows already holds their predictions.
        is_fitted_here = len(self) == 1 and self.grouping.outcome_fit_rows.key == self.grouping.rows[0].key
        m_b = fit.m if is_fitted_here else fit.predict(*x_b)

        if self.why_unpredictable.any():
            nan_if_uncovered = np.where(is_given(self.why_unpredictable), np.nan, 0)
            m_a = m_a + self.a.on_rows(nan_if_uncovered)
            m_b = m_b + self.b.on_rows(nan_if_uncovered)
        return self._prediction_from(m_a, m_b, fit.dispersion)

    def prediction_if_any(self) -> Prediction | None:
        """Return `prediction`, or None if the outcome model cannot be fitted."""
        try:
            return self.prediction
        except Unavailable:
            return None

    # Kim and Haziza's fits, one in each domain.

    @cached_property
    def searches(self) -> list[KHSearch]:
        """Return each domain's search for a root of the KH equations. A new search has made no attempt."""
        return [KHSearch(self.fits, self.outcome, rows) for rows in self.grouping.rows]

    @cached_property
    def kh_fits(self) -> list[KHFit | None]:
        """Return each domain's KH fit, after any attempts that its search has left; None where all failed."""
        return [search.result() for search in self.searches]

    @cached_property
    def kh_columns(self) -> Floats:
        """Return the number of columns in each domain's KH fit; NaN where there is no fit."""
        return np.array([len(fit.beta) if fit else np.nan for fit in self.kh_fits])

    @cached_property
    def kh_weighting(self) -> Weighting:
        """Return Sample B's weights at the KH fits' α."""
        linear_predictor = self._from_kh_fits(self.b, lambda fit: fit.data.x_b.dot(fit.alpha))
        return Weighting(self.b, odds=self.analysis.settings.link.odds(linear_predictor))

    @cached_property
    def kh_prediction(self) -> Prediction:
        """Return the outcome model's values at the KH fits' β. Each domain has a dispersion of its own."""
        family = self.outcome.family
        m_a = family.mean(self._from_kh_fits(self.a, lambda fit: fit.data.x_a.dot(fit.beta)))
        m_b = family.mean(self._from_kh_fits(self.b, lambda fit: fit.data.x_b.dot(fit.beta)))
        if not family.free_dispersion:
            return self._prediction_from(m_a, m_b, dispersion=1.0)

        residual_df = self.b.counts - self.kh_columns
        return self._prediction_from(m_a, m_b, dispersion=self._pearson_statistic(m_b) / residual_df)

    def _from_kh_fits(self, sample: Partition, on_rows: Callable[[KHFit], Floats]) -> Floats:
        """Return `on_rows` of each domain's KH fit, end to end, with NaN on the rows of a domain that has no fit."""
        fits_and_counts = zip(self.kh_fits, sample.counts.tolist(), strict=True)
        return joined([on_rows(fit) if fit else np.full(count, np.nan) for fit, count in fits_and_counts])

    # The cross-fitted learners, which predict each row from the folds that do not hold it.

    @cached_property
    def learned_weighting(self) -> Weighting:
        """Return Sample B's weights by the learner. If the study trims, they are capped but not scaled back up."""
        weights = self.fits.learned_weights(self.outcome, self.grouping.fit_rows)
        if trim := self.analysis.settings.trim:
            weights = np.minimum(weights, trim * np.nanmedian(weights))
        return Weighting(self.b, odds=weights[self.grouping.rows_b] - 1)

    @cached_property
    def learned_prediction(self) -> Prediction:
        """Return the outcome learner's values on the domains' rows. Each domain has a dispersion of its own."""
        on_all_of_a, on_all_of_b = self.fits.learned_outcome(self.outcome, self.grouping.fit_rows)
        m_a = on_all_of_a[self.grouping.rows_a]
        m_b = on_all_of_b[self.grouping.rows_b]
        return self._prediction_from(m_a, m_b, dispersion=self._pearson_statistic(m_b) / self.b.counts)

    # From predicted means to variances.

    def _pearson_statistic(self, m_b: Floats) -> Floats:
        """Return Σ r² / V(m) over each domain's rows of B, where V is the family's variance function."""
        return self.b.sum(np.square(self.y_b - m_b) / self.outcome.family.variance(m_b))

    def _prediction_from(self, m_a: Floats, m_b: Floats, dispersion: Floats | float) -> Prediction:
        """Return these means with their residuals and σ². `dispersion` counts only if the family estimates one."""
        family = GAUSSIAN if self.outcome.has_linear_model else self.outcome.family
        sigma2_a = family.variance(m_a)
        sigma2_b = family.variance(m_b)

        if family.free_dispersion:
            dispersion_by_domain = dispersion + np.zeros(len(self))
            # A gaussian variance does not depend on m. Adding 0 m makes it NaN all the same where m is NaN.
            sigma2_a = self.a.on_rows(dispersion_by_domain) * sigma2_a + 0 * m_a
            sigma2_b = self.b.on_rows(dispersion_by_domain) * sigma2_b + 0 * m_b
        return Prediction(m_a=m_a, r=self.y_b - m_b, sigma2_a=sigma2_a, sigma2_b=sigma2_b)
