"""Domains that are estimated together, in one pass over their rows.

A grouping is a set of domains that do not overlap, such as the regions. Their rows are laid end to end, so that one
array operation serves them all. `Grouping` holds what does not depend on the answers, and so is shared by all the
outcomes that leave out the same rows.

A is the probability sample, with design weights d. B is the nonprobability sample, and π is a row's chance of being
in it, by the selection model.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Domain, Model, Outcome, Rows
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


class DegreesOfFreedom(NamedTuple):
    """The degrees of freedom that Sample A's design gives each domain."""

    df: Floats  # NaN where there are none
    failure: Reasons  # why a domain that has rows allows no estimate of its sampling error, if so


class DomainMatrices(NamedTuple):
    """Each domain's rows of one model's matrix, in each sample."""

    a: list[Matrix]
    b: list[Matrix]


def passes(domains: Sequence[Domain]) -> Iterator[Sequence[Domain]]:
    """Yield the domains in their order, cut into runs that can each be estimated in one pass."""
    start = 0
    rows_so_far = 0
    for position, domain in enumerate(domains):
        domain_rows = len(domain.rows.a) + len(domain.rows.b)
        can_join = _may_share_a_pass(domains[start], domain) and rows_so_far + domain_rows <= _ROWS_IN_A_PASS
        if position > start and not can_join:
            yield domains[start:position]
            start = position
            rows_so_far = 0
        rows_so_far += domain_rows

    if domains:
        yield domains[start:]


def _may_share_a_pass(first: Domain, second: Domain) -> bool:
    """Return whether the domains belong to one grouping and borrow the same fits."""
    return (
        first.grouping_number == second.grouping_number
        and first.fit_rows.key == second.fit_rows.key
        and first.outcome_fit_rows.key == second.outcome_fit_rows.key
    )


