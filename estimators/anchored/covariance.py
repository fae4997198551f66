"""The covariance of two anchored estimates, from the joint posterior of their grouping."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surveyblend.estimators.anchored.cross_section import Anchored, Key
from surveyblend.estimators.anchored.direct_estimates import composition
from surveyblend.estimators.anchored.groupings import FitsOf
from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.estimators.inference.influence import Influence, covariance, influence
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats


@dataclass(frozen=True)
class _Side:
    grouping: str
    loadings: Floats  # on the errors that the grouping's domains have in common
    on_level: float  # on the error of their average, scaled to a variance of 1
    estimator: str  # whose scores give the rest of its covariances; empty for m̄'s


@dataclass
class Joint:
    fits_of: FitsOf
    compared: frozenset[str]  # the domains to keep
    from_b: dict[Key, str]  # the ladder's estimator, for the outcomes that Sample A lacks
    _sides: dict[Key, _Side] = field(default_factory=dict)

    def keep(self, found: Anchored) -> None:
        wanted = [(at, label) for at, label in enumerate(found.gathered.labels) if label in self.compared]
        if not wanted:
            return
        own, name = found.pooled, found.outcome.name
        loadings, apart = np.nan_to_num(own.common)[None], np.zeros(len(found.shares))
        if own.posterior:
            by_node = np.zeros((own.posterior.weights.size, len(found.shares)))
            by_node[:, own.modelled] = own.posterior.loadings
            apart[own.modelled] = own.posterior.variance - np.square(own.posterior.loadings).sum(axis=0)
            loadings = np.concatenate([loadings, by_node])
        level = loadings @ found.shares
        on_level = (level @ loadings + found.shares * apart) / np.sqrt(level @ level + found.shares**2 @ apart)
        for at, label in wanted:
            estimator = self.from_b.get((name, label), "" if own.modelled[at] else HAJEK.name)
            self._sides[name, label] = _Side(
                found.gathered.name, loadings[:, at], float(np.nan_to_num(on_level[at])), estimator
            )

    def covariance(self, outcome: str, labels: Sequence[str], errors: Sequence[float]) -> float:
        """Two groupings' domains share the level's error, and otherwise offset each other as far as they are apart."""
        sides = [self._sides[outcome, label] for label in labels]
        cells = [Cells.named(self.fits_of(label), outcome, label) for label in labels]
        analysis = cells[0].analysis
        if any(not each.estimator for each in sides):
            for at in (at for at, label in enumerate(labels) if label == "all" and sides[at].estimator):
                # What is left of the whole population's error, beside m̄'s, is that of the level.
                of_m = _scores(cells[at], "")
                level = np.sqrt(max(errors[at] ** 2 - covariance(analysis, of_m, of_m), 0))
                sides[at] = replace(sides[at], on_level=level, estimator="")
        first, second = sides
        scores = [_scores(cell, side.estimator) for cell, side in zip(cells, sides, strict=True)]
        shared, of_scores = covariance(analysis, *scores), [covariance(analysis, each, each) for each in scores]
        if first.grouping == second.grouping:
            return shared + float(first.loadings @ second.loadings)
        rest = [max(se**2 - side.on_level**2 - own, 0) for se, side, own in zip(errors, sides, of_scores, strict=True)]
        return shared + first.on_level * second.on_level + _apart(cells) * float(np.sqrt(rest[0] * rest[1]))


def _apart(cells: Sequence[Cells]) -> float:
    """The correlation of being in the one domain and in the other, where that is negative."""
    d, everyone = cells[0].analysis.design.weights, cells[0].analysis.everyone.a
    one, other = (each.grouping.domains[0].rows.a for each in cells)
    p, q, both = (d[rows].sum() / d[everyone].sum() for rows in (one, other, np.intersect1d(one, other)))
    spread = p * (1 - p) * q * (1 - q)
    return min(float((both - p * q) / np.sqrt(spread)), 0.0) if spread > 1e-12 else 0.0


def _scores(cell: Cells, estimator: str) -> Influence:
    if estimator:
        return influence(cell, ESTIMATORS[estimator], np.nan)
    z = np.zeros(len(cell.analysis.design.weights))
    z[cell.grouping.rows_a] = composition(cell)
    return Influence([z], [None], np.zeros(len(cell.outcome.b)))
