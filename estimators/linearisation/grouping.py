"""Domains that are estimated in one pass, with their rows end to end. Outcomes on the same rows share one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from surveyblend.estimators.analysis import Domain, Model, Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.linearisation.scores import Weighting
from surveyblend.estimators.models.overlap import unrepresented
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix, joined, take
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.estimators.reasons import Code, Reasons, because, same_reason

# A larger grouping goes in several passes, which keeps its arrays in the processor's cache.
_ROWS_IN_A_PASS = 60_000


def passes(domains: Sequence[Domain]) -> Iterator[Sequence[Domain]]:
    """Runs of domains that belong to one grouping and borrow the same fits."""
    start, rows = 0, 0
    for position, domain in enumerate(domains):
        own = len(domain.rows.a) + len(domain.rows.b)
        if position > start and (_kind(domain) != _kind(domains[start]) or rows + own > _ROWS_IN_A_PASS):
            yield domains[start:position]
            start, rows = position, 0
        rows += own
    if domains:
        yield domains[start:]


def _kind(domain: Domain) -> tuple[int, str, str]:
    return domain.grouping, domain.fit_rows.key, domain.outcome_fit_rows.key


class Grouping:
    def __init__(self, fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> None:
        self._fits, self.domains, self._selection_model = fits, domains, fits.selection_model(outcome)
        self.rows = [fits.answered(domain.rows, outcome) for domain in domains]
        self.fit_rows = fits.answered(domains[0].fit_rows, outcome)
        self.outcome_fit_rows = fits.answered(domains[0].outcome_fit_rows, outcome)
        self.a, self.b = Partition([len(each.a) for each in self.rows]), Partition([len(each.b) for each in self.rows])
        self.rows_a, self.rows_b = joined([each.a for each in self.rows]), joined([each.b for each in self.rows])
        self.d = take(fits.analysis.design.weights, self.rows_a)
        self.size = np.array([domain.size for domain in domains], dtype=float)  # N; NaN where it is not known
        self._x: dict[str, tuple[list[Matrix], list[Matrix]]] = {}
        self._weightings: dict[tuple[bool, bool, float | None], Weighting] = {}

    @cached_property
    def n_a(self) -> Floats:
        """N_A."""
        return self.a.sum(self.d)

    @cached_property
    def every_row(self) -> Floats:
        return np.ones(len(self.d))

    @cached_property
    def design_df(self) -> tuple[Floats, Reasons]:
        return degrees_of_freedom(self._fits.analysis.design, [each.a for each in self.rows])

    def x(self, model: Model) -> tuple[list[Matrix], list[Matrix]]:
        """Each domain's rows of the model's matrix, in A and in B."""
        if model.formula not in self._x:
            pairs = [self._fits.matrices(model, rows) for rows in self.rows]
            self._x[model.formula] = [x_a for x_a, _ in pairs], [x_b for _, x_b in pairs]
        return self._x[model.formula]

    def weighting(self, fit: SelectionFit, with_b: bool, trimmed: bool = True) -> Weighting:
        trim = self._fits.analysis.settings.trim if trimmed and not fit.calibrated else None
        if (key := (fit.calibrated, with_b, trim)) not in self._weightings:
            if with_b:
                x = [each.columns(fit.data.columns.kept) for each in self.x(fit.data.columns.model)[1]]
                odds = fit.data.link.odds(joined([each.dot(fit.alpha) for each in x]))
                made = Weighting(self.b, odds, x, fit, fit.trimming(trim) if trim else None)
            else:
                made = replace(self.weighting(fit, True, trimmed), fit=None)
            self._weightings[key] = made
        return self._weightings[key]

    @cached_property
    def df_of_clusters_b(self) -> Floats:
        """Infinite if Sample B has no clusters."""
        if (clusters := self._fits.analysis.clusters_b) is None:
            return np.full(len(self.rows), np.inf)
        return np.array([len(np.unique(clusters.of_row[each.b])) - 1.0 for each in self.rows])

    @cached_property
    def poor_overlap(self) -> Reasons:
        model, cautions = self._selection_model, same_reason(len(self.rows))
        with suppress(Unavailable):
            inverse = self.weighting(self._fits.selection(model, self.fit_rows), True).inverse
            for at, (x_a, x_b) in enumerate(zip(*self.x(model), strict=True)):
                d, weights = self.d[self.a.slices[at]], inverse[self.b.slices[at]]
                if who := unrepresented(
                    model, self.rows[at], x_a, d, x_b, weights, self._fits.analysis.design.is_table
                ):
                    cautions[at] = because(Code.POOR_OVERLAP, f"Sample B has far too few people with {who}")
        return cautions

    def answering(self, answered: Floats) -> list[Ints]:
        """Each domain's rows of A with an answer."""
        return [self.rows_a[own][answered[own] > 0] for own in self.a.slices]


def degrees_of_freedom(design: Design, rows: Sequence[Ints]) -> tuple[Floats, Reasons]:
    """For each set of rows; where there are none, the reason."""
    df, reasons = np.full(len(rows), np.nan), same_reason(len(rows))
    for position, own in enumerate(rows):
        try:
            df[position] = design.degrees_of_freedom(own) if len(own) else np.nan
        except Unavailable as failure:
            reasons[position] = failure.reason
    return df, reasons


def grouping_of(fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> Grouping:
    key = ("grouping", domains[0].label, len(domains), outcome.gaps)
    return fits.once(key, lambda: Grouping(fits, outcome, domains))
