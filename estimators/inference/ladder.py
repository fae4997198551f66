"""Chooses one cell's headline. A cell is one outcome in one domain.

The ladder is a list of estimators, best first. The headline is the first entry to which there is no objection,
such as a failed fit or too few rows. If the two samples disagree, only the entries from Sample A alone may serve.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from surveyblend.estimators.catalogue import FROM_A, parts
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE, SIZE_UNKNOWN
from surveyblend.estimators.methods.combined import STABLE_KH, STABLE_PL
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.reasons import Code, Reason, because, combined, has_code

_NO_ENTRY = because(Code.NO_ESTIMATOR, "the ladder uses Sample A only, which lacks this outcome")


@dataclass(frozen=True)
class Ladder:
    entries: tuple[str, ...] = (STABLE_KH.name, STABLE_PL.name, HAJEK.name)
    flag_below: float = 0.05  # a disagreement with a p-value below this gets a remark
    fall_back_below: float = 0.001  # and below this, Sample B is not used

    @cached_property
    def without_a(self) -> tuple[str, ...]:
        """Return the entries for an outcome that only Sample B has: each entry's part from B."""
        parts_from_b = (parts(name)[-1].name for name in self.entries if name not in FROM_A)
        return tuple(dict.fromkeys(parts_from_b))

    @cached_property
    def ratio_forms(self) -> tuple[str, ...]:
        """Return those same parts, each in its form that needs no population size."""
        return tuple((method.ratio_form or method).name for name in self.without_a for method in parts(name))

    @property
    def consulted(self) -> set[str]:
        """Return every estimator that a choice may look at."""
        return {HAJEK.name, *self.entries, *self.without_a, *self.ratio_forms}


class Candidate(NamedTuple):
    """What the ladder reads of one row of the estimates table."""

    row: int
    estimator: str
    se: float
    reason: Reason | None
    objection: Reason | None
    disagreement_p: float


Candidates = Mapping[str, Candidate]  # one cell's, by the estimator's name


class Choice(NamedTuple):
    estimator: str  # empty if none can serve
    status: Literal["ok", "fallback", "unavailable"]
    reason: Reason | None
    disagreement_p: float


def disagreement_in(ladder: Ladder, cell: Candidates) -> float:
    """Return the p-value of the cell's test of disagreement; NaN if there is none.

    It is that of the first usable entry that draws on Sample B. A bias can itself make the entries unusable, by
    pushing them out of range, so the first entry that was tested serves if none is usable.
    """
    # One blank in Sample A leaves no `HT` to test against. The ratio forms are tested against `Hajek`.
    for entries in (_entries_for(ladder, cell), ladder.ratio_forms):
        tested = [cell[name] for name in entries if name in cell and not math.isnan(cell[name].disagreement_p)]
        usable = [candidate for candidate in tested if candidate.objection is None]
        if tested:
            return (usable or tested)[0].disagreement_p
    return math.nan


def merge_categories(categories: Sequence[Candidates]) -> Candidates:
    """Return a question's categories as one cell, so that they get one estimator.

    An objection in any category is an objection in all. They share one test, with Bonferroni's adjustment.
    """
    if len(categories) == 1:
        return categories[0]

    # Two categories sum to 1, so they are one test.
    tests = len(categories) if len(categories) > 2 else 1
    merged = {}
    for name in categories[0]:
        candidates = [category[name] for category in categories]
        worst = max(candidates, key=_seriousness)
        p_values = [candidate.disagreement_p for candidate in candidates if not math.isnan(candidate.disagreement_p)]
        adjusted_p = min(min(p_values) * tests, 1.0) if p_values else math.nan
        merged[name] = worst._replace(disagreement_p=adjusted_p)
    return merged


def choose(ladder: Ladder, cell: Candidates, p_value: float, disputed_elsewhere: str = "") -> Choice:
    """Return the cell's headline estimator, with the reason for any fallback.

    `p_value` is the cell's own `disagreement_in`. `disputed_elsewhere` describes another domain whose disagreement
    reaches this cell, if there is one.
    """
    entries = _entries_for(ladder, cell)
    if not entries:
        return Choice("", "unavailable", _NO_ENTRY, p_value)
    first_entry = entries[0]

    remark = None
    if p_value < ladder.fall_back_below or disputed_elsewhere:
        where = f"(p = {p_value:.2g})" if p_value < ladder.fall_back_below else disputed_elsewhere
        remark = because(Code.SAMPLES_DISAGREE, f"the samples disagree {where}, so Sample A stands alone")
        entries_from_a = [name for name in entries if name in FROM_A]
        entries = tuple(dict.fromkeys([*entries_from_a, HAJEK.name]))
    elif p_value < ladder.flag_below:
        remark = because(Code.SAMPLES_MAY_DISAGREE, f"the samples may disagree (p = {p_value:.2g})")
    elif HAJEK.name in cell and has_code(cell[HAJEK.name].reason, Code.NO_ANSWERS_IN_A, Code.TOO_FEW_ANSWERS_IN_A):
        remark = SAMPLING_ERROR_ALONE
        entries = (*entries, *ladder.without_a)

    passed_over: list[tuple[str, Reason]] = []
    for name in entries:
        objection = _objection(cell.get(name), is_last=name == entries[-1])
        if objection is None:
            reason = combined(remark, *_passed_over(passed_over), cell[name].reason)
            return Choice(name, "ok" if name == first_entry else "fallback", reason, p_value)
        passed_over.append((name, objection))
    return Choice("", "unavailable", combined(remark, *_passed_over(passed_over)), p_value)


def _entries_for(ladder: Ladder, cell: Candidates) -> tuple[str, ...]:
    asked_in_a = HAJEK.name in cell
    return ladder.entries if asked_in_a else ladder.without_a


def _objection(candidate: Candidate | None, is_last: bool) -> Reason | None:
    # The estimators that need the domain's size have no row where it is not known.
    if candidate is None:
        return SIZE_UNKNOWN
    # A prevalence of 0 or 1 in Sample A still has an exact interval, which is better than no figure.
    is_zero_or_one = candidate.se == 0 and has_code(candidate.objection, Code.ZERO_VARIANCE)
    if is_last and candidate.estimator == HAJEK.name and is_zero_or_one:
        return None
    return candidate.objection


def _seriousness(candidate: Candidate) -> tuple[bool, bool]:
    bars_even_the_last_entry = _objection(candidate, is_last=True) is not None
    return bars_even_the_last_entry, candidate.objection is not None


def _passed_over(objections: Sequence[tuple[str, Reason]]) -> list[Reason]:
    """Return a remark for each distinct objection, which names the entries that it barred and keeps its code."""
    entries_by_objection: dict[tuple[Code, str], list[str]] = {}
    for name, objection in objections:
        entries_by_objection.setdefault((objection.codes[0], objection.text), []).append(name)
    return [
        because(code, f"{' and '.join(names)} passed over: {text}")
        for (code, text), names in entries_by_objection.items()
    ]
