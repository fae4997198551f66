"""Choosing a cell's headline: the first usable entry of the ladder, unless the samples disagree."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from surveyblend.estimators import names
from surveyblend.estimators.estimates import NO_VARIANCE, Estimate
from surveyblend.estimators.failures import NO_ANSWERS_IN_A, TOO_FEW_ANSWERS_IN_A


@dataclass(frozen=True)
class Ladder:
    entries: tuple[str, ...] = names.DEFAULT_LADDER
    flag_below: float = 0.05
    fall_back_below: float = 0.001

    @property
    def consulted(self) -> set[str]:
        """Every estimator that a choice may look at."""
        return {"Hajek", *self.entries, *names.ladder_without_a(self.entries), *names.ratio_forms(self.entries)}


@dataclass(frozen=True)
class Choice:
    estimator: str | None
    status: Literal["ok", "fallback", "unavailable"]
    reason: str
    disagreement_p: float


def _entries(ladder: Ladder, cell: Mapping[str, Estimate]) -> tuple[str, ...]:
    return ladder.entries if "Hajek" in cell else names.ladder_without_a(ladder.entries)


def disagreement(ladder: Ladder, cell: Mapping[str, Estimate]) -> float:
    """The p-value of the first usable entry that draws on Sample B.

    A bias can be what makes the entries unusable, by pushing them out of range; the first that exists then serves.
    One missing answer leaves the forms ending in 1 no `HT` to be tested against; their ratio forms then serve.
    """
    for entries in (_entries(ladder, cell), names.ratio_forms(ladder.entries)):
        if tested := [cell[name] for name in entries if name in cell and not math.isnan(cell[name].disagreement_p)]:
            return next((estimate for estimate in tested if not estimate.objection), tested[0]).disagreement_p
    return math.nan


def choose(ladder: Ladder, cell: Mapping[str, Estimate], population_p: float) -> Choice:
    """`population_p` is the disagreement p-value of the same outcome in the whole population."""
    entries, p = _entries(ladder, cell), disagreement(ladder, cell)
    if not entries:
        return Choice(None, "unavailable", "the ladder uses Sample A only, which lacks this outcome", p)
    first, remarks = entries[0], []
    if p < ladder.fall_back_below or population_p < ladder.fall_back_below:
        where = f"(p = {p:.2g})" if p < ladder.fall_back_below else f"in the whole population (p = {population_p:.2g})"
        remarks.append(f"the samples disagree {where}, so Sample A stands alone")
        entries = tuple(dict.fromkeys([*(name for name in entries if name in names.FROM_A), "Hajek"]))
    elif p < ladder.flag_below:
        remarks.append(f"the samples may disagree (p = {p:.2g})")
    elif "Hajek" in cell and cell["Hajek"].reason in (NO_ANSWERS_IN_A, TOO_FEW_ANSWERS_IN_A):
        entries = (*entries, *names.ladder_without_a(entries))
    passed: dict[str, list[str]] = {}
    for name in entries:
        objection = _objection(cell.get(name), last=name == entries[-1])
        if not objection:
            remarks += [*_listed(passed), cell[name].reason]
            return Choice(name, "ok" if name == first else "fallback", "; ".join(filter(None, remarks)), p)
        passed.setdefault(objection, []).append(name)
    return Choice(None, "unavailable", "; ".join([*remarks, *_listed(passed)]), p)


def _objection(estimate: Estimate | None, last: bool) -> str:
    if estimate is None:
        return "the domain's size is not known"
    stands = last and estimate.estimator == "Hajek" and estimate.objection == NO_VARIANCE and estimate.se == 0
    return "" if stands else estimate.objection


def _listed(passed: dict[str, list[str]]) -> list[str]:
    return [f"{' and '.join(entries)} passed over: {objection}" for objection, entries in passed.items()]
