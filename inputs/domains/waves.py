"""What waves change in harmonising. Each function here also serves a study without waves, so callers need not ask.

A wave is one period of a repeated study, and a population of its own: every domain is estimated again in each wave.
Sample B usually has every wave, and Sample A only some. A wave's reference is the wave whose rows of Sample A give it
its covariates: itself if A has it, or else the latest earlier wave that A has, or else A's first.

A wave's code is the position of its name among the levels of the wave variable. Without waves, every row has code 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.estimators.analysis import Analysis, Domain, Outcome, Rows, Wave
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.domains.wave_times import may_sort_wrongly, wave_times
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.values.categories import as_categories

_FEWEST_WAVES_FOR_DRIFT = 3


@dataclass(frozen=True)
class DomainLayout:
    """Every domain that gets an estimate, and the waves that the domains lie in."""

    domains: tuple[Domain, ...]
    everyone: Rows  # all the rows in use; with waves, those of the last wave that Sample B has
    waves: tuple[Wave, ...] = ()


def split_by_wave(samples: Samples, everyone: Rows, domains: Sequence[Domain]) -> DomainLayout:
    """Return a copy of each domain for each wave, wave by wave. Without waves, return the domains as they are."""
    if samples.plan.wave_variable is None:
        return DomainLayout(domains=tuple(domains), everyone=everyone)

    splitter = _WaveSplitter(samples, samples.plan.wave_variable)
    splitter.require_usable_waves()
    limits.require(len(splitter.codes) * len(domains), limits.DOMAINS, "Domains in all waves")

    waves = splitter.waves(everyone)
    waves_with_b = [wave for wave in waves if len(wave.everyone.b)]
    return DomainLayout(
        domains=tuple(splitter.domain_in_wave(domain, code) for code in splitter.codes for domain in domains),
        everyone=waves_with_b[-1].everyone,
        waves=waves,
    )


class _WaveSplitter:
    """Holds each row's wave, and divides sets of rows among the waves."""

    def __init__(self, samples: Samples, variable: str) -> None:
        self._plan = samples.plan
        self._variable = variable
        self._names = as_categories(samples.b.variables[variable].values).levels

        # These follow the arrays, which hold the whole of Sample A's file but only the rows in use of Sample B's.
        self._wave_of_row_a = samples.waves(samples.a)
        self._wave_of_row_b = samples.waves(samples.b)[samples.b.in_use.rows]

        self._codes_in_a = np.unique(self._wave_of_row_a[samples.a.in_use.rows])
        self._codes_in_b = np.unique(self._wave_of_row_b)
        self.codes: list[int] = np.union1d(self._codes_in_a, self._codes_in_b).tolist()

        # Many domains are fitted on the same rows, so each set is divided only once.
        self._split_rows_by_key: dict[str, dict[int, Rows]] = {}

    def require_usable_waves(self) -> None:
        """Refuse samples that have no wave in common, and waves whose order would be a guess."""
        if self._plan.study.has_a and not np.isin(self._codes_in_a, self._codes_in_b).any():
            waves_in_a = first_few(self._names[code] for code in self._codes_in_a)
            waves_in_b = first_few(self._names[code] for code in self._codes_in_b)
            message = f'The samples share no wave of "{self._variable}". Match them with recode.'
            raise InputError(Finding("error", message, values=f"A: {waves_in_a}; B: {waves_in_b}"))

        order_is_declared = bool(self._plan.variables[self._variable].levels)
        if not order_is_declared and any(may_sort_wrongly(self._names[code]) for code in self.codes):
            raise InputError(
                f"The order of the waves is not clear from their names. List it in variables.{self._variable}.levels."
            )

    def waves(self, everyone: Rows) -> tuple[Wave, ...]:
        """Return the waves that either sample has, in order."""
        times = wave_times([self._names[code] for code in self.codes], self.codes)
        return tuple(
            Wave(
                label=self._label(code),
                everyone=self._rows_in_wave(everyone, code),
                reference=self._label(self._reference(code)),
                time=time,
            )
            for code, time in zip(self.codes, times, strict=True)
        )

    def domain_in_wave(self, domain: Domain, code: int) -> Domain:
        """Return the part of a domain that lies in one wave. The whole population takes the wave's own label."""
        wave = self._label(code)
        is_whole_population = domain.grouping_number == 0
        return replace(
            domain,
            label=wave if is_whole_population else f"{wave} & {domain.label}",
            rows=self._rows_in_wave(domain.rows, code),
            fit_rows=self._rows_in_wave(domain.fit_rows, code),
            outcome_fit_rows=self._rows_in_wave(domain.outcome_fit_rows, code),
            wave=wave,
        )

    def _label(self, code: int) -> str:
        settings = self._plan.study.waves
        assert settings is not None
        return f"{settings.variable}={self._names[code]}"

    def _reference(self, code: int) -> int:
        latest_not_after = int(np.searchsorted(self._codes_in_a, code, side="right")) - 1
        return int(self._codes_in_a[max(latest_not_after, 0)])

    def _rows_in_wave(self, rows: Rows, code: int) -> Rows:
        if rows.key not in self._split_rows_by_key:
            self._split_rows_by_key[rows.key] = self._split(rows)
        return self._split_rows_by_key[rows.key][code]

    def _split(self, rows: Rows) -> dict[int, Rows]:
        """Return, for each wave, its own rows of Sample B and its reference's rows of Sample A."""
        a_by_wave = self._grouped_by_wave(rows.a, self._wave_of_row_a)
        b_by_wave = self._grouped_by_wave(rows.b, self._wave_of_row_b)
        return {
            code: Rows(key=f"{self._label(code)}: {rows.key}", a=a_by_wave[self._reference(code)], b=b_by_wave[code])
            for code in self.codes
        }

    def _grouped_by_wave(self, rows: Ints, wave_of_row: Ints) -> list[Ints]:
        """Return an array of rows for each wave's code, in one sort however many waves there are."""
        codes = wave_of_row[rows]
        sorted_rows = rows[codes.argsort(kind="stable")]
        ends = np.bincount(codes, minlength=len(self._names)).cumsum()
        return np.split(sorted_rows, ends[:-1])


