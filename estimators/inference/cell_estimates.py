"""The estimates of one outcome in several domains, with their covariance. Every function of several cells starts here.

A *figure* is a weighted sum of cells. A crude figure is one cell, and a standardised one is its bands' cells, weighted
by the standard population. Cells covary when they share fits, clusters or people. That covariance comes from their
linearised scores, or from the estimator itself if it pools domains.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from surveyblend.estimators.catalogue import ESTIMATORS, parts
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.inference.influence import covariance_matrix, influence
from surveyblend.estimators.inference.pooling import FitsOf, PooledEstimates
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.estimators.reasons import Code, Reason, because, text_of

_NO_ROWS = because(Code.NO_ROWS_IN_A, "neither sample has rows there")


class Band(NamedTuple):
    """One band of the standard population, such as an age group, within one domain."""

    name: str  # such as `age_group=18-29`
    domain: str | None  # the label of the domain's people in this band; None if neither sample has any
    share: float  # of the standard population


@dataclass(frozen=True)
class Figure:
    """One domain's figure, for any outcome. It is standardised if it has bands, and otherwise crude."""

    domain: str
    bands: tuple[Band, ...] = ()

    @property
    def parts(self) -> tuple[Band, ...]:
        """Return the cells whose weighted sum it is."""
        return self.bands or (Band("", self.domain, 1.0),)


class CellEstimate(NamedTuple):
    """One domain's estimate. The fields are columns of the estimates table."""

    outcome: str
    domain: str
    estimator: str
    reason: Reason | None = because(Code.NO_ESTIMATOR, "it has no such estimate")
    objection: Reason | None = None
    estimate: float = math.nan
    se: float = math.nan
    df: float = math.nan
    weight: float = math.nan
    caution: Reason | None = None


@dataclass(frozen=True)
class JointEstimate:
    """Some figures' estimates, and the cells behind them."""

    cells: Sequence[CellEstimate]
    shares: Floats  # figures by cells
    cell_covariance: Floats

    @property
    def values(self) -> Floats:
        """Return each figure's estimate."""
        return np.asarray(self.shares @ np.array([cell.estimate for cell in self.cells]))

    @property
    def covariance(self) -> Floats:
        """Return the figures' covariance matrix."""
        return np.asarray(self.shares @ self.cell_covariance @ self.shares.T)