class Grouping:
    """The rows of the domains in one pass, with their design weights, model matrices and weights in B.

    Every set of rows here lacks the rows of B with no answer, and the rows of A that the outcome does not describe.
    """

    domains: Sequence[Domain]
    rows: list[Rows]  # each domain's
    fit_rows: Rows  # those on which the selection model is fitted
    outcome_fit_rows: Rows  # those on which the outcome model is fitted
    rows_a: Ints  # the domains' positions in A, end to end
    rows_b: Ints
    a: Partition  # how `rows_a` divides into domains
    b: Partition
    d: Floats  # on `rows_a`
    size: Floats  # each domain's population size N; NaN where it is not known

    def __init__(self, fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> None:
        self._fits = fits
        self._selection_model = fits.selection_model(outcome)
        self._matrices_by_formula: dict[str, DomainMatrices] = {}
        self._weightings: dict[tuple[bool, bool, float | None], Weighting] = {}

        self.domains = domains
        self.rows = [fits.rows_for(domain.rows, outcome) for domain in domains]
        self.fit_rows = fits.rows_for(domains[0].fit_rows, outcome)
        self.outcome_fit_rows = fits.rows_for(domains[0].outcome_fit_rows, outcome)

        self.rows_a = joined([rows.a for rows in self.rows])
        self.rows_b = joined([rows.b for rows in self.rows])
        self.a = Partition([len(rows.a) for rows in self.rows])
        self.b = Partition([len(rows.b) for rows in self.rows])
        self.d = take(fits.analysis.design.weights, self.rows_a)
        self.size = np.array([domain.size for domain in domains], dtype=float)

    @cached_property
    def n_a(self) -> Floats:
        """Return N_A = Σ d, Sample A's estimate of each domain's size."""
        return self.a.sum(self.d)

    @cached_property
    def every_row(self) -> Floats:
        """Return 1 for each row of A. This is `Score.counted` for an estimate whose denominator is N_A."""
        return np.ones(len(self.d))

    @cached_property
    def design_df(self) -> DegreesOfFreedom:
        """Return the design's degrees of freedom for all of each domain's rows of A, answered or not."""
        return degrees_of_freedom(self._fits.analysis.design, [rows.a for rows in self.rows])

    @cached_property
    def df_of_clusters_b(self) -> Floats:
        """Return each domain's number of clusters in B, less one; infinity if Sample B has no clusters."""
        clusters = self._fits.analysis.clusters_b
        if clusters is None:
            return np.full(len(self.rows), np.inf)
        return np.array([len(np.unique(clusters.of_row[rows.b])) - 1.0 for rows in self.rows])

    def answering(self, answered: Floats) -> list[Ints]:
        """Return each domain's positions in A that have an answer, which `answered` marks on `rows_a`."""
        return [self.rows_a[in_domain][answered[in_domain] > 0] for in_domain in self.a.slices]

    def x(self, model: Model) -> DomainMatrices:
        """Return each domain's rows of the model's matrix, in A and in B."""
        if model.formula not in self._matrices_by_formula:
            pairs = [self._fits.matrices(model, rows) for rows in self.rows]
            matrices = DomainMatrices(a=[x_a for x_a, _ in pairs], b=[x_b for _, x_b in pairs])
            self._matrices_by_formula[model.formula] = matrices
        return self._matrices_by_formula[model.formula]

    def weighting(self, fit: SelectionFit, with_b: bool, trimmed: bool = True) -> Weighting:
        """Return the weights 1/π that a fit of the selection model on `fit_rows` gives the domains' rows of B.

        `with_b` says whether variances are to allow for the error in the fit's coefficients. It is named for the
        term in b'x that `scores` describes, and not for Sample B. `trimmed=False` ignores the study's `trim`.
        Calibrated weights are never trimmed, since they would no longer meet their totals.
        """
        trim = self._fits.analysis.settings.trim if trimmed and not fit.calibrated else None

        # A grouping has only two such fits, and `calibrated` tells them apart.
        key = (fit.calibrated, with_b, trim)
        if key not in self._weightings:
            if with_b:
                self._weightings[key] = self._new_weighting(fit, trim)
            else:
                self._weightings[key] = replace(self.weighting(fit, with_b=True, trimmed=trimmed), fit=None)
        return self._weightings[key]

    def _new_weighting(self, fit: SelectionFit, trim: float | None) -> Weighting:
        columns = fit.data.columns
        x_by_domain = [x.columns(columns.kept) for x in self.x(columns.model).b]
        linear_predictor = joined([x.dot(fit.alpha) for x in x_by_domain])
        return Weighting(
            domains=self.b,
            odds=fit.data.link.odds(linear_predictor),
            x=x_by_domain,
            fit=fit,
            trimming=fit.trimming(trim) if trim else None,
        )

    @cached_property
    def poor_overlap(self) -> Reasons:
        """Return a caution for each domain in which Sample B nearly lacks a large part of the population.

        The parts are those that the selection model's terms define. If that model has no fit, there are no cautions.
        """
        model = self._selection_model
        is_table = self._fits.analysis.design.is_table
        cautions = same_reason(len(self.rows))

        with suppress(Unavailable):
            weights_b = self.weighting(self._fits.selection(model, self.fit_rows), with_b=True).inverse
            x = self.x(model)
            for position, rows in enumerate(self.rows):
                d = self.d[self.a.slices[position]]
                weights = weights_b[self.b.slices[position]]
                lacking = unrepresented(model, rows, x.a[position], d, x.b[position], weights, is_table)
                if lacking:
                    cautions[position] = because(Code.POOR_OVERLAP, f"Sample B has far too few people with {lacking}")
        return cautions


def degrees_of_freedom(design: Design, rows_by_domain: Sequence[Ints]) -> DegreesOfFreedom:
    """Return the design's degrees of freedom for each set of rows of A. An empty set gets NaN, and no reason."""
    df = np.full(len(rows_by_domain), np.nan)
    reasons = same_reason(len(rows_by_domain))
    for position, rows in enumerate(rows_by_domain):
        if len(rows) == 0:
            continue
        try:
            df[position] = design.degrees_of_freedom(rows)
        except Unavailable as failure:
            reasons[position] = failure.reason
    return DegreesOfFreedom(df, reasons)


def grouping_of(fits: Fits, outcome: Outcome, domains: Sequence[Domain]) -> Grouping:
    """Return the `Grouping` of these domains, which is made once for all outcomes that leave out the same rows."""
    # The domains of a pass are consecutive, so the first one and their number identify them.
    key = ("grouping", domains[0].label, len(domains), outcome.rows_key)
    return fits.once(key, lambda: Grouping(fits, outcome, domains))
