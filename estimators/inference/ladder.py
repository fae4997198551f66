"""Choosing a cell's headline: the first usable entry of the ladder, unless the samples disagree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from surveyblend.estimators.catalogue import FROM_A, parts
from surveyblend.estimators.failures import NO_ANSWERS_IN_A, SAMPLING_ERROR_ALONE, TOO_FEW_ANSWERS_IN_A
from surveyblend.estimators.inference.estimates import NO_VARIANCE
from surveyblend.estimators.methods.combined import STABLE_KH, STABLE_PL
from surveyblend.estimators.methods.sample_a import HAJEK


@dataclass(frozen=True)
class Ladder:
    entries: tuple[str, ...] = (STABLE_KH.name, STABLE_PL.name, HAJEK.name)
    flag_below: float = 0.05
    fall_back_below: float = 0.001

    @cached_property
    def without_a(self) -> tuple[str, ...]:
        """For an outcome that only Sample B has: each entry's part from B."""
        return tuple(dict.fromkeys(parts(name)[-1].name for name in self.entries if name not in FROM_A))

    @cached_property
    def ratio_forms(self) -> tuple[str, ...]:
        return tuple((method.ratio_form or method).name for name in self.without_a for method in parts(name))

    @property
    def consulted(self) -> set[str]:
        """Every estimator that a choice may look at."""
        return {HAJEK.name, *self.entries, *self.without_a, *self.ratio_forms}


class Candidate(NamedTuple):
    """What the ladder reads of a row of the estimates."""

    row: int
    estimator: str
    se: float
    reason: str
    objection: str
    disagreement_p: float


class Choice(NamedTuple):
    estimator: str  # empty if there is none
    status: Literal["ok", "fallback", "unavailable"]
    reason: str
    disagreement_p: float


def _entries(ladder: Ladder, cell: Mapping[str, Candidate]) -> tuple[str, ...]:
    return ladder.entries if HAJEK.name in cell else ladder.without_a


def disagreement(ladder: Ladder, cell: Mapping[str, Candidate]) -> float:
    """The p-value of the first usable entry that draws on Sample B.

    A bias can be what makes the entries unusable, by pushing them out of range; the first that exists then serves.
    One missing answer leaves the forms ending in 1 no `HT` to be tested against; their ratio forms then serve.
    """
    for entries in (_entries(ladder, cell), ladder.ratio_forms):
        if tested := [cell[name] for name in entries if name in cell and not math.isnan(cell[name].disagreement_p)]:
            return next((estimate for estimate in tested if not estimate.objection), tested[0]).disagreement_p
    return math.nan


def as_one(categories: Sequence[Mapping[str, Candidate]]) -> dict[str, Candidate]:
    """A question's categories as one cell: an objection to any is an objection to all, and they share one test."""
    tests = len(categories) if len(categories) > 2 else 1
    merged = {}
    for name in categories[0]:
        own = [category[name] for category in categories]
        worst = max(own, key=lambda each: (bool(_objection(each, last=True)), bool(each.objection)))
        p = min((each.disagreement_p for each in own if not math.isnan(each.disagreement_p)), default=math.nan)
        merged[name] = worst._replace(disagreement_p=min(p * tests, 1.0))
    return merged


def choose(ladder: Ladder, cell: Mapping[str, Candidate], p: float, elsewhere: str = "") -> Choice:
    """`p` is the cell's own `disagreement`. `elsewhere` names another place whose disagreement reaches it."""
    entries = _entries(ladder, cell)
    if not entries:
        return Choice("", "unavailable", "the ladder uses Sample A only, which lacks this outcome", p)
    first, remarks = entries[0], []
    if p < ladder.fall_back_below or elsewhere:
        where = f"(p = {p:.2g})" if p < ladder.fall_back_below else elsewhere
        remarks.append(f"the samples disagree {where}, so Sample A stands alone")
        entries = tuple(dict.fromkeys([*(name for name in entries if name in FROM_A), HAJEK.name]))
    elif p < ladder.flag_below:
        remarks.append(f"the samples may disagree (p = {p:.2g})")
    elif HAJEK.name in cell and cell[HAJEK.name].reason in (NO_ANSWERS_IN_A, TOO_FEW_ANSWERS_IN_A):
        entries, remarks = (*entries, *ladder.without_a), [SAMPLING_ERROR_ALONE]
    passed: dict[str, list[str]] = {}
    for name in entries:
        objection = _objection(cell.get(name), last=name == entries[-1])
        if not objection:
            remarks += [*_listed(passed), cell[name].reason]
            return Choice(name, "ok" if name == first else "fallback", "; ".join(filter(None, remarks)), p)
        passed.setdefault(objection, []).append(name)
    return Choice("", "unavailable", "; ".join([*remarks, *_listed(passed)]), p)


def _objection(estimate: Candidate | None, last: bool) -> str:
    if estimate is None:
        return "the domain's size is not known"
    stands = last and estimate.estimator == HAJEK.name and estimate.objection == NO_VARIANCE and estimate.se == 0
    return "" if stands else estimate.objection


def _listed(passed: dict[str, list[str]]) -> list[str]:
    return [f"{' and '.join(entries)} passed over: {objection}" for objection, entries in passed.items()]
