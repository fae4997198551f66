"""The anchored estimator in a study with waves: anchors every wave to those that Sample A surveyed.

A domain's estimate is Sample B's, less its bias. The bias follows a random walk, which the surveyed waves show. The
whole population gives the walk's drift, and each domain's mean bias is then pooled across its grouping.

- The drift is the standard deviation of one wave's step in the bias. It is stated, or has a posterior on a grid.
- The smoothed "bias" includes Sample B's sampling error in that wave, so its variance is that of the estimate.
- A grouping "has a level" if something fixes where its bias lies: a survey with cases, or a stated bias.
- For an outcome that Sample A lacks, Sample B's estimate is the ladder's: the headline that it would otherwise have.

Arrays run by domain and then by wave.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.anchored import bias_rows, random_walk
from surveyblend.estimators.anchored.area_model import LEAST_WEIGHT_OF_B
from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates, SharedError
from surveyblend.estimators.anchored.groupings import WaveData
from surveyblend.estimators.anchored.likelihood import Likelihood, likelihood_of
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.anchored.random_walk import Drifts, GapSeries, SmoothedBias, outer_by_domain
from surveyblend.estimators.anchored.sample_b_alone import ladder_estimates
from surveyblend.estimators.anchored.stated_bias import BiasPrior, prior_from_figures
from surveyblend.estimators.anchored.wave_correlation import wave_correlations
from surveyblend.estimators.anchored.wave_gaps import WaveTable, gap_series, side_by_side
from surveyblend.estimators.inference.pooling import BiasRow, PoolingInputs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.estimators.reasons import Code, Reason, because

_SURVEYS_TO_ESTIMATE_DRIFT = 3
_DRIFT_UNSEEN = because(
    Code.DRIFT_UNSEEN,
    "the surveys are too far apart to show how Sample B's bias moves between them, and waves.drift is not stated",
)

Grouping = Mapping[str, DirectEstimates]  # by outcome


class TimeSeries:
    """The model for every anchored outcome. Estimate its whole population before its other groupings."""

    def __init__(self, inputs: PoolingInputs, waves: Sequence[WaveData]) -> None:
        self._inputs = inputs
        self._waves = waves
        self._outcomes: dict[str, _OutcomeOverTime] = {}

    @property
    def contradicted(self) -> list[str]:
        """Return the outcomes whose stated bias the first survey rejects."""
        return [name for name, outcome in self._outcomes.items() if outcome.is_contradicted]

    def whole_population(self, outcome: Outcome, by_wave: Sequence[Grouping]) -> list[DomainEstimates]:
        """Return the outcome's estimate for the whole population, in each wave."""
        direct = [grouping[outcome.name] for grouping in by_wave]
        self._outcomes[outcome.name] = _OutcomeOverTime(self._inputs, self._waves, outcome, direct)
        return self._outcomes[outcome.name].whole_population()

    def domains(self, outcome: Outcome, by_wave: Sequence[Grouping]) -> list[DomainEstimates]:
        """Return the outcome's estimates in one grouping, in each wave."""
        return self._outcomes[outcome.name].domains([grouping[outcome.name] for grouping in by_wave])

    def bias_rows(self, results: Sequence[DomainEstimates]) -> Iterator[BiasRow]:
        """Yield Sample B's bias in each wave's whole population, for the outcomes that both samples have."""
        for estimates in results:
            direct = estimates.direct
            if direct.outcome.a is None or direct.labels[0] != self._waves[estimates.wave].whole_label:
                continue
            fit = self._outcomes[direct.outcome.name]
            row = bias_rows.in_wave(estimates, fit.whole_bias, fit.drifts, fit.summary.scale, self._inputs.level)
            if row is not None:
                yield row


@dataclass(frozen=True)
class _GroupingOverTime:
    direct: Sequence[DirectEstimates]  # by wave
    table: WaveTable
    series: GapSeries