@dataclass(frozen=True)
class CellEstimates:
    """Every cell's estimates, and the means to find their covariances."""

    estimates: Table
    headline: Table
    fits_of: FitsOf
    pooled: Mapping[str, PooledEstimates] = field(default_factory=dict)  # by the estimator's name

    @cached_property
    def row_in_headline(self) -> dict[tuple[str, str], int]:
        """Return each cell's row, by its outcome and domain."""
        keys = zip(self.headline["outcome"].tolist(), self.headline["domain"].tolist(), strict=True)
        return {key: row for row, key in enumerate(keys)}

    def of_headline(self, outcome: str, domain: str, column: str) -> Any:
        """Return one column of one cell's headline."""
        return self.headline[column][self.row_in_headline[outcome, domain]]

    def cells_of(self, outcome: str, figure: Figure, estimator: str | None) -> list[CellEstimate]:
        """Return the estimate of each of the figure's parts: by this estimator, or else its headline."""
        return [
            CellEstimate(outcome, "", "", _NO_ROWS)
            if part.domain is None
            else self._cell(outcome, part.domain, estimator)
            for part in figure.parts
        ]

    def why_unavailable(self, outcome: str, figure: Figure, estimator: str | None) -> Reason | None:
        """Return why the figure has no estimate with a standard error; None if it has one."""
        if figure.bands and self._is_quantile_or_ratio(outcome, figure):
            return because(Code.NO_SUCH_FORM, "a quantile or a ratio is not standardised")

        for part, cell in zip(figure.parts, self.cells_of(outcome, figure, estimator), strict=True):
            if math.isfinite(cell.estimate + cell.se):
                continue
            if figure.bands:
                text = f"{figure.domain} has no estimate in the band {part.name}: {text_of(cell.reason)}"
                return because(Code.BAND_UNAVAILABLE, text)
            return because(Code.SIDE_UNAVAILABLE, f"{figure.domain} has no standard error: {text_of(cell.reason)}")
        return None

    def jointly(self, outcome: str, figures: Sequence[Figure], estimator: str | None) -> JointEstimate:
        """Return the estimates of figures that are all available."""
        cells = [cell for figure in figures for cell in self.cells_of(outcome, figure, estimator)]
        figure_of_cell = [number for number, figure in enumerate(figures) for _ in figure.parts]
        shares = np.zeros((len(figures), len(cells)))
        shares[figure_of_cell, np.arange(len(cells))] = [part.share for figure in figures for part in figure.parts]

        # A cell with no cases has no variance, and so covaries with nothing.
        varying = [position for position, cell in enumerate(cells) if cell.se > 0]
        covariance = np.zeros((len(cells), len(cells)))
        if len(varying) > 1:
            covariance[np.ix_(varying, varying)] = self._covariance([cells[position] for position in varying])
        np.fill_diagonal(covariance, [cell.se**2 for cell in cells])
        return JointEstimate(cells, shares, covariance)

    def degrees_of_freedom(self, joint: JointEstimate, gradient: Floats) -> float:
        """Return the degrees of freedom of a function of the figures, which has these derivatives by them."""
        all_variances = (gradient @ joint.shares) ** 2 * np.diag(joint.cell_covariance)
        counts = all_variances > 0
        cells = [cell for cell, is_counted in zip(joint.cells, counts, strict=True) if is_counted]
        if not cells:
            return min(cell.df for cell in joint.cells)
        df = np.array([cell.df for cell in cells])
        if cells[0].estimator in self.pooled:
            return float(df.min())

        variances = all_variances[counts]
        denominator = float((variances**2 / df).sum())
        welch_df = variances.sum() ** 2 / denominator if denominator else math.inf
        # The domains may share their clusters, so they get no more degrees of freedom than the design gives them all.
        return float(min(welch_df, max(self._design_df(cells), df.max())))

    @cached_property
    def _row_in_estimates(self) -> dict[tuple[str, ...], int]:
        keys = zip(*(self.estimates[name].tolist() for name in ("outcome", "domain", "estimator")), strict=True)
        return {key: row for row, key in enumerate(keys)}

    def _cell(self, outcome: str, domain: str, named_estimator: str | None) -> CellEstimate:
        estimator = named_estimator or self.of_headline(outcome, domain, "estimator")
        row = self._row_in_estimates.get((outcome, domain, estimator))
        if row is None:
            cell = CellEstimate(outcome, domain, estimator)
        else:
            cell = CellEstimate(*(self.estimates[name][row] for name in CellEstimate._fields))
        if named_estimator:
            return cell

        # The headline of a category differs from its row in the estimates: it is scaled to make a sum of 1.
        as_published = {name: self.of_headline(outcome, domain, name) for name in ("estimate", "se", "caution")}
        return cell._replace(**as_published)

    def _is_quantile_or_ratio(self, outcome: str, figure: Figure) -> bool:
        outcomes = self.fits_of(figure.domain).analysis.outcomes
        return any(other.name == outcome and other.derived_from for other in outcomes)

    def _linearised(self, cell: CellEstimate) -> Cells:
        return Cells.named(self.fits_of(cell.domain), cell.outcome, cell.domain)

    def _covariance(self, cells: Sequence[CellEstimate]) -> Floats:
        """Return the cells' covariances. The diagonal is not used, since each cell has its own standard error."""
        first = cells[0]
        if first.estimator in self.pooled:
            return self.pooled[first.estimator].covariance(first.outcome, [cell.domain for cell in cells])

        linearised = [self._linearised(cell) for cell in cells]
        scores = [
            influence(its_cell, ESTIMATORS[cell.estimator], cell.weight)
            for cell, its_cell in zip(cells, linearised, strict=True)
        ]
        covariance = covariance_matrix(self.fits_of(first.domain).analysis, scores)

        # Some estimators take a term off each variance, but not off these covariances. Where domains share rows of
        # Sample B, that would make their difference look too precise. Putting the term back errs on the wide side.
        discounts = np.zeros(len(cells))
        for position, cell in enumerate(cells):
            if any(part.discounts_variance for part in parts(cell.estimator)):
                discounts[position] = max(covariance[position, position] - cell.se**2, 0)
        for one, other in combinations(range(len(cells)), 2):
            discount = (discounts[one] + discounts[other]) / 2
            if discount and np.intersect1d(linearised[one].grouping.rows_b, linearised[other].grouping.rows_b).size:
                covariance[[one, other], [other, one]] -= discount
        return covariance

    def _design_df(self, cells: Sequence[CellEstimate]) -> float:
        linearised = [self._linearised(cell) for cell in cells]
        rows = np.unique(np.concatenate([cell.grouping.rows_a for cell in linearised]))
        with suppress(Unavailable):
            return linearised[0].analysis.design.degrees_of_freedom(rows)
        return math.inf


def estimator_of(cells: Sequence[CellEstimate]) -> str:
    """Return the cells' estimator, or the names of all of them if they differ."""
    return " and ".join(dict.fromkeys(cell.estimator for cell in cells if cell.estimator))
