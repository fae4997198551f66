"""Checks the samples against each other: Sample A's total of weights, and each covariate's levels or range.

Throughout, `d` holds Sample A's design weights on the rows in use. A *plain* covariate is one that a model takes as
it is, and not only inside a function.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding, collecting, counted, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.design.combined_columns import place_of
from surveyblend.inputs.design.weight_warnings import weight_doubts
from surveyblend.inputs.population.margins import require_counts
from surveyblend.inputs.population.table_checks import advice_on_unit
from surveyblend.inputs.readers.table import match_name
from surveyblend.inputs.samples import InUse, Samples
from surveyblend.inputs.study.column_lists import column_names, combined_name
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.level_overlap import LevelOverlap

_ADVICE_TO_RESCALE = "Give population_size, and set probability.rescale_weights = true."
_ADVICE_ON_STACKING = (
    " If the file stacks survey years, list the year in probability.strata too. If it stacks imputed copies, their "
    "variance is not supported: estimate from one copy at a time."
)
_NEARLY_TWICE = 1.8  # the population's size, as two stacked years or copies would total
_ADVICE_ON_TABLE = (
    "The table must count the people that keep leaves, once each. If it does, set probability.rescale_weights = true."
)
_NEAR_MEAN_ONE = 0.02  # weights whose mean is this near to 1 have been normalised
# The weights' total, over the population's size. Sampling error and an older frame explain a tenth, but not fivefold.
_NEAR_SIZE = Between(0.9, 1.1)
_CONCEIVABLY_SIZE = Between(0.2, 5)


def compare_samples(samples: Samples) -> Iterator[Finding]:
    """Yield the findings of the checks that hold even when other rows or columns are faulty.

    Raise `NobodyLeft` if a sample has no row in use.
    """
    a = samples.a.in_use
    b = samples.b.in_use
    study = samples.plan.study
    if study.margins_only:
        return

    d = None
    weights = _sound_weights(samples)
    if weights is not None:
        rows_b = samples.rows_in_largest_wave_of_b
        findings = _total_findings(samples, weights, rows_b) if study.has_a else _count_findings(samples, weights)
        yield from findings
        if not findings and all(check.severity != "error" for check in weight_total_checks(samples)):
            d = weights[a.rows]
            if study.has_a:
                place = place_of(samples.a.table, study.probability.weight)
                yield from weight_doubts(samples, place, weights[samples.kept_rows_by_wave[-1]], rows_b)
    if d is not None:
        yield from _covariate_findings(samples, a, b, d)


def _sound_weights(samples: Samples) -> Floats | None:
    """Return the weights of Sample A's whole file, after any rescaling; None if another error makes them unusable."""
    weights = samples.design.weights_if_read
    population_is_unreadable = samples.population is not None and np.isnan(samples.population.size)
    if weights is None or population_is_unreadable or not ((weights >= 0) & (weights < np.inf)).all():
        return None
    return weights * samples.rescaling


def _count_findings(samples: Samples, counts: Floats) -> list[Finding]:
    """Return the errors in each wave's total, where a population table's cells stand in for Sample A."""
    findings: list[Finding] = []
    for rows in samples.kept_rows_by_wave:
        with collecting(findings):
            require_counts(float(counts[rows].sum()), samples.a.table.file)
    return findings


def _total_findings(samples: Samples, weights: Floats, rows_b: int) -> list[Finding]:
    """Return an error for each wave in which Sample A's weights cannot total any population."""
    waves = samples.waves(samples.a)
    findings: list[Finding] = []
    for rows in samples.kept_rows_by_wave:
        in_wave = waves == waves[rows[0]]
        findings += _total_findings_in_wave(samples, weights[in_wave], samples.a.kept[in_wave], rows_b)
    return findings


def _total_findings_in_wave(samples: Samples, weights: Floats, kept: Bools, rows_b: int) -> Iterator[Finding]:
    """`weights` are those of all the wave's rows, since they may have been normalised before `keep` applied."""
    place = place_of(samples.a.table, samples.plan.study.probability.weight)
    size = samples.population_size
    total = float(weights[kept].sum())
    ratio_to_size = total / size if size and np.isfinite(size) else 1.0
    within_a_tenth = _NEAR_SIZE.lowest <= ratio_to_size <= _NEAR_SIZE.highest

    means = np.array([weights.mean(), weights[weights > 0].mean(), weights[kept].mean()])
    has_mean_one = np.abs(means - 1).min() < _NEAR_MEAN_ONE
    if has_mean_one and not (size and within_a_tenth):
        yield Finding("error", f"{place}: the weights have mean 1, but must total the population. {_ADVICE_TO_RESCALE}")
    elif total <= rows_b:
        message = f"{place}: the weights total {total:,.0f}, no more than Sample B's {counted(rows_b, 'row')}."
        yield Finding("error", f"{message} They must total the population. {_ADVICE_TO_RESCALE}")


