"""Does all the work of the multilevel estimator for one question. In a run, that is one task.

A question is one outcome, or a set of categories. Each category has a model of its own, and in every pattern their
predictions are then scaled to sum to 1.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.anchored.likelihood import Gaps
from surveyblend.estimators.anchored.scale import scale_of_family
from surveyblend.estimators.anchored.stated_bias import BiasPrior, prior_from_figures, prior_from_other_questions
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.inference.pooling import BiasRow, BiasSettings, StatedBias, TermRow
from surveyblend.estimators.multilevel.arrangement import arrange
from surveyblend.estimators.multilevel.described import Described, answers_in_b, described_by
from surveyblend.estimators.multilevel.domain_checks import DomainChecks
from surveyblend.estimators.multilevel.figures import Figures, mean_figures, share_figures
from surveyblend.estimators.multilevel.fitting import STEPS_OF_A_FIT, Fit, fit_model, require_a_level
from surveyblend.estimators.multilevel.frames import frame_of
from surveyblend.estimators.multilevel.layout import Layout
from surveyblend.estimators.multilevel.observations import Answers, answers_by_sample
from surveyblend.estimators.multilevel.priors import unit_of
from surveyblend.estimators.multilevel.stated_bias import gap_of, given_statement, positions_of_sources, with_stated_gap
from surveyblend.estimators.multilevel.summaries import bias_rows, term_rows
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.estimators.reasons import Code, Reason, because

OnStep = Callable[[int, int], None]  # from the steps that are done, and the steps in all

_OUT_OF_MEMORY = because(Code.COMPUTATION_FAILED, "the multilevel model did not fit in the memory")
_NUMERICAL_FAILURE = because(Code.COMPUTATION_FAILED, "the multilevel model's equations could not be solved")
_NOBODY = because(Code.NOBODY_DESCRIBED, "the population has nobody whom the outcome describes")


@dataclass(frozen=True)
class OutcomeResult:
    """One outcome's figures. Each array has an entry for every domain of the analysis."""

    name: str
    figures: Figures
    shares: Figures | None  # of each domain's people whom the outcome describes; None if it describes everyone
    df: Floats
    weight: Floats  # the share of the figure that comes from beyond the domain's own answers in Sample A
    is_contradicted: Bools  # by the domain's own answers in Sample A
    variance_of_answer: Floats  # of one person's answer, at the domain's figure
    is_tested: bool  # whether Sample A has answers
    bias: Sequence[BiasRow]
    terms: Sequence[TermRow]
    statement_was_rejected: bool


@dataclass(frozen=True)
class QuestionResult:
    """A question's outcomes, or why the model could not be fitted to it."""

    question: str
    outcomes: Sequence[OutcomeResult] = ()
    failure: Reason | None = None


@dataclass(frozen=True)
class _Fitted:
    """A fit that has taken in what the study states of the bias."""

    fit: Fit
    bias: Sequence[BiasRow]  # as the answers alone show it
    statement_was_rejected: bool = False


@np.errstate(all="ignore")
def estimate_question(
    analysis: Analysis, layouts: Mapping[str, Layout], bias: BiasSettings, question: str, on_step: OnStep | None = None
) -> QuestionResult:
    """Return the question's figures in every domain. A fit that fails gives a result with its reason.

    `layouts` has each question's layout.
    """
    try:
        return QuestionResult(question, _QuestionModel(analysis, layouts, bias, question, on_step).results())
    except Unavailable as failure:
        return QuestionResult(question, failure=failure.reason)
    except np.linalg.LinAlgError:
        return QuestionResult(question, failure=_NUMERICAL_FAILURE)
    except MemoryError:
        return QuestionResult(question, failure=_OUT_OF_MEMORY)


