"""Adds the groupings that a study's standardised figures and trends are made from, unless it declares them itself.

Regions standardised by age need the domains of region by age, and of age alone. A trend over education needs the
domains of education. They are estimated, flagged, archived and rerun like any others.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from surveyblend.inputs.study.keys import Domains, Study
from surveyblend.inputs.values.categories import fold


def with_implied_domains(study: Study) -> Study:
    """Return the study with those groupings added, after its own."""
    for entry in list(_implied(study)):
        if grouping_number(study, entry.where, entry.by) is None:
            study = study.model_copy(update={"domains": [*study.domains, entry]})
    return study


def grouping_number(study: Study, where: str | None, by: Iterable[str]) -> int | None:
    """Return the number, from 1, of the first grouping with this condition and these variables in any order."""
    wanted = set(map(fold, by))
    for number, entry in enumerate(study.domains, start=1):
        if entry.where == where and set(map(fold, entry.by)) == wanted:
            return number
    return None


def is_wave_variable(study: Study, name: str) -> bool:
    """Return whether this name is that of the variable which tells the waves."""
    return study.waves is not None and fold(name) == fold(study.waves.variable)


def _implied(study: Study) -> Iterator[Domains]:
    for entry in study.domains:
        if entry.standardise is not None:
            yield Domains(by=entry.standardise.by)
            yield Domains(
                name=entry.name,
                where=entry.where,
                by=[*entry.by, *entry.standardise.by],
                fit_on=_fit_of_band(entry.fit_on),
                outcome_fit_on=_fit_of_band(entry.outcome_fit_on or entry.fit_on),
            )
    for trend in study.trends:
        if not is_wave_variable(study, trend.over):
            yield Domains(by=[trend.over])


def _fit_of_band(fit_on: str) -> str:
    """One band of a domain is too thin for models of its own."""
    return "all" if fit_on == "domain" else fit_on
