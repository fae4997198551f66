"""One outcome in a grouping's domains: the rows and fitted values that every formula reads.

Arrays run over the domains' rows, end to end. `a.sum(d * m)` is Σ_A S d m, with one number for each domain.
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
from surveyblend.estimators.reasons import Reasons, is_given, same_reason

Made = TypeVar("Made")


@dataclass(frozen=True)
class Prediction:
    """An outcome model on the domains' rows. It is NaN in a domain that the model cannot serve."""

    m_a: Floats
    r: Floats
    sigma2_a: Floats
    sigma2_b: Floats


class Cells:
    def __init__(self, fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> None:
        self.fits, self.analysis, self.outcome = fits, fits.analysis, outcome
        self.grouping = grouping = grouping_of(fits, outcome, domains)
        self.a, self.b, self.d, self.size = grouping.a, grouping.b, grouping.d, grouping.size
        self.y_b = take(outcome.b, grouping.rows_b)
        self.answers_a = np.full(len(self.d), np.nan) if outcome.a is None else take(outcome.a, grouping.rows_a)
        blank = np.isnan(self.answers_a)
        self.answered, self.y_a = 1.0 - blank, np.where(blank, 0.0, self.answers_a)
        # What each answer counts for, in units of the design's weight.
        self.part = self.answered
        if outcome.reweighting is not None:
            self.part = self.answered * take(outcome.reweighting, grouping.rows_a)
        self.respondents = self.a.sum(self.answered)
        self._made: dict[Callable[[Cells], Any], Any] = {}

    @classmethod
    def named(cls, shared: Fits, outcome: str, label: str) -> Cells:
        domain = next(each for each in shared.analysis.domains if each.label == label)
        analysis = shared.analysis.in_wave(domain.wave)
        return cls(Fits(analysis, shared), next(each for each in analysis.outcomes if each.name == outcome), [domain])

    def __len__(self) -> int:
        return len(self.a)

    def once(self, make: Callable[[Cells], Made]) -> Made:
        """For what several estimators share."""
        if make not in self._made:
            self._made[make] = make(self)
        return cast(Made, self._made[make])

    @cached_property
    def denominator(self) -> Cells | None:
        """A ratio's; or who was asked, where only Sample B can tell."""
        return Cells(self.fits, self.outcome.per, self.grouping.domains) if self.outcome.per else None

    @cached_property
    def answers_b(self) -> Ints:
        """By domain."""
        who = None if self.outcome.derived_from else self.denominator
        return self.b.counts if who is None else self.b.sum(who.y_b).astype(np.int64)

    @property
    def answer_fit(self) -> AnswerFit:
        return self.fits.answers(self.outcome, self.grouping.fit_rows)

    @property
    def selection_fit(self) -> SelectionFit:
        return self.fits.selection(self.fits.selection_model(self.outcome), self.grouping.fit_rows)

    @property
    def calibration_fit(self) -> SelectionFit:
        return self.fits.calibration(self.fits.selection_model(self.outcome), self.grouping.fit_rows)

    @property
    def outcome_fit(self) -> OutcomeFit:
        return self.fits.outcome(self.outcome, self.grouping.outcome_fit_rows)

    @cached_property
    def uncovered(self) -> Reasons:
        """Why the outcome model cannot predict for a domain."""
        fit, reasons = self.outcome_fit, same_reason(len(self))
        if len(fit.undetermined):
            reasons[:] = list(map(fit.lack_of_cover, self.grouping.rows, *self.grouping.x(self.outcome.model)))
        return reasons

    @cached_property
    def uncrossed(self) -> Texts:
        """Why the margins do not give a domain's totals of the outcome model's terms."""
        return np.array([each.uncrossed.get(self.outcome.model.formula, "") for each in self.grouping.domains], object)

    @cached_property
    def prediction(self) -> Prediction:
        fit, (x_a, x_b) = self.outcome_fit, self.grouping.x(self.outcome.model)
        own_fit = len(self) == 1 and self.grouping.outcome_fit_rows.key == self.grouping.rows[0].key
        m_a, m_b = fit.predict(*x_a), fit.m if own_fit else fit.predict(*x_b)
        if self.uncovered.any():
            void = np.where(is_given(self.uncovered), np.nan, 0)
            m_a, m_b = m_a + self.a.each(void), m_b + self.b.each(void)
        return self._prediction(m_a, m_b, fit.dispersion)

    @cached_property
    def searches(self) -> list[KHSearch]:
        return [KHSearch(self.fits, self.outcome, rows) for rows in self.grouping.rows]

    @cached_property
    def kh_fits(self) -> list[KHFit | None]:
        return [search.result() for search in self.searches]

    @cached_property
    def kh_columns(self) -> Floats:
        return np.array([len(fit.beta) if fit else np.nan for fit in self.kh_fits])

    @cached_property
    def kh_weighting(self) -> Weighting:
        eta = self._by_kh_fit(self.b.counts.tolist(), lambda fit: fit.data.x_b.dot(fit.alpha))
        return Weighting(self.b, self.analysis.settings.link.odds(eta))

    @cached_property
    def kh_prediction(self) -> Prediction:
        family = self.outcome.family
        m_a = family.mean(self._by_kh_fit(self.a.counts.tolist(), lambda fit: fit.data.x_a.dot(fit.beta)))
        m_b = family.mean(self._by_kh_fit(self.b.counts.tolist(), lambda fit: fit.data.x_b.dot(fit.beta)))
        if not family.free_dispersion:
            return self._prediction(m_a, m_b, 1.0)
        return self._prediction(m_a, m_b, self._pearson(m_b) / (self.b.counts - self.kh_columns))

    def _pearson(self, m_b: Floats) -> Floats:
        return self.b.sum(np.square(self.y_b - m_b) / self.outcome.family.variance(m_b))

    @cached_property
    def learned_weighting(self) -> Weighting:
        weights = self.fits.learned_weights(self.outcome, self.grouping.fit_rows)
        if trim := self.analysis.settings.trim:
            weights = np.minimum(weights, trim * np.nanmedian(weights))
        return Weighting(self.b, weights[self.grouping.rows_b] - 1)

    @cached_property
    def learned_prediction(self) -> Prediction:
        m_a, m_b = self.fits.learned_outcome(self.outcome, self.grouping.fit_rows)
        m_a, m_b = m_a[self.grouping.rows_a], m_b[self.grouping.rows_b]
        return self._prediction(m_a, m_b, self._pearson(m_b) / self.b.counts)

    def _by_kh_fit(self, counts: list[int], make: Callable[[KHFit], Floats]) -> Floats:
        return joined([make(fit) if fit else np.full(n, np.nan) for fit, n in zip(self.kh_fits, counts, strict=True)])

    def _prediction(self, m_a: Floats, m_b: Floats, dispersion: Floats | float) -> Prediction:
        family = GAUSSIAN if self.outcome.linear else self.outcome.family
        sigma2_a, sigma2_b = family.variance(m_a), family.variance(m_b)
        if family.free_dispersion:
            by_domain = dispersion + np.zeros(len(self))
            # Adding 0 m keeps a domain without predictions void.
            sigma2_a, sigma2_b = (
                self.a.each(by_domain) * sigma2_a + 0 * m_a,
                self.b.each(by_domain) * sigma2_b + 0 * m_b,
            )
        return Prediction(m_a, self.y_b - m_b, sigma2_a, sigma2_b)

    def prediction_if_any(self) -> Prediction | None:
        try:
            return self.prediction
        except Unavailable:
            return None