class _OutcomeOverTime:
    """One outcome. Making it fits the whole population's random walk."""

    def __init__(
        self, inputs: PoolingInputs, waves: Sequence[WaveData], outcome: Outcome, whole: Sequence[DirectEstimates]
    ) -> None:
        self._inputs = inputs
        self._outcome = outcome
        self._times = np.array([wave.time for wave in inputs.analysis.waves])
        summaries = [wave.summaries[outcome.name] for wave in waves]
        self._levels = [summary.level for summary in summaries]
        self.summary = _over_all_waves(summaries)
        self._stated_drift = self.summary.on_the_scale(inputs.bias.drifts.get(outcome.name, np.nan))

        whole_cells = [Cells.named(wave.fits, outcome.name, wave.whole_label) for wave in waves]
        self._correlations = wave_correlations(inputs.analysis, whole_cells)

        self._whole = self._grouping(whole, overall_bias=None)
        stated = self._stated_prior(self._whole.table)
        self.is_contradicted = stated is not None and self._first_survey_rejects(stated)
        self._uses_stated_bias = stated is not None and not self.is_contradicted

        series = self._with_stated_prior(self._whole)
        self.drifts = self._drifts(series)
        self.whole_bias = random_walk.smoothed_bias(series, self.drifts)

    def whole_population(self) -> list[DomainEstimates]:
        has_level = self._uses_stated_bias or self._whole.table.shows_the_bias(self.summary.scale)
        return self._estimates(self._whole, self.whole_bias, has_level, departs=np.zeros(1, dtype=bool))

    def domains(self, direct: Sequence[DirectEstimates]) -> list[DomainEstimates]:
        # The people whom a grouping leaves out form one more domain, and some waves may have none of them.
        domain_count = max(map(len, direct))
        direct = [in_wave.padded(domain_count) for in_wave in direct]
        grouping = self._grouping(direct, overall_bias=float(self.whole_bias.mean.mean()))

        series = grouping.series
        has_level = grouping.table.shows_the_bias(self.summary.scale)
        if self._inputs.bias.by_outcome[self._outcome.name] and not series.surveyed.any():
            # With no survey, each domain starts from the whole population's stated bias.
            first_bias = np.full(domain_count, self.whole_bias.mean[0, 0])
            series = replace(series, prior_mean=first_bias, prior_variance=self.whole_bias.covariance[0, 0, 0])
            has_level = True

        bias = random_walk.smoothed_bias(series, self.drifts)
        common = self._common_covariance(direct)
        departs = np.zeros(domain_count, dtype=bool)
        if series.surveyed.any() and np.isfinite(bias.covariance).all():
            bias, departs = random_walk.pooled_across_domains(series, bias, self.summary)
        return self._estimates(grouping, bias._replace(covariance=bias.covariance + common), has_level, departs)

    def _grouping(self, direct: Sequence[DirectEstimates], overall_bias: float | None) -> _GroupingOverTime:
        if self._outcome.a is None:
            direct = [self._with_ladder_estimates(in_wave) for in_wave in direct]
            likelihoods = [self._likelihood_of_b_alone(in_wave) for in_wave in direct]
        else:
            likelihoods = list(map(likelihood_of, direct, self._levels))
        table = side_by_side(likelihoods)
        series = gap_series(table, self._times, self._correlations, self.summary, overall_bias)
        return _GroupingOverTime(direct, table, series)

    def _with_ladder_estimates(self, direct: DirectEstimates) -> DirectEstimates:
        """The error in the mean prediction is kept apart, since it follows Sample A's waves and not B's people."""
        ladder = ladder_estimates(self._inputs, direct)
        mean_prediction_variance = np.nan_to_num(np.minimum(direct.mean_prediction_variance, 0.99 * ladder.se**2))
        variance = ladder.se**2 - mean_prediction_variance
        in_b = replace(direct.b, value=ladder.estimate, model_mean=ladder.estimate, variance=variance)
        return replace(direct, b=in_b, mean_prediction_variance=mean_prediction_variance)

    def _likelihood_of_b_alone(self, direct: DirectEstimates) -> Likelihood:
        scale = self.summary.scale
        zeros = np.zeros(len(direct))
        return Likelihood(
            scale=scale,
            estimate_a=zeros,
            information_a=zeros,
            linked_b=scale.link(direct.b.value),
            variance_b=direct.b.variance / scale.slope(direct.b.value) ** 2,
            departure_variance=zeros,
        )

    def _stated_prior(self, table: WaveTable) -> BiasPrior | None:
        """Return the prior that the study states, which is for the first wave."""
        stated = self._inputs.bias.by_outcome[self._outcome.name]
        if stated is None or not table.usable.any():
            return None
        first_estimate = float(self.summary.scale.mean(table.linked_b[table.usable][0]))
        return prior_from_figures(stated, self.summary.scale, first_estimate)

    def _first_survey_rejects(self, stated: BiasPrior) -> bool:
        series = self._whole.series
        if not series.surveyed.any():
            return False
        first = int(series.surveyed.argmax())
        drift_variance = np.nan_to_num(self._stated_drift) ** 2 * self._times[first]
        variance = drift_variance + series.covariance_b[0, first, first] + 1 / series.precision_a[0, first]
        return stated.is_contradicted(series.gaps[0, first], variance, self._inputs.bias.reject_below)

    def _with_stated_prior(self, whole: _GroupingOverTime) -> GapSeries:
        stated = self._stated_prior(whole.table)
        if stated is None or self.is_contradicted:
            return whole.series
        return replace(whole.series, prior_mean=np.array([stated.mean]), prior_variance=stated.variance)

    def _drifts(self, series: GapSeries) -> Drifts:
        """Return the stated drift, or else the estimated one. With neither it is NaN, and no wave is modelled."""
        if np.isnan(self._stated_drift) and series.surveyed.sum() >= _SURVEYS_TO_ESTIMATE_DRIFT:
            return random_walk.estimated_drifts(series, self.summary)
        return Drifts(np.array([self._stated_drift]), np.ones(1))

    def _common_covariance(self, direct: Sequence[DirectEstimates]) -> Floats | float:
        """Return the error that the domains have in common, as a covariance by wave and wave.

        They are benchmarked to the whole population, so they carry whatever its error has beyond that of an average
        of independent domains, such as the error that clusters give them all alike.
        """
        if self._outcome.a is None:
            return 0.0
        as_average = self._grouping(list(map(_as_average_of, self._whole.direct, direct)), overall_bias=None)
        if_independent = random_walk.smoothed_bias(self._with_stated_prior(as_average), self.drifts)
        excess = np.nan_to_num(self.whole_bias.covariance[0] - if_independent.covariance[0])

        # A difference of covariances need not be one, so its negative part is dropped.
        variances, directions = np.linalg.eigh(excess)
        return np.asarray(directions * variances.clip(0) @ directions.T)

    def _estimates(
        self, grouping: _GroupingOverTime, bias: SmoothedBias, has_level: bool, departs: Bools
    ) -> list[DomainEstimates]:
        """Return Sample B's estimates less their bias, in each wave. Without a level, no domain is modelled."""
        scale = self.summary.scale
        value = scale.mean(grouping.table.linked_b - bias.mean)
        linked_covariance = bias.covariance + self._mean_prediction_covariance(grouping.direct)
        slope = scale.slope(value)
        covariance = linked_covariance * outer_by_domain(slope)
        variance = covariance.diagonal(axis1=1, axis2=2)
        modelled = grouping.table.usable & has_level & np.isfinite(value + variance)

        # One less the share of Sample A's own variance that is left.
        bias_variance = bias.covariance.diagonal(axis1=1, axis2=2)
        weight_of_b = np.clip(1 - bias_variance * grouping.series.precision_a, LEAST_WEIGHT_OF_B, 1) * modelled

        # Without Sample A, nothing shows that the domains share the whole population's bias.
        level_variance = self.whole_bias.covariance[0].diagonal() * (self._outcome.a is not None)

        # A domain is anchored by its answers in all the surveyed waves together.
        answers_a = np.sum([direct.a.answers for direct in grouping.direct], axis=0)
        df_a = np.sum([direct.a.df for direct in grouping.direct], axis=0)
        return [
            DomainEstimates(
                direct=replace(direct, a=replace(direct.a, answers=answers_a, df=df_a)),
                modelled=modelled[:, wave],
                value=np.where(modelled[:, wave], value[:, wave], direct.a.value),
                variance=np.where(modelled[:, wave], variance[:, wave], np.nan),
                weight_of_b=weight_of_b[:, wave],
                departs=departs,
                level_error=SharedError(level_variance[wave], slope[:, wave] * modelled[:, wave]),
                caution=self._caution_in(wave),
                wave=wave,
                covariance_with_waves=np.where(modelled & modelled[:, [wave]], covariance[:, wave], 0),
            )
            for wave, direct in enumerate(grouping.direct)
        ]

    def _caution_in(self, wave: int) -> Reason | None:
        """Yearly surveys cannot show a bias that swings within the year, so a drift estimated from them misses it."""
        surveyed = self._whole.series.surveyed
        if surveyed[wave] or not np.isnan(self._stated_drift):
            return None
        single_steps = np.isclose(np.diff(self._times[surveyed]), 1).sum()
        return _DRIFT_UNSEEN if single_steps < _SURVEYS_TO_ESTIMATE_DRIFT - 1 else None

    def _mean_prediction_covariance(self, direct: Sequence[DirectEstimates]) -> Floats:
        """Waves that take their covariates from one survey share its error in the outcome model's mean prediction."""
        waves = self._inputs.analysis.waves
        labels = [wave.label for wave in waves]
        survey_of_wave = [labels.index(wave.reference) for wave in waves]
        correlation = self._correlations.in_a[np.ix_(survey_of_wave, survey_of_wave)]

        sd = np.sqrt(np.column_stack([in_wave.mean_prediction_variance for in_wave in direct]))
        slope = self.summary.scale.slope(np.column_stack([in_wave.b.model_mean for in_wave in direct]))
        return outer_by_domain(np.nan_to_num(sd / slope)) * correlation


def _as_average_of(whole: DirectEstimates, domains: DirectEstimates) -> DirectEstimates:
    """Return the whole population's estimates, with the variances that an average of independent domains has."""
    variance_a = np.minimum(whole.a.variance, np.nansum(domains.shares**2 * domains.a.variance))
    variance_b = np.minimum(whole.b.variance, np.nansum(domains.shares**2 * domains.b.variance))
    return replace(whole, a=replace(whole.a, variance=variance_a), b=replace(whole.b, variance=variance_b))


def _over_all_waves(summaries: Sequence[OutcomeSummary]) -> OutcomeSummary:
    """Return the last wave's summary, with the median over the waves of the residual SD and of the unit."""
    residual_sds = [summary.residual_sd for summary in summaries if summary.residual_sd > 0]
    units = [summary.unit for summary in summaries if summary.unit > 0]
    return replace(
        summaries[-1], residual_sd=float(np.median(residual_sds or [1.0])), unit=float(np.median(units or [1.0]))
    )
