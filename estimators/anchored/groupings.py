"""One wave's groupings, and the direct estimates in each. A study without waves counts as one wave.

A grouping is a set of domains that do not overlap. The first is the whole population, as one domain.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import groupby

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain, Rows
from surveyblend.estimators.anchored.direct_estimates import Batch, DirectEstimates, batch_of, direct_estimates
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary, summarise
from surveyblend.estimators.inference.pooling import FitsOf
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Ints


class WaveData:
    """One wave's rows and fits, for the outcomes with these names."""

    def __init__(self, analysis: Analysis, wave: str, fits_of: FitsOf, outcome_names: Collection[str]) -> None:
        self.analysis = analysis.in_wave(wave)
        self._wave = wave
        self._fits_of = fits_of
        self._outcomes = {outcome.name: outcome for outcome in analysis.outcomes if outcome.name in outcome_names}

        self.whole_label = self.analysis.domains[0].label
        self.fits = fits_of(self.whole_label).in_wave(wave)
        self.whole: dict[str, DirectEstimates] = {}
        self.summaries: dict[str, OutcomeSummary] = {}
        for name, outcome in self._outcomes.items():
            cells = Cells.named(self.fits, name, self.whole_label)
            self.whole[name] = direct_estimates(self.analysis, outcome, cells.grouping.domains, [batch_of(cells)], None)
            self.summaries[name] = summarise(cells, self.whole[name])

    def groupings(self) -> list[list[Domain]]:
        """Return the domains of each grouping."""
        return [list(domains) for _, domains in groupby(self.analysis.domains, lambda domain: domain.grouping_number)]

    def direct_estimates(self, domains: Sequence[Domain]) -> dict[str, DirectEstimates]:
        """Return one grouping's direct estimates, by outcome."""
        if domains[0].label == self.whole_label:
            return self.whole

        batches: dict[str, list[Batch]] = {name: [] for name in self._outcomes}
        for shared_fits, batch_domains in self._batches(domains):
            # What is made for one batch alone is freed with this store.
            fits = Fits(shared_fits.analysis, shared_fits)
            for outcome in fits.analysis.outcomes:
                if outcome.name in batches:
                    batches[outcome.name].append(batch_of(Cells(fits, outcome, batch_domains)))
        return {
            name: direct_estimates(self.analysis, outcome, domains, batches[name], self.whole[name])
            for name, outcome in self._outcomes.items()
        }

    def _batches(self, domains: Sequence[Domain]) -> list[tuple[Fits, Sequence[Domain]]]:
        """Return runs of domains that can be computed together, each with the fits that it uses."""
        batches: list[tuple[Fits, Sequence[Domain]]] = []
        for fits_of_run, labels in groupby([domain.label for domain in domains], self._fits_of):
            fits = fits_of_run.in_wave(self._wave)
            # A rerun may have changed which rows a domain borrows, so each is taken from its own run.
            by_label = {domain.label: domain for domain in fits.analysis.domains}
            batches += [(fits, batch) for batch in passes([by_label[label] for label in labels])]

        rest = _rest_of_population(self.analysis.everyone, domains)
        if rest is not None:
            batches.append((self.fits, [rest]))
        return batches


def _rest_of_population(everyone: Rows, domains: Sequence[Domain]) -> Domain | None:
    """Return the people whom the domains leave out, as one more domain; None if there are none."""
    rows_a = _left_out(everyone.a, [domain.rows.a for domain in domains])
    rows_b = _left_out(everyone.b, [domain.rows.b for domain in domains])
    if len(rows_a) == 0 and len(rows_b) == 0:
        return None
    key = f"the rest of grouping {domains[0].grouping_number} in {everyone.key}"
    return Domain(key, Rows(key, rows_a, rows_b), everyone, everyone)


def _left_out(all_rows: Ints, rows_by_domain: Sequence[Ints]) -> Ints:
    if sum(map(len, rows_by_domain)) == len(all_rows):
        return all_rows[:0]
    return np.setdiff1d(all_rows, np.concatenate(rows_by_domain), assume_unique=True)
