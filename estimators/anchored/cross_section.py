"""The anchored estimator in a study without waves: chooses how each outcome is estimated in each grouping.

- While Sample B's bias is unknown, it says nothing of the whole population, which gets Sample A's own estimate.
- Every other grouping gets the area-level model.
- A stated bias is a prior for that model, and lets Sample B help the whole population too.
- An outcome that only Sample B has gets the ladder's estimate, less the stated bias.
- A quantile gets Sample A's own estimate. The model would take it off the values that the answers can have.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.anchored import bias_rows
from surveyblend.estimators.anchored.area_model import fit_area_model
from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates, from_sample_a_alone
from surveyblend.estimators.anchored.groupings import WaveData
from surveyblend.estimators.anchored.likelihood import Gaps, likelihood_of
from surveyblend.estimators.anchored.priors import Prior, default_prior
from surveyblend.estimators.anchored.sample_b_alone import allowing_for_bias, ladder_estimates
from surveyblend.estimators.anchored.stated_bias import BiasPrior, prior_from_figures, prior_from_other_questions
from surveyblend.estimators.inference.pooling import BiasRow, PoolingInputs, StatedBias

Grouping = Mapping[str, DirectEstimates]  # by outcome


class CrossSection:
    """Each outcome's whole population must be estimated before its other groupings, which build on it."""

    def __init__(self, inputs: PoolingInputs, data: WaveData) -> None:
        self._inputs = inputs
        self._data = data
        self._summaries = data.summaries
        self._whole = data.whole
        self._bias_priors: dict[str, BiasPrior | None] = {}
        self._level_variances: dict[str, float] = {}  # of the levels that a stated bias has improved
        self.contradicted: list[str] = []  # the outcomes whose stated bias the samples reject

    def whole_population(self, outcome: Outcome, by_wave: Sequence[Grouping]) -> list[DomainEstimates]:
        """Return the outcome's estimate for the whole population, in a list of one wave."""
        direct = self._whole[outcome.name]
        self._bias_priors[outcome.name] = self._bias_prior(outcome)

        if outcome.a is None:
            return [self._from_sample_b(outcome, self._whole)]
        if self._bias_priors[outcome.name] is None:
            return [from_sample_a_alone(direct)]

        as_one_domain = replace(self._prior(outcome), known_spread=0.0, departing_share=0.0)
        estimates = fit_area_model(direct, self._summaries[outcome.name], as_one_domain)
        if estimates.posterior is not None:
            self._level_variances[outcome.name] = estimates.level_error.variance
        return [estimates]

    def domains(self, outcome: Outcome, by_wave: Sequence[Grouping]) -> list[DomainEstimates]:
        """Return the outcome's estimates in one grouping, in a list of one wave."""
        (grouping,) = by_wave
        if outcome.a is None:
            return [self._from_sample_b(outcome, grouping)]

        direct = grouping[outcome.name]
        if outcome.quantile:
            return [from_sample_a_alone(direct)]
        level_variance = self._level_variances.get(outcome.name, direct.a.variance_of_average)
        return [fit_area_model(direct, self._summaries[outcome.name], self._prior(outcome), level_variance)]

    def bias_rows(self, results: Sequence[DomainEstimates]) -> Iterator[BiasRow]:
        """Yield Sample B's bias in each outcome and grouping that shows it."""
        level = self._inputs.level
        for estimates in results:
            name = estimates.direct.outcome.name
            summary = self._summaries[name]
            if estimates.direct is self._whole[name]:
                df = self._data.fits.design_df
                row = bias_rows.in_whole_population(estimates.direct, self._overall_gap(name), summary, df, level)
            else:
                row = bias_rows.in_grouping(estimates, summary, level)
            if row is not None:
                yield row

    def _prior(self, outcome: Outcome) -> Prior:
        prior = default_prior(self._summaries[outcome.name])
        bias = self._bias_priors[outcome.name]
        if bias is None:
            return prior
        # The quadrature cannot take a variance of exactly zero.
        variance = max(bias.variance_as_normal, (1e-6 * prior.spread_scale) ** 2)
        return replace(prior, bias_mean=bias.mean, bias_variance=variance)

    def _bias_prior(self, outcome: Outcome) -> BiasPrior | None:
        """Return the prior that the study states; None if there is none, or the samples contradict it."""
        stated = self._inputs.bias.by_outcome[outcome.name]
        if stated is None:
            return None
        prior = self._from_other_questions(outcome, stated) if stated.like else self._from_figures(outcome, stated)
        if prior is None:
            return None

        gap = self._overall_gap(outcome.name)
        if prior.is_contradicted(gap.value[0], gap.variance[0], self._inputs.bias.reject_below):
            self.contradicted.append(outcome.name)
            return None
        return prior if np.isfinite(prior.mean + prior.variance) else None

    def _from_figures(self, outcome: Outcome, stated: StatedBias) -> BiasPrior:
        direct = self._whole[outcome.name]
        estimate_b = ladder_estimates(self._inputs, direct).estimate if outcome.a is None else direct.b.value
        return prior_from_figures(stated, self._summaries[outcome.name].scale, float(estimate_b[0]))

    def _from_other_questions(self, outcome: Outcome, stated: StatedBias) -> BiasPrior | None:
        others = self._comparable_outcomes(stated)
        if not others:
            return None

        gaps = [self._overall_gap(other.name) for other in others]
        units = np.array([self._summaries[other.name].unit for other in others])
        in_units = Gaps(
            value=np.concatenate([gap.value for gap in gaps]) / units,
            variance=np.concatenate([gap.variance for gap in gaps]) / units**2,
        )
        question_count = len({other.question for other in others})
        return prior_from_other_questions(in_units, question_count, self._summaries[outcome.name].unit)

    def _comparable_outcomes(self, stated: StatedBias) -> list[Outcome]:
        """Return the outcomes that `like` names, if both samples estimate them."""
        named = [outcome for outcome in self._data.analysis.outcomes if outcome.question in stated.like]
        return [outcome for outcome in named if np.isfinite(self._overall_gap(outcome.name)).all()]

    def _overall_gap(self, name: str) -> Gaps:
        return likelihood_of(self._whole[name], self._summaries[name].level).gaps()

    def _from_sample_b(self, outcome: Outcome, grouping: Grouping) -> DomainEstimates:
        direct = grouping[outcome.name]
        bias = self._bias_priors[outcome.name] or BiasPrior(np.nan, np.nan)
        ladder = ladder_estimates(self._inputs, direct)
        scale = self._summaries[outcome.name].scale
        return allowing_for_bias(direct, ladder, scale, bias, self._squared_spread(outcome, grouping))

    def _squared_spread(self, outcome: Outcome, grouping: Grouping) -> float | None:
        """Return the variance of the bias between domains that the `like` questions show; None without `like`."""
        stated = self._inputs.bias.by_outcome[outcome.name]
        if stated is None or not stated.like:
            return None
        others = self._comparable_outcomes(stated)
        if grouping is self._whole or not others:
            return 0.0
        spreads = np.array([self._spread_in_units(grouping[other.name]) for other in others])
        return self._summaries[outcome.name].unit ** 2 * float(np.mean(spreads**2))

    def _spread_in_units(self, direct: DirectEstimates) -> float:
        summary = self._summaries[direct.outcome.name]
        prior = default_prior(summary)
        posterior = fit_area_model(direct, summary, prior).posterior
        median = prior.spread_scale if posterior is None else float(posterior.spread_quantiles(np.array([0.5]))[0])
        return median / summary.unit