def weight_total_checks(samples: Samples) -> Iterator[CrossCheck]:
    """Yield the check of each wave's total of weights against the population's size, if that is known."""
    study = samples.plan.study
    weights = _sound_weights(samples) if study.has_a else None
    size = samples.population_size if weights is not None else None
    if weights is None or not size:
        return
    if _total_findings(samples, weights, samples.rows_in_largest_wave_of_b):  # those errors name the cause better
        return

    table = samples.a.table
    place = place_of(table, study.probability.weight)
    names_in_file = [
        match_name(name, table.header, table.file) or name for name in column_names(study.probability.weight)
    ]
    totals = np.array([weights[rows].sum() for rows in samples.kept_rows_by_wave])
    ratios = totals / size
    is_conceivable = ((ratios > _CONCEIVABLY_SIZE.lowest) & (ratios < _CONCEIVABLY_SIZE.highest)).all()

    def message(waves: Ints) -> str:
        listed_totals = first_few(f"{total:,.0f}" for total in totals[waves])
        stacking_advice = _ADVICE_ON_STACKING if (ratios[waves] > _NEARLY_TWICE).any() else ""
        if study.population and not study.population_size:
            # To advise rescaling at once would hide a fault in the table.
            return (
                f"{place}: the weights total {listed_totals}, but the population table counts {size:,.0f}. "
                f"{advice_on_unit(ratios[waves[0]]) or _ADVICE_ON_TABLE + stacking_advice}"
            )
        return (
            f"{place}: the weights total {listed_totals}, but population_size is {size:,.0f}. "
            "It counts the population that keep leaves. Correct it, or set probability.rescale_weights = true."
            f"{stacking_advice}"
        )

    yield CrossCheck(
        sample="probability",
        place=place,
        column=combined_name(names_in_file),
        problem="a total far from the population's size",
        severity="warning" if is_conceivable else "error",
        code="weights_far_from_population_size",
        figures=ratios,
        expected=_NEAR_SIZE,
        message=message,
    )


def _covariate_findings(samples: Samples, a: InUse, b: InUse, d: Floats) -> Iterator[Finding]:
    """Yield the findings about the covariates that rest on Sample A's weights."""
    plan = samples.plan
    # With waves, the weights total the population once in each, so their total in a level sets no limit.
    limited_by_weights = set() if plan.study.waves else plan.names_in(plan.study.models.selection)
    for overlap in overlaps_of_covariates(samples):
        if overlap.term in limited_by_weights:
            yield from overlap.overfull_findings(d)

    for name in sorted(plan.covariates & set(a.variables)):
        in_a = a.variables[name]
        in_b = b.variables[name]
        if not isinstance(in_a.values, Categories):
            yield from _range_findings(name, in_a.numbers(), in_b.numbers(), d, samples.files)


def overlaps_of_covariates(samples: Samples) -> Iterator[LevelOverlap]:
    """Yield both samples' levels of each plain categorical covariate. With margins alone, there is only one sample."""
    if samples.plan.study.margins_only:
        return
    a = samples.a.in_use
    b = samples.b.in_use
    # With nearly as many levels as rows, the model's encoder has a better message.
    most_levels = max(10, (len(a.rows) + len(b.rows)) / 4)

    for name in sorted(samples.plan.plain_covariates & set(a.variables)):
        in_a = a.variables[name].values
        in_b = b.variables[name].values
        if isinstance(in_a, Categories) and isinstance(in_b, Categories) and len(in_a.levels) <= most_levels:
            yield LevelOverlap(samples, term=name, variables=frozenset([name]), a=in_a, b=in_b)


def _range_findings(name: str, a: Floats, b: Floats, d: Floats, files: str) -> Iterator[Finding]:
    """Yield an error if a numeric covariate's ranges do not overlap, or a warning if much lies outside either."""
    population_outside_b = float(d @ ((a < b.min()) | (a > b.max())) / d.sum())
    b_outside_a = np.count_nonzero((b < a.min()) | (b > a.max())) / len(b)

    wholly_outside = max(b_outside_a, population_outside_b) > 0.999
    if wholly_outside and min(len(a), len(b)) > 10:  # a handful of rows can miss the other's range by chance
        yield Finding("error", f'{files}, variable "{name}": the samples do not overlap. Are the units the same?')
    elif population_outside_b > _tolerated_share_outside(len(b)) or b_outside_a > _tolerated_share_outside(len(a)):
        message = (
            f'Variable "{name}": {population_outside_b:.0%} of the population lies outside Sample B\'s range, and '
            f"{b_outside_a:.0%} of Sample B outside Sample A's. The models extrapolate there; consider keep."
        )
        yield Finding("warning", message, code="covariate_ranges_differ", subject=name)


def _tolerated_share_outside(n: int) -> float:
    """Even between like samples, about 2/n of one falls outside the range of the other's n rows."""
    return 0.02 + 10 / n
