"""Estimates every outcome in some domains, in as many attempts as their Kim-Haziza fits need.

A cell is one outcome in one domain. Each cell searches for a root of Kim and Haziza's equations, and has several
strategies to try. A search is settled once it has a root, has shown that there is none, or has no strategy left.
One attempt tries one strategy, so that a flow can record each attempt as a retry of its task.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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


class UnsettledCell(NamedTuple):
    """A cell that has no root yet, and a strategy left to try."""

    outcome: str
    domain: str
    last_attempt: Attempt


class Batch:
    """The estimation of some domains, which can stop between attempts. `shared` holds the fits that they borrow."""

    def __init__(self, shared: Fits, domains: Sequence[Domain]) -> None:
        self._shared = shared
        self._domains = domains
        self._started = False
        self._done: list[Components] = []
        self._waiting: list[Cells] = []  # each has a search that is not settled

    @property
    def unsettled(self) -> Iterator[UnsettledCell]:
        """Yield each cell that another attempt may help."""
        for cells in self._waiting:
            for domain, search in zip(cells.grouping.domains, cells.searches, strict=True):
                if not search.settled:
                    yield UnsettledCell(cells.outcome.name, domain.label, search.attempts[-1])

    @np.errstate(all="ignore")
    def attempt(self) -> None:
        """Give the next strategy to the cells that still lack a root. The other cells keep what they have."""
        waiting = self._waiting
        self._waiting = []
        for cells in waiting:
            self._advance(cells.fits, cells.outcome, cells.grouping.domains, cells)

        if not self._started:
            self._start()
            self._started = True

    def finish(self) -> Components:
        """Make any attempts that are left, and return all the cells, in the order of the domains and then outcomes."""
        while self._waiting or not self._started:
            self.attempt()

        cells = Components.joined(self._done)
        domain_rank = {domain.label: rank for rank, domain in enumerate(self._domains)}
        outcome_rank = {outcome.name: rank for rank, outcome in enumerate(self._shared.analysis.outcomes)}
        by_domain = [domain_rank[label] for label in cells.domain]
        by_outcome = [outcome_rank[name] for name in cells.outcome]
        return cells.take(np.lexsort((by_outcome, by_domain)))  # the last key is the main one

    def _start(self) -> None:
        """Make the first attempt in every cell."""
        for domains in passes(self._domains):
            # Each pass keeps its own fits apart from the shared ones, so that they are freed once it is done.
            fits = Fits(self._shared.analysis.in_wave(domains[0].wave), self._shared)
            for outcome in fits.analysis.outcomes:
                self._advance(fits, outcome, domains)

    def _advance(self, fits: Fits, outcome: Outcome, domains: Sequence[Domain], cells: Cells | None = None) -> None:
        """Make one attempt for one outcome in these domains, and estimate them if every search is then settled.

        `cells` carries the searches from an earlier attempt, if there was one.
        """
        try:
            if cells is None:
                cells = Cells(fits, outcome, domains)
            for search in cells.searches:
                search.attempt()

            if all(search.settled for search in cells.searches):
                self._done.append(estimate_components(cells))
            else:
                self._waiting.append(cells)
        except Exception as error:
            # One bad cell never costs another its result, so the domains start again one by one.
            if len(domains) > 1:
                for domain in domains:
                    self._advance(fits, outcome, [domain])
            else:
                self._done.append(_crashed_cell(fits, outcome, domains[0], error))


def _crashed_cell(fits: Fits, outcome: Outcome, domain: Domain, error: Exception) -> Components:
    """Return a cell in which every method that the study asks for has failed."""
    # The error's message may quote respondents' data, so only its type is given.
    reason = because(Code.COMPUTATION_FAILED, f"the computation failed ({type(error).__name__})")
    cell = Components.blank(outcome, [domain], reason)

    not_asked = [not method.is_asked_for(fits.analysis.settings) for method in METHODS]
    cell.failure[not_asked] = NOT_ASKED
    return cell
