"""Lists the comparisons that a study asks for, each with the domains' figures that it is made of."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from surveyblend.errors import InputError, first_few
from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.inference.cell_estimates import Figure
from surveyblend.estimators.inference.comparisons import Comparison, Trend
from surveyblend.inputs.domains.groupings import domain_label
from surveyblend.inputs.domains.standards import level_keys, standardised_figures
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study import keys
from surveyblend.inputs.study.implied_domains import grouping_number, is_wave_variable
from surveyblend.inputs.values.categories import as_categories, fold, level_key, natural_order

_NUMBER = re.compile(r"\d+")


@dataclass(frozen=True)
class Requested:
    """The functions of several cells that the study asks for."""

    standardised: Sequence[Figure] = field(default_factory=list)
    differences: Sequence[Comparison] = field(default_factory=list)  # and ratios
    changes: Sequence[Comparison] = field(default_factory=list)
    trends: Sequence[Trend] = field(default_factory=list)


class _Point(NamedTuple):
    """One domain of a trend."""

    within: str  # the label of the domain in which the trend runs
    position: float
    label: str


def requested_comparisons(samples: Samples, analysis: Analysis) -> Requested:
    """Return what the study asks for. Raise `InputError` if its domains or its standard do not allow that."""
    study = samples.plan.study
    standardised = standardised_figures(samples, analysis)
    return Requested(
        standardised=list(standardised.values()),
        differences=[_difference(entry, standardised) for entry in study.differences],
        changes=_changes(analysis),
        trends=[trend for entry in study.trends for trend in _trends(samples, analysis, entry, standardised)],
    )


def _difference(entry: keys.Difference, standardised: Mapping[str, Figure]) -> Comparison:
    figures = [Figure(label) for label in entry.between]
    if entry.standardised:
        for label in entry.between:
            if label not in standardised:
                raise InputError(f'differences.standardised: "{label}" is not. Give its [[domains]] a standardise.')
        figures = [standardised[label] for label in entry.between]

        first, second = ({(band.name, band.share) for band in figure.bands} for figure in figures)
        if first != second:
            sides = " and ".join(f'"{label}"' for label in entry.between)
            raise InputError(f"differences.standardised: {sides} have different standards, so cannot be compared.")
    return Comparison(figures, is_ratio=entry.measure == "ratio", estimator=entry.estimator)


def _changes(analysis: Analysis) -> list[Comparison]:
    """Return each domain in each wave, less the same domain in the wave before."""
    by_wave = [[Figure(domain.label) for domain in analysis.in_wave(wave.label).domains] for wave in analysis.waves]
    return [Comparison(pair) for earlier, later in pairwise(by_wave) for pair in zip(later, earlier, strict=True)]


def _trends(
    samples: Samples, analysis: Analysis, entry: keys.Trend, standardised: Mapping[str, Figure]
) -> Iterator[Trend]:
    """Yield the entry's trend in each domain that has at least two points."""
    over_waves = is_wave_variable(samples.plan.study, entry.over)
    points = _points_in_time(samples, analysis) if over_waves else _points_at_ranks(samples, analysis, entry.over)

    points_by_domain = defaultdict(list)
    for point in sorted(points, key=lambda point: point.position):
        if not entry.standardised or point.label in standardised:
            points_by_domain[point.within].append(point)

    for within, its_points in points_by_domain.items():
        if len(its_points) > 1:
            figures = [standardised[point.label] if entry.standardised else Figure(point.label) for point in its_points]
            positions = [point.position for point in its_points]
            yield Trend(within, entry.over, Comparison(figures, positions, estimator=entry.estimator))


def _points_in_time(samples: Samples, analysis: Analysis) -> Iterator[_Point]:
    time_of_wave = {wave.label: wave.time for wave in analysis.waves}
    for domain in analysis.domains:
        if domain.grouping_number <= samples.plan.declared_groupings:
            within = domain.label.removeprefix(f"{domain.wave} & ") if domain.grouping_number else "all"
            yield _Point(within, time_of_wave[domain.wave], domain.label)


def _points_at_ranks(samples: Samples, analysis: Analysis, over: str) -> Iterator[_Point]:
    """Yield the domains of the variable alone, and then those of each declared grouping that has it."""
    plan = samples.plan
    rank_of_level = _ranks(samples, over)
    declared = plan.study.domains[: plan.declared_groupings]
    numbers = [number for number, entry in enumerate(declared, start=1) if fold(over) in map(fold, entry.by)]

    for number in dict.fromkeys([grouping_number(plan.study, None, [over]), *numbers]):
        for domain in analysis.domains:
            if domain.grouping_number == number:
                (level,) = level_keys(plan.study, domain, [over])
                if level in rank_of_level:
                    yield _Point(_label_without(plan.study, domain, over), rank_of_level[level], domain.label)


def _label_without(study: keys.Study, domain: Domain, variable: str) -> str:
    """Return the label of the people who are like this domain's in all but one variable."""
    entry = study.domains[domain.grouping_number - 1]
    others = {name: level for name, level in zip(entry.by, domain.levels, strict=True) if fold(name) != fold(variable)}
    label = domain_label(entry.model_copy(update={"by": list(others)}), list(others.values()))
    return " & ".join(filter(None, [domain.wave, label])) or "all"


def _ranks(samples: Samples, over: str) -> dict[str, int]:
    """Return the rank of each level but the one for a missing value, by its key. Refuse an order that is a guess."""
    name = samples.plan.spellings[over]
    column = samples.b.variables[name]
    categories = as_categories(column.values)
    levels = categories.levels[:-1] if column.missing_level else categories.levels

    # Sorting finds the order of `1`, `2`, `10`, or of `Q1`, `Q2`, but not of `Low`, `Middle`, `High`.
    without_numbers = {_NUMBER.sub("", level) for level in levels}
    sorts_by_number = all(level[0].isdigit() for level in levels) or len(without_numbers) == 1
    was_sorted = not samples.plan.variables[name].levels and list(levels) == sorted(levels, key=natural_order)
    if was_sorted and not sorts_by_number:
        raise InputError(
            f"The order of {name} is not clear from its levels: {first_few(levels)}. "
            f"For a trend, list them from low to high in variables.{name}.levels."
        )
    return {level_key(level): rank for rank, level in enumerate(levels)}
