"""Estimates some domains, in as many attempts as their Kim-Haziza searches need."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from surveyblend.estimators.analysis import Domain, Outcome
from surveyblend.estimators.catalogue import METHODS
from surveyblend.estimators.failures import NOT_ASKED
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.variances import estimate_components
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.records import Attempt
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.reasons import Code, because


class Batch:
    """Each attempt gives the next strategy to the cells that still lack a root; the others keep theirs."""

    def __init__(self, shared: Fits, domains: Sequence[Domain]) -> None:
        self._shared, self._domains, self._started = shared, domains, False
        self._done: list[Components] = []
        self._waiting: list[Cells] = []

    @property
    def unsettled(self) -> Iterator[tuple[str, str, Attempt]]:
        """The outcome, domain and last attempt of each cell that has a strategy left to try."""
        for cells in self._waiting:
            for domain, search in zip(cells.grouping.domains, cells.searches, strict=True):
                if not search.settled:
                    yield cells.outcome.name, domain.label, search.attempts[-1]

    @np.errstate(all="ignore")
    def attempt(self) -> None:
        waiting, self._waiting = self._waiting, []
        for cells in waiting:
            self._advance(cells.fits, cells.outcome, cells.grouping.domains, cells)
        for domains in () if self._started else passes(self._domains):
            fits = Fits(self._shared.analysis.in_wave(domains[0].wave), self._shared)
            for outcome in fits.analysis.outcomes:
                self._advance(fits, outcome, domains)
        self._started = True

    def _advance(self, fits: Fits, outcome: Outcome, domains: Sequence[Domain], cells: Cells | None = None) -> None:
        try:
            cells = Cells(fits, outcome, domains) if cells is None else cells
            for search in cells.searches:
                search.attempt()
            if all(search.settled for search in cells.searches):
                self._done.append(estimate_components(cells))
            else:
                self._waiting.append(cells)
        except Exception as error:  # one bad cell never costs another its result
            if len(domains) > 1:
                for domain in domains:
                    self._advance(fits, outcome, [domain])
            else:
                reason = because(Code.COMPUTATION_FAILED, f"the computation failed ({type(error).__name__})")
                self._done.append(blank := Components.blank(outcome, domains, reason))
                blank.failure[[not each.is_asked_for(fits.analysis.settings) for each in METHODS]] = NOT_ASKED

    def finish(self) -> Components:
        """Cells run by domain, then outcome."""
        while self._waiting or not self._started:
            self.attempt()
        cells = Components.joined(self._done)
        domains = {domain.label: at for at, domain in enumerate(self._domains)}
        outcomes = {outcome.name: at for at, outcome in enumerate(self._shared.analysis.outcomes)}
        return cells.take(np.lexsort(([outcomes[y] for y in cells.outcome], [domains[d] for d in cells.domain])))
