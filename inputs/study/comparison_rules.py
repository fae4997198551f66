"""The rules on a study's standardised figures, differences and trends."""

from __future__ import annotations

from collections.abc import Iterator

from surveyblend.inputs.study.implied_domains import is_wave_variable
from surveyblend.inputs.study.keys import Study, Trend
from surveyblend.inputs.values.categories import fold


def comparison_problems(study: Study) -> Iterator[str]:
    """Yield a sentence for each of these rules that the study breaks."""
    for number, entry in enumerate(study.domains, start=1):
        bands = entry.standardise.by if entry.standardise else []
        names = [fold(name) for name in (*entry.by, *bands)]
        for name in dict.fromkeys(bands):
            if names.count(fold(name)) > 1:
                yield f"domains[{number}] names {name} twice. A domain of one band cannot be standardised by it."
            if is_wave_variable(study, name):
                yield f"domains[{number}].standardise.by names {name}, but each wave is a population of its own."

    for number, trend in enumerate(study.trends, start=1):
        yield from _trend_problems(study, trend, key=f"trends[{number}]")


def _trend_problems(study: Study, trend: Trend, key: str) -> Iterator[str]:
    standardised = [entry for entry in study.domains if entry.standardise]
    if is_wave_variable(study, trend.over):
        if trend.standardised and not standardised:
            yield f"{key}.standardised needs an entry of [[domains]] that has standardise."
        return

    declared = [variable for name, variable in study.variables.items() if fold(name) == fold(trend.over)]
    if not any(variable.is_ordered for variable in declared):
        yield (
            f"{key}.over names {trend.over}, which is not ordered. Set variables.{trend.over}.ordered = true, and list "
            "its levels from low to high. For a number, make bands of it."
        )
    if trend.standardised and not any(fold(trend.over) in map(fold, entry.by) for entry in standardised):
        yield f'{key}.standardised needs an entry of [[domains]] that has by = "{trend.over}" and standardise.'
