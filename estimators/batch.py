"""Estimates a group of domains, in as many attempts as their Kim-Haziza searches need."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surveyblend.estimators import names
from surveyblend.estimators.cell import Cell
from surveyblend.estimators.components import CellComponents, Counts, estimate_components
from surveyblend.estimators.data import Domain, Outcome
from surveyblend.estimators.fits import Fits


class Batch:
    """Each attempt gives the next strategy to the cells that still lack a root; the others keep their results."""

    def __init__(self, shared: Fits, domains: Sequence[Domain]) -> None:
        self._shared, self._domains = shared, domains
        self._done: dict[tuple[str, str], CellComponents] = {}
        self.waiting: dict[tuple[str, str], Cell] = {}

    @np.errstate(all="ignore")
    def attempt(self) -> None:
        for domain in self._domains:
            fits = Fits(self._shared.analysis, self._shared)
            for outcome in fits.analysis.outcomes:
                key = outcome.name, domain.label
                if key in self._done:
                    continue
                try:
                    cell = self.waiting.pop(key, None) or Cell(fits, outcome, domain)
                    cell.search.attempt()
                    if cell.search.settled:
                        self._done[key] = estimate_components(cell)
                    else:
                        self.waiting[key] = cell
                except Exception as error:  # one bad cell never costs another its result
                    self._done[key] = _broken(outcome, domain, error)

    def finish(self) -> list[CellComponents]:
        while len(self._done) < len(self._domains) * len(self._shared.analysis.outcomes):
            self.attempt()
        outcomes = self._shared.analysis.outcomes
        return [self._done[outcome.name, domain.label] for domain in self._domains for outcome in outcomes]


def _broken(outcome: Outcome, domain: Domain, error: Exception) -> CellComponents:
    estimators = names.allowed(outcome.a is not None, domain.size is not None)
    reason = f"the computation failed ({type(error).__name__})"
    components = dict.fromkeys(names.COMPONENTS, reason)
    return CellComponents(outcome.name, domain.label, outcome.family.name, estimators, {**components}, Counts())
