"""Checks the margins of one file against each other. Each must count everyone once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.population.counting_once import rows_counted_again_check
from surveyblend.inputs.population.margins import Margin
from surveyblend.inputs.population.margins_file import PublishedMargin

_TOLERANCE = 0.005  # as a share of the population, since published margins are rounded


def margin_checks(published: Sequence[PublishedMargin], file: str) -> Iterator[CrossCheck]:
    """Yield the checks of a file's margins of counts: for totals among their rows, and that they agree."""
    names_with_totals = [entry.margin.name for entry in published if entry.count_of_totals]
    with_most_totals = max(published, key=lambda entry: entry.count_of_totals)
    people = with_most_totals.people
    causes = [f"Some rows are totals of the others in the margins of {first_few(names_with_totals)}."]
    yield rows_counted_again_check(file, "count", causes, people + with_most_totals.count_of_totals, people)

    yield _equal_totals_check(published, file)
    for first, second in combinations([entry.margin for entry in published], 2):
        for name in sorted(set(first.variables) & set(second.variables)):
            yield _shared_variable_check(first, second, name)


def _equal_totals_check(published: Sequence[PublishedMargin], file: str) -> CrossCheck:
    totals = np.array([entry.people for entry in published])
    listed = first_few(f"{entry.margin.name} {_written_out(entry.people)}" for entry in published)
    return CrossCheck(
        sample="population",
        place=file,
        column="count",
        problem="margins with different totals",
        severity="error",
        code="margins_disagree",
        figures=totals / max(totals.min(), np.finfo(float).eps),
        expected=Between(highest=1 + _TOLERANCE),
        message=lambda _: f"{file}: the margins' totals disagree ({listed}). Each must count everyone once.",
    )


def _written_out(total: float) -> str:
    """Return a total with the decimals of a small one, and with no exponent for a large one."""
    return f"{total:,.6g}" if total < 1e6 else f"{total:,.0f}"


def _shared_variable_check(first: Margin, second: Margin, name: str) -> CrossCheck:
    """Return the check that two margins, such as `sex` and `sex:region`, give a variable's levels the same shares."""
    shares_in_first = _shares(first, name)
    shares_in_second = _shares(second, name)
    levels = sorted(shares_in_first | shares_in_second)

    def message(positions: Ints) -> str:
        listed = first_few(f'"{levels[position]}"' for position in positions)
        return f"{first.file}: the margins {first.name} and {second.name} count {listed} differently. Correct one."

    return CrossCheck(
        sample="population",
        place=first.file,
        column=name,
        problem="margins that count one level differently",
        severity="warning",
        code="margins_disagree",
        figures=np.array([shares_in_first.get(level, 0) - shares_in_second.get(level, 0) for level in levels]),
        expected=Between(-_TOLERANCE, _TOLERANCE),
        message=message,
    )


def _shares(margin: Margin, name: str) -> dict[str, float]:
    position = margin.variables.index(name)
    shares: dict[str, float] = {}
    for cell, share in margin.scaled_to(1).counts.items():
        shares[cell[position]] = shares.get(cell[position], 0) + share
    return shares
