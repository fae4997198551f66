"""One outcome in one domain: gathers its rows and fits, and applies each formula to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators import formulas, names
from surveyblend.estimators.arrays import Floats, Matrix, take
from surveyblend.estimators.combination import borne_out, expected_in_a
from surveyblend.estimators.data import Domain, Model, Outcome
from surveyblend.estimators.failures import NO_ANSWERS_IN_A, Unavailable
from surveyblend.estimators.fits import Fits
from surveyblend.estimators.kh_search import KHSearch
from surveyblend.estimators.outcome import OutcomeFit
from surveyblend.estimators.scores import Score, Weighting
from surveyblend.estimators.selection import SelectionFit


@dataclass(frozen=True)
class Prediction:
    """An outcome model on the domain's rows."""

    m_a: Floats
    r: Floats
    sigma2_a: Floats
    sigma2_b: Floats
    r_a: float | None  # R_A, where Sample A has answers
    borne_out: float


class Cell:
    def __init__(self, fits: Fits, outcome: Outcome, domain: Domain) -> None:
        self.fits, self.outcome, self.domain = fits, outcome, domain
        self.analysis = fits.analysis
        self.rows = fits.answered(domain.rows, outcome)
        self.fit_rows = fits.answered(domain.fit_rows, outcome)
        self.outcome_fit_rows = fits.answered(domain.outcome_fit_rows, outcome)
        self.d = take(self.analysis.design.weights, self.rows.a)
        self.y_b = take(outcome.b, self.rows.b)
        y_a = np.full(len(self.d), np.nan) if outcome.a is None else take(outcome.a, self.rows.a)
        self.responded = ~np.isnan(y_a)
        self.y_a = np.where(self.responded, y_a, 0.0)
        self.search = KHSearch(fits, outcome, self.rows)

    @classmethod
    def named(cls, shared: Fits, outcome: str, label: str) -> Cell:
        analysis = shared.analysis
        own = next(each for each in analysis.outcomes if each.name == outcome)
        return cls(Fits(analysis, shared), own, next(each for each in analysis.domains if each.label == label))

    @property
    def estimators(self) -> tuple[str, ...]:
        return names.allowed(self.outcome.a is not None, self.domain.size is not None)

    def score(self, name: str) -> Score:
        """The score of a component, or `Unavailable` with the reason."""
        d = self.d
        if name == "Naive":
            self._require_b(2)
            return formulas.naive(self.y_b, len(d))
        if not len(d):
            raise Unavailable("the domain has no rows in Sample A")
        if name in names.FROM_A:
            return self._from_a(name)
        if name == "MI":
            return formulas.mass_imputation(d, self.prediction.m_a, self._x(self.outcome.model)[0], self.outcome_fit)
        self._require_b(1)
        weighting = self.weighting(name)
        if name.startswith("KH"):
            kh = self.kh_prediction
            further = formulas.kh_further_term(d, kh.sigma2_a, kh.sigma2_b, weighting)
            if name == "KH1":
                return formulas.kh1(d, kh.m_a, kh.r, weighting, further, self._size())
            return formulas.kh2(d, kh.m_a, kh.r, weighting, further)
        m, r = (np.zeros_like(d), self.y_b) if name.startswith("IPW") else (self.prediction.m_a, self.prediction.r)
        if name.endswith("1"):
            return formulas.dr1(d, m, r, weighting, self._size())
        return formulas.dr2(d, m, r, weighting)

    def _from_a(self, name: str) -> Score:
        if not self.responded.any():
            raise Unavailable(NO_ANSWERS_IN_A)
        if name == "Hajek":
            return formulas.hajek(self.d, self.y_a, self.responded.astype(float))
        if not self.responded.all():
            raise Unavailable("the outcome is missing in some of the domain's rows of Sample A")
        return formulas.horvitz_thompson(self.d, self.y_a, self._size())

    def weighting(self, name: str) -> Weighting:
        """The selection model behind a component."""
        if name.startswith("KH"):
            return self._kh_weighting
        calibrated = name.startswith("CAL")
        make = self.fits.calibration if calibrated else self.fits.selection
        without_b = self.analysis.settings.both_correct and not name.startswith("IPW")
        return self.fits.once(
            ("weighting", calibrated, without_b, self.rows.key, self.fit_rows.key),
            lambda: self._weighting(make(self.analysis.selection_model, self.fit_rows), without_b),
        )

    def _weighting(self, fit: SelectionFit, without_b: bool) -> Weighting:
        x = self._x(self.analysis.selection_model)[1].columns(fit.data.columns.kept)
        return Weighting(np.exp(x.dot(-fit.alpha)), x, None if without_b else fit)

    @cached_property
    def _kh_weighting(self) -> Weighting:
        fit = self.search.result()
        return Weighting(np.exp(fit.data.x_b.dot(-fit.alpha)), fit.data.x_b)

    @property
    def outcome_fit(self) -> OutcomeFit:
        return self.fits.outcome(self.outcome, self.outcome_fit_rows)

    @cached_property
    def prediction(self) -> Prediction:
        fit, (x_a, x_b) = self.outcome_fit, self._x(self.outcome.model)
        fit.require_cover(self.rows, x_a, x_b)
        m_b = fit.m if self.outcome_fit_rows.key == self.rows.key else fit.predict(x_b)
        return self._prediction(fit.predict(x_a), m_b, fit.dispersion)

    @cached_property
    def kh_prediction(self) -> Prediction:
        fit, family = self.search.result(), self.outcome.family
        m_a, m_b = family.mean(fit.data.x_a.dot(fit.beta)), family.mean(fit.data.x_b.dot(fit.beta))
        dispersion = 1.0
        if family.name == "gaussian":
            dispersion = float(np.square(self.y_b - m_b).sum()) / (len(m_b) - len(fit.beta))
        return self._prediction(m_a, m_b, dispersion)

    def _prediction(self, m_a: Floats, m_b: Floats, dispersion: float) -> Prediction:
        slope = self.outcome.family.slope
        sigma2_a, r_a = dispersion * slope(m_a), None
        if self.outcome.a is not None and self.responded.any():
            kappa = self.fits.kappa(self.outcome, self.outcome.a)
            r_a = expected_in_a(self.d[self.responded], sigma2_a[self.responded], kappa)
        r, sigma2_b = self.y_b - m_b, dispersion * slope(m_b)
        believed = 1.0 if self.outcome.family.name == "binomial" else borne_out(r, sigma2_b)
        return Prediction(m_a, r, sigma2_a, sigma2_b, r_a, believed)

    def _x(self, model: Model) -> tuple[Matrix, Matrix]:
        return self.fits.matrices(model, self.rows)

    def _size(self) -> float:
        if self.analysis.sizes_void or self.domain.size is None:
            raise Unavailable(self.analysis.sizes_void or "the domain's size is not known")
        return self.domain.size

    def _require_b(self, rows: int) -> None:
        if len(self.y_b) < rows:
            found = "only one row" if len(self.y_b) else "no rows"
            raise Unavailable(f"the domain has {found} with this outcome in Sample B")
