"""Finds, for each standardised domain, its bands and the standard population's share in each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from surveyblend.errors import InputError, first_few
from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.inference.cell_estimates import Band, Figure
from surveyblend.inputs.population.sizes_file import LevelKeys, read_sizes
from surveyblend.inputs.readers.sources import standard_role
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.implied_domains import grouping_number
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.values.categories import fold, level_key

_COUNT_COLUMN_NAMES = ("count", "size", "N", "population")


class _Standard(NamedTuple):
    """A standard population. A band is a combination of the levels of `by`."""

    by: Sequence[str]
    shares: Mapping[LevelKeys, float]  # by band; none is zero
    names: Mapping[LevelKeys, str]


def standardised_figures(samples: Samples, analysis: Analysis) -> dict[str, Figure]:
    """Return each standardised figure, by its domain's label, in the order of the domains.

    If the study has just one standard, the whole population is standardised to it too.
    """
    study = samples.plan.study
    standards = {
        number: _standard(samples, analysis, number)
        for number, entry in enumerate(study.domains, start=1)
        if entry.standardise
    }
    if not standards:
        return {}
    first, *others = standards.values()
    if all(other.shares == first.shares for other in others):
        standards[0] = first

    figures: dict[str, Figure] = {}
    for number, standard in standards.items():
        figures |= {figure.domain: figure for figure in _figures_of_grouping(study, analysis, number, standard)}
    return {domain.label: figures[domain.label] for domain in analysis.domains if domain.label in figures}


def level_keys(study: Study, domain: Domain, names: Sequence[str]) -> LevelKeys:
    """Return the domain's level of each of these variables, which must be among those that define it."""
    by = study.domains[domain.grouping_number - 1].by if domain.grouping_number else []
    level_of = dict(zip(map(fold, by), domain.levels, strict=True))
    return tuple(level_key(level_of[fold(name)]) for name in names)


def _figures_of_grouping(study: Study, analysis: Analysis, number: int, standard: _Standard) -> Iterator[Figure]:
    where = study.domains[number - 1].where if number else None
    by = study.domains[number - 1].by if number else []
    names = [*by, *standard.by]
    crossed = _domains_of(analysis, grouping_number(study, where, names))
    label_of_cell = {(cell.wave, level_keys(study, cell, names)): cell.label for cell in crossed}

    for domain in _domains_of(analysis, number):
        own_levels = level_keys(study, domain, by)
        bands = [
            Band(standard.names[band], label_of_cell.get((domain.wave, own_levels + band)), share)
            for band, share in standard.shares.items()
        ]
        yield Figure(domain.label, tuple(bands))


def _domains_of(analysis: Analysis, number: int | None) -> list[Domain]:
    return [domain for domain in analysis.domains if domain.grouping_number == number]


def _standard(samples: Samples, analysis: Analysis, number: int) -> _Standard:
    """With waves, the study's own population is that of the first, so that a new wave revises nothing."""
    study = samples.plan.study
    settings = study.domains[number - 1].standardise
    assert settings is not None
    of_bands = _domains_of(analysis, grouping_number(study, None, settings.by))
    bands = {level_keys(study, band, settings.by): band for band in of_bands if band.wave == of_bands[0].wave}
    names = {keys: band.label.removeprefix(f"{band.wave} & ") for keys, band in bands.items()}

    if settings.file is None:
        weights = analysis.design.weights
        counts = {keys: band.size or float(weights[band.rows.a].sum()) for keys, band in bands.items()}
    else:
        counts = _counts_in_file(samples, number, settings.by, names)
    total = sum(counts.values())
    return _Standard(settings.by, {keys: counts[keys] / total for keys in bands if counts[keys]}, names)


def _counts_in_file(
    samples: Samples, number: int, by: Sequence[str], names: Mapping[LevelKeys, str]
) -> dict[LevelKeys, float]:
    """Return the standard's count in each band. Refuse a file whose bands are not the study's, which are `names`."""
    source = samples.sources[standard_role(number)]
    variables = {name: samples.b.variables[samples.plan.spellings[name]] for name in by}
    listed = read_sizes(source, variables, _COUNT_COLUMN_NAMES).domains

    problems = []
    only_in_file = [
        " & ".join(f"{name}={level}" for name, level in zip(by, row.levels, strict=True))
        for keys, row in listed.items()
        if row.size and keys not in names
    ]
    if only_in_file:
        problems.append(
            f"{source.name} counts people in bands that the study does not have: {first_few(only_in_file)}. "
            f"The study's are {first_few(names.values())}. Add up or remove rows of the file, or change the bands."
        )
    only_in_study = [name for keys, name in names.items() if keys not in listed]
    if only_in_study:
        problems.append(
            f"{source.name} has no row for {first_few(only_in_study)}. "
            "Give every band its count. A count of 0 leaves a band out of the standard."
        )
    if not problems and not any(row.size for row in listed.values()):
        problems.append(f"{source.name} counts nobody.")
    if problems:
        raise InputError(*problems)
    return {keys: listed[keys].size for keys in names}
