"""The anchored estimator from start to finish, for every outcome that asks for it.

For each grouping, starting with the whole population:

1. Take each sample's direct estimates, in every wave.
2. Fit the model: `CrossSection` in a study without waves, and `TimeSeries` in one with them.
3. Benchmark the domains to the whole population, and make each question's categories sum to 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.anchored.benchmarking import benchmarked, summing_to_one
from surveyblend.estimators.anchored.covariance import AnchoredCovariance
from surveyblend.estimators.anchored.cross_section import CrossSection
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates
from surveyblend.estimators.anchored.groupings import WaveData
from surveyblend.estimators.anchored.rows import fill_from_sample_a, modelled_rows
from surveyblend.estimators.anchored.time_series import TimeSeries
from surveyblend.estimators.inference.pooling import PooledEstimates, PoolingInputs


@np.errstate(all="ignore")
def estimate_anchored(inputs: PoolingInputs) -> PooledEstimates | None:
    """Return the anchored estimate in every domain; None if the study anchors no outcome."""
    if not inputs.bias.by_outcome:
        return None

    waves = wave_data(inputs)
    model = TimeSeries(inputs, waves) if inputs.analysis.waves else CrossSection(inputs, waves[0])
    results = list(estimate_groupings(inputs, waves, model))

    parts = [modelled_rows(result, waves[result.wave].fits, inputs.interval, inputs.level) for result in results]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    fill_from_sample_a(rows, inputs)
    return PooledEstimates(
        rows=rows,
        covariance=AnchoredCovariance(inputs, results, rows),
        bias=list(model.bias_rows(results)),
        contradicted=model.contradicted,
    )


def wave_data(inputs: PoolingInputs) -> list[WaveData]:
    """Return each wave's data for the anchored outcomes, and for those whose bias another's is stated to be like."""
    analysis = inputs.analysis
    stated_biases = [stated for stated in inputs.bias.by_outcome.values() if stated is not None]
    compared_questions = {question for stated in stated_biases for question in stated.like}
    compared = {outcome.name for outcome in analysis.outcomes if outcome.question in compared_questions}

    wave_labels = [wave.label for wave in analysis.waves] or [""]
    return [WaveData(analysis, label, inputs.fits_of, {*inputs.bias.by_outcome, *compared}) for label in wave_labels]


def estimate_groupings(
    inputs: PoolingInputs, waves: Sequence[WaveData], model: CrossSection | TimeSeries
) -> Iterator[DomainEstimates]:
    """Yield the final estimates of each anchored outcome, in each grouping and wave."""
    whole_population: dict[tuple[str, int], float] = {}  # by outcome and wave

    for domains_by_wave in zip(*(wave.groupings() for wave in waves), strict=True):
        is_whole = domains_by_wave[0][0].label == waves[0].whole_label
        fit = model.whole_population if is_whole else model.domains
        direct_by_wave = list(map(WaveData.direct_estimates, waves, domains_by_wave))

        for categories in _anchored_questions(inputs):
            by_category = [fit(outcome, direct_by_wave) for outcome in categories]
            for in_one_wave in zip(*by_category, strict=True):
                moved = [benchmarked(result, whole_population.get(_key(result), np.nan)) for result in in_one_wave]
                for result in summing_to_one(moved):
                    if is_whole:
                        whole_population[_key(result)] = float(result.value[0])
                    yield result


def _key(estimates: DomainEstimates) -> tuple[str, int]:
    return estimates.direct.outcome.name, estimates.wave


def _anchored_questions(inputs: PoolingInputs) -> list[list[Outcome]]:
    """Return the outcomes of each question: its categories, or just the one."""
    anchored = [outcome for outcome in inputs.analysis.outcomes if outcome.name in inputs.bias.by_outcome]
    return [list(categories) for _, categories in groupby(anchored, lambda outcome: outcome.question)]