def with_links_between_waves(samples: Samples, analysis: Analysis) -> Analysis:
    """Return the analysis with what makes its waves' errors correlated: the people and clusters that come again."""
    settings = samples.plan.study.nonprobability
    # Unless the study declares clusters, those of Sample B are people who answer at most once in a wave.
    declares_clusters = bool(settings.clusters) or settings.repeats == "cluster"
    return replace(
        analysis,
        clusters_link_waves=not declares_clusters,
        clusters_a=_recurring_units_of_a(samples) if analysis.waves else None,
    )


def _recurring_units_of_a(samples: Samples) -> Ints | None:
    """Return the codes by which Sample A's rows recur: its clusters, or else its ids. Replicates need neither."""
    design = samples.design
    if design.ids is None or design.settings.clusters or design.replicates:
        return samples.clusters_of_a
    return design.ids.codes + 1  # a missing id's code is −1


def wave_label(samples: Samples, sample: Sample, code: int) -> str:
    """Return words for a wave of the sample, such as `month=2026-03`; empty in a study without waves."""
    variable = samples.plan.wave_variable
    if variable is None:
        return ""
    return f"{variable}={as_categories(sample.variables[variable].values).levels[code]}"


def strata_within_waves(samples: Samples, strata: Ints) -> Ints:
    """Return codes for Sample A's strata that differ from wave to wave, since each wave is drawn on its own."""
    stratum_count = strata.max() + np.int64(1)
    return np.asarray(strata + stratum_count * samples.waves(samples.a))


def columns_within_waves(samples: Samples, x: Floats, rows: Ints) -> Floats:
    """Return a copy of Sample A's matrix for each wave among `rows`, since each wave is calibrated on its own.

    `x` has a line for each variable. The copies are stacked, and each is zero outside its wave.
    """
    wave_of_row = samples.waves(samples.a)
    return np.concatenate([np.where(wave_of_row == code, x, 0.0) for code in np.unique(wave_of_row[rows])])


def ids_within_waves(samples: Samples, ids: Ints) -> Ints:
    """Return codes for the ids of B's rows in use that differ from wave to wave: to come again later is no repeat.

    A missing id keeps its code of −1.
    """
    if samples.plan.wave_variable is None:
        return ids
    wave_of_row = samples.waves(samples.b)[samples.b.in_use.rows]
    wave_and_id = wave_of_row * (ids.max() + np.int64(2)) + ids
    return np.where(ids < 0, -1, np.unique(wave_and_id, return_inverse=True)[1])


def unknown_drifts(study: Study, analysis: Analysis) -> Iterator[Finding]:
    """Yield an error for each outcome that needs a drift which the study does not state and the data cannot give.

    The drift is the standard deviation of one wave's change in Sample B's bias. An outcome needs it if its bias is
    carried across waves: because the study states that bias, or because it is estimated against Sample A.
    """
    if len(analysis.waves) < 2:
        return

    for outcome in analysis.outcomes:
        if outcome.derived_from:
            continue
        question = outcome.question
        needs_drift = study.outcomes[question].bias or (study.anchors and outcome.a is not None)
        if not needs_drift or study.drift(question) is not None:
            continue

        wave_count = _count_waves_with_both_samples(outcome, analysis.waves)
        if wave_count < _FEWEST_WAVES_FOR_DRIFT:
            message = (
                f'Both samples have "{question}" in {counted(wave_count, "wave")}, and it takes three to estimate how '
                "Sample B's bias drifts. State it in waves.drift: 0.05 lets the odds of a prevalence's bias move by "
                "about 5% a wave."
            )
            yield Finding("error", message)


def _count_waves_with_both_samples(outcome: Outcome, waves: Sequence[Wave]) -> int:
    if outcome.a is None:
        return 0

    count = 0
    for wave in waves:
        answered_in_a = wave.reference == wave.label and np.isfinite(outcome.a[wave.everyone.a]).any()
        if answered_in_a and np.isfinite(outcome.b[wave.everyone.b]).any():
            count += 1
    return count