class _QuestionModel:
    """What the categories of one question share."""

    def __init__(
        self,
        analysis: Analysis,
        layouts: Mapping[str, Layout],
        bias: BiasSettings,
        question: str,
        on_step: OnStep | None = None,
    ) -> None:
        self._on_step = on_step
        self._steps_done = 0
        self._analysis = analysis
        self._layouts = layouts
        self._layout = layouts[question]
        self._bias = bias
        self._outcomes = [outcome for outcome in analysis.outcomes if outcome.question == question]
        self._arrangement = arrange(self._layout.terms)
        self._frame = frame_of(analysis, self._layout)

    def results(self) -> list[OutcomeResult]:
        fitted = [self._fitted(outcome) for outcome in self._outcomes]
        predictions = np.array([category.fit.predictions() for category in fitted])
        if len(fitted) > 1:
            predictions /= predictions.sum(axis=0)
        return list(map(self._result, self._outcomes, fitted, predictions))

    def _count_step(self) -> None:
        self._steps_done += 1
        if self._on_step is not None:
            self._on_step(self._steps_done, (STEPS_OF_A_FIT + 1) * len(self._outcomes))

    @cached_property
    def _described(self) -> Described:
        return described_by(self._outcomes[0], self._analysis, self._layout, self._arrangement, self._frame)

    @cached_property
    def _people(self) -> Floats:
        """Return the number of people in each pattern whom the question describes."""
        people = self._frame.by_pattern(self._described.part)[[0]].toarray()[0]
        if not people.sum() > 0:
            raise Unavailable(_NOBODY)
        return np.asarray(people)

    @property
    def _population_shares(self) -> Floats:
        return np.asarray(self._people / self._people.sum())

    def _samples(self, outcome: Outcome) -> list[Answers]:
        y_b = answers_in_b(outcome)
        samples = answers_by_sample(self._analysis, self._layout, outcome.a, y_b, outcome.weight_factors_a)
        require_a_level(samples)
        return samples

    def _fitted(self, outcome: Outcome) -> _Fitted:
        samples = self._samples(outcome)
        stated = self._bias.by_outcome.get(outcome.name)
        terms = self._layout.terms
        shares = self._population_shares
        counted = self._people if self._frame.is_census else None

        if stated is not None and not samples[0].is_sample_a:
            # The bias is taken to vary between domains by as much as its level is in doubt.
            spread = np.sqrt(self._prior(stated, outcome, samples[0], samples[0].mean).variance)
            fit = fit_model(terms, self._arrangement, samples, outcome.family, spread, self._count_step, counted)
            prior = self._prior(stated, outcome, samples[0], gap_of(fit, [0], shares).in_source)
            return _Fitted(with_stated_gap(fit, shares, prior), bias=())

        fit = fit_model(terms, self._arrangement, samples, outcome.family, after_step=self._count_step, people=counted)
        bias = list(bias_rows(outcome.name, fit, self._analysis, self._layout, shares))
        if stated is None or not positions_of_sources(fit):
            return _Fitted(fit, bias)

        gap = gap_of(fit, positions_of_sources(fit), shares)
        prior = self._prior(stated, outcome, samples[0], gap.in_source)
        if prior.is_contradicted(gap.value, gap.variance, self._bias.reject_below):
            return _Fitted(fit, bias, statement_was_rejected=True)
        return _Fitted(given_statement(fit, gap, prior), bias)

    def _prior(self, stated: StatedBias, outcome: Outcome, answers: Answers, mean_in_b: float) -> BiasPrior:
        if not stated.like:
            return prior_from_figures(stated, scale_of_family(outcome.family), mean_in_b)
        return prior_from_other_questions(self._gaps_of_others, len(stated.like), unit_of(answers, outcome.family))

    @cached_property
    def _gaps_of_others(self) -> Gaps:
        """Return the gaps of the questions whose bias this one's is stated to be like, each in its own unit."""
        stated = self._bias.by_outcome[self._outcomes[0].name]
        assert stated is not None
        values = []
        variances = []
        for question in stated.like:
            other = _QuestionModel(self._analysis, self._layouts, BiasSettings(), question)
            for fit in (other._fitted(outcome).fit for outcome in other._outcomes):
                if positions_of_sources(fit):
                    gap = gap_of(fit, positions_of_sources(fit), other._population_shares)
                    values.append(gap.value / fit.unit)
                    variances.append(gap.variance / fit.unit**2)
        return Gaps(np.array(values), np.array(variances))

    def _result(self, outcome: Outcome, fitted: _Fitted, predictions: Floats) -> OutcomeResult:
        fit = fitted.fit
        analysis = self._analysis
        figures = mean_figures(analysis, self._frame, self._described, fit, predictions)
        if not np.isfinite(figures.value[0] + figures.variance[0]):
            raise Unavailable(_NUMERICAL_FAILURE)

        first = fit.samples[0]
        variance_of_answers = np.average((first.y - first.mean) ** 2, weights=first.weights)
        dispersion = variance_of_answers / fit.family.variance(np.array(first.mean))
        checks = DomainChecks(analysis.domains, fit, figures)
        self._count_step()
        return OutcomeResult(
            name=outcome.name,
            figures=figures,
            shares=share_figures(analysis, self._frame, self._described) if outcome.describes_only_some else None,
            df=checks.degrees_of_freedom(),
            weight=checks.borrowed_share(),
            is_contradicted=checks.contradicted(),
            variance_of_answer=dispersion * fit.family.variance(figures.value),
            is_tested=first.is_sample_a,
            bias=fitted.bias,
            terms=list(term_rows(outcome.name, fit, self._layout, analysis.settings.level)),
            statement_was_rejected=fitted.statement_was_rejected,
        )
