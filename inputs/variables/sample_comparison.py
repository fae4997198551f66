"""Checks the samples against each other: weight totals, levels and ranges."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding, collecting, counted, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.design.weight_warnings import weight_doubts
from surveyblend.inputs.population.margins import require_counts
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import Categories

_RESCALE = "Give population_size, and set probability.rescale_weights = true."


def compare(samples: Samples) -> Iterator[Finding]:
    """The checks that hold even when other rows or columns are faulty."""
    plan, study, a, b = samples.plan, samples.plan.study, samples.a.in_use, samples.b.in_use
    weights, d = samples.design.numbers.get(study.probability.weight), None
    if study.margins_only:
        return
    unreadable = samples.population is not None and np.isnan(samples.population.size)
    if weights is not None and not unreadable and ((weights >= 0) & (weights < np.inf)).all():
        weights, place = weights * samples.rescaling, samples.a.table.place(study.probability.weight)
        problems, waves = list[Finding](), samples.waves(samples.a)
        rows_b = int(np.bincount(samples.waves(samples.b)[b.rows] + 1).max())
        for rows in samples.parts_of_a:
            own = waves == waves[rows[0]]
            if study.has_a:
                problems += _weight_findings(samples.population_size, place, weights[own], samples.a.kept[own], rows_b)
            else:
                with collecting(problems):
                    require_counts(float(weights[rows].sum()), samples.a.table.file)
        yield from problems
        if all(each.severity != "error" for each in problems):
            d = weights[a.rows]
            if study.has_a:
                yield from weight_doubts(samples, place, weights[samples.parts_of_a[-1]], rows_b)
    plain, selecting = plan.plain_covariates, plan.names_in(study.models.selection)
    for name in sorted(plan.covariates & set(a.variables)):
        own, other = a.variables[name], b.variables[name]
        if isinstance(own.values, Categories) and isinstance(other.values, Categories):
            # With nearly as many levels as rows, the encoder has a better message.
            if name in plain and len(own.values.levels) <= max(10, (len(a.rows) + len(b.rows)) / 4):
                yield from level_findings(
                    name, own.values, other.values, d if name in selecting and not study.waves else None, samples.files
                )
        elif d is not None:
            yield from _overlap_findings(name, own.numbers(), other.numbers(), d, samples.files)


def _weight_findings(size: float | None, place: str, weights: Floats, kept: Bools, rows_b: int) -> Iterator[Finding]:
    """`weights` are the whole file's, after any rescaling."""
    total = float(weights[kept].sum())
    means = np.array([weights.mean(), weights[weights > 0].mean(), weights[kept].mean()])
    ratio = total / size if size and np.isfinite(size) else 1.0
    if np.abs(means - 1).min() < 0.02 and not (size and 0.9 < ratio < 1.1):
        yield Finding("error", f"{place}: the weights have mean 1, but must total the population. {_RESCALE}")
    elif total <= rows_b:
        message = f"{place}: the weights total {total:,.0f}, no more than Sample B's {counted(rows_b, 'row')}."
        yield Finding("error", f"{message} They must total the population. {_RESCALE}")
    elif not 0.9 < ratio < 1.1:
        message = f"{place}: the weights total {total:,.0f}, but population_size is {size:,.0f}."
        advice = "It counts the population that keep leaves. Correct it, or set probability.rescale_weights = true."
        yield Finding("warning" if 0.2 < ratio < 5 else "error", f"{message} {advice}")


def level_findings(name: str, a: Categories, b: Categories, d: Floats | None, files: str) -> Iterator[Finding]:
    """With `d`, the variable is in the selection model, which cannot put more people in B than there are."""
    in_a, in_b = a.counts(), b.counts()

    def listed(levels: np.ndarray, left: Floats, unit: str) -> str:
        return first_few((f'"{a.levels[at]}": {left[at]:,.0f} {unit} A, {in_b[at]:,.0f} in B' for at in levels), 8)

    if len(alone := np.flatnonzero((in_a > 0) != (in_b > 0))):
        message = f'{files}, variable "{name}": {counted(len(alone), "level")} in only one sample.'
        advice = "Match or merge levels with recode, or leave their rows out with keep."
        yield Finding("error", f"{message} {advice}", listed(alone, in_a, "in"))
    if d is not None and len(full := np.flatnonzero((in_a > 0) & (in_b >= (totals := a.counts(d))))):
        message = f'{files}, variable "{name}": Sample B has more rows than Sample A\'s weights total in '
        message += f"{counted(len(full), 'level')}, so the selection model has no solution. Merge levels with recode."
        yield Finding("error", message, listed(full, totals, "weighted in"))


def _overlap_findings(name: str, a: Floats, b: Floats, d: Floats, files: str) -> Iterator[Finding]:
    outside_b = float(d @ ((a < b.min()) | (a > b.max())) / d.sum())
    outside_a = np.count_nonzero((b < a.min()) | (b > a.max())) / len(b)
    # Even between like samples, about 2/n of one falls outside the range of the other's n rows.
    if max(outside_a, outside_b) > 0.999 and min(len(a), len(b)) > 10:
        yield Finding("error", f'{files}, variable "{name}": the samples do not overlap. Are the units the same?')
    elif outside_b > 0.02 + 10 / len(b) or outside_a > 0.02 + 10 / len(a):
        message = f'Variable "{name}": {outside_b:.0%} of the population lies outside Sample B\'s range, and '
        message += f"{outside_a:.0%} of Sample B outside Sample A's. The models extrapolate there; consider keep."
        yield Finding("warning", message)
