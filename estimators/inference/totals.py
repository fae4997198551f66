"""Totals: a domain's known size, times the share of its people that the outcome describes, times the headline."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.catalogue import ESTIMATORS, POOLED
from surveyblend.estimators.inference.influence import Influence, covariance, influence
from surveyblend.estimators.inference.intervals import Interval, t_quantile
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.methods.doubly_robust import CAL2
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Table
from surveyblend.estimators.reasons import combined, is_given

_SCALED = ("estimate", "se", "ci_low", "ci_high")


@np.errstate(all="ignore")
def totals(
    headline: Table, analysis: Analysis, fits_of: Callable[[str], Fits], interval: Interval, level: float
) -> Table:
    sizes = {domain.label: domain.size or np.nan for domain in analysis.domains}
    size = np.array([sizes[label] for label in headline["domain"].tolist()], dtype=float)
    size[np.isin(headline["outcome"], [each.name for each in analysis.outcomes if each.derived_from])] = np.nan
    table = {name: values[~np.isnan(size)] for name, values in (headline | {"size": size}).items()}
    table["share"] = np.ones(len(table["size"]))
    for outcome in analysis.outcomes:
        for at in np.flatnonzero((table["outcome"] == outcome.name) & ~np.isnan(table["estimate"])).tolist():
            if outcome.of_some:
                cell = Cells.named(fits_of(table["domain"][at]), outcome.name, table["domain"][at])
                _of_everyone(table, at, cell, np.inf if interval == "wald" else table["df"][at], level)
            table["caution"][at] = combined(table["caution"][at], outcome.total_caution)
    table["reliability"][(table["reliability"] == "show") & is_given(table["caution"])] = "review"
    return table | {name: table[name] * table["size"] for name in _SCALED}


def _of_everyone(table: Table, at: int, cell: Cells, df: float, level: float) -> None:
    """Turn one row's mean among some people into a mean over all, by the delta method."""
    estimator, weight, analysis = ESTIMATORS[table["estimator"][at]], table["weight"][at], cell.analysis
    own = 1.0
    if estimator.name in POOLED:  # only the domain's own rows have scores
        estimator, own = (
            (CAL2 if analysis.margins_only else estimator.parts[-1], 1.0)
            if cell.outcome.a is None
            else (estimator.parts[0], 1 - weight)
        )
    if cell.denominator is None:
        share, of_share = _share_in_a(cell, cell.grouping.domains[0])
    else:
        share = float(estimator.parts[0].score(cell.denominator).value[0])
        of_share = influence(cell.denominator, estimator, weight)
    mean, se, table["share"][at] = table["estimate"][at], table["se"][at], share
    if not mean:
        for name in _SCALED:
            table[name][at] *= share
        return
    shared = own * covariance(analysis, influence(cell, estimator, weight), of_share) if own else 0.0
    variance = (share * se) ** 2 + mean**2 * covariance(analysis, of_share, of_share) + 2 * share * mean * shared
    value, half = share * mean, np.sqrt(variance) * t_quantile(np.array([df]), level)[0]
    limits = np.array([-half, half])
    if se == 0:  # only cases: the mean's own interval holds what its zero variance does not
        limits[0] += share * (table["ci_low"][at] - mean)
    positive = cell.outcome.family.low == 0 and np.isfinite(df) and value > 0
    table["ci_low"][at], table["ci_high"][at] = value * np.exp(limits / value) if positive else value + limits
    table["estimate"][at], table["se"][at] = value, np.sqrt(variance)


def _share_in_a(cell: Cells, domain: Domain) -> tuple[float, Influence]:
    """Hajek's, among the rows that tell."""
    among, d = cell.outcome.among_a, cell.analysis.design.weights
    assert among is not None
    rows = domain.rows.a[~np.isnan(among[domain.rows.a])]
    share, z, counted = float(d[rows] @ among[rows] / d[rows].sum()), np.zeros(len(d)), np.zeros(len(d))
    z[rows], counted[rows] = (among[rows] - share) / d[rows].sum(), 1
    return share, Influence([z], [counted], np.zeros(len(cell.outcome.b)))
