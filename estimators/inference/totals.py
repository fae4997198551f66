"""Totals, for the domains whose size is known: size × share × headline.

The share is that of the domain's people whom the outcome describes. It is 1 unless the outcome is asked only of
some, such as the cigarettes that smokers smoke. It is then an estimate, and its error is part of the total's.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.estimators.inference.influence import Influence, covariance, influence
from surveyblend.estimators.inference.intervals import Interval, t_quantile
from surveyblend.estimators.inference.pooling import FitsOf, PooledEstimates, Share
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Estimator, Pooling
from surveyblend.estimators.methods.doubly_robust import CAL2
from surveyblend.estimators.numerics.arrays import Table
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.reasons import add_reason, is_given

_SCALED_COLUMNS = ("estimate", "se", "ci_low", "ci_high")


@np.errstate(all="ignore")
def totals(
    headline: Table,
    analysis: Analysis,
    fits_of: FitsOf,
    interval: Interval,
    level: float,
    pooled: Mapping[str, PooledEstimates],
) -> Table:
    """Return the headline's rows as totals, in the domains of known size. A ratio or a quantile has no total.

    `pooled` has the results of the estimators that pool domains, by name.
    """
    size_of = {domain.label: domain.size or np.nan for domain in analysis.domains}
    sizes = np.array([size_of[label] for label in headline["domain"].tolist()], dtype=float)
    derived = [outcome.name for outcome in analysis.outcomes if outcome.derived_from]
    has_total = ~np.isnan(sizes) & ~np.isin(headline["outcome"], derived)

    table = {name: values[has_total] for name, values in headline.items()}
    table["size"] = sizes[has_total]
    table["share"] = np.ones(len(table["size"]))

    for outcome in analysis.outcomes:
        estimated = (table["outcome"] == outcome.name) & ~np.isnan(table["estimate"])
        if outcome.total_caution is not None:
            add_reason(table["caution"], estimated, outcome.total_caution)
        if outcome.describes_only_some:
            for row in np.flatnonzero(estimated).tolist():
                label = table["domain"][row]
                estimator = table["estimator"][row]
                share_of = pooled[estimator].share if estimator in pooled else None
                if share_of is None:
                    cell = Cells.named(fits_of(label), outcome.name, label)
                    share = _share(cell, ESTIMATORS[estimator], table["weight"][row])
                else:
                    share = share_of(outcome.name, label)
                df = np.inf if interval == "wald" else table["df"][row]
                _spread_over_everyone(table, row, share, outcome.family, df, level)

    table["reliability"][(table["reliability"] == "show") & is_given(table["caution"])] = "review"
    return table | {name: table[name] * table["size"] for name in _SCALED_COLUMNS}


def _spread_over_everyone(table: Table, row: int, share: Share, family: Family, df: float, level: float) -> None:
    """Turn one row's mean among some people into a mean over all, in place, by the delta method."""
    mean = table["estimate"][row]
    se = table["se"][row]
    table["share"][row] = share.value
    if mean == 0:
        for name in _SCALED_COLUMNS:
            table[name][row] *= share.value
        return

    value = share.value * mean
    variance = (share.value * se) ** 2 + mean**2 * share.variance + 2 * value * share.covariance_with_mean
    margin = np.sqrt(variance) * t_quantile(np.array([df]), level)[0]
    offsets = np.array([-margin, margin])
    # With only cases the variance is zero, and the mean's own exact interval holds its uncertainty.
    if se == 0:
        offsets[0] += share.value * (table["ci_low"][row] - mean)

    on_log_scale = family.low == 0 and np.isfinite(df) and value > 0
    limits = value * np.exp(offsets / value) if on_log_scale else value + offsets
    table["estimate"][row] = value
    table["se"][row] = np.sqrt(variance)
    table["ci_low"][row], table["ci_high"][row] = limits


def _share(cell: Cells, estimator: Estimator, weight: float) -> Share:
    """Return the share of the domain that the outcome describes. `estimator` and `weight` are the headline's."""
    # Of a pooled headline, only the part from the domain's own rows covaries with the share.
    part_from_domain = 1.0
    if isinstance(estimator, Pooling):
        from_a, from_b = estimator.parts
        if cell.outcome.a is not None:
            estimator = from_a
            part_from_domain = 1 - weight
        else:
            estimator = CAL2 if cell.analysis.margins_only else from_b

    if cell.denominator is None:
        value, scores = _share_in_sample_a(cell)
    else:
        value = float(estimator.parts[0].score(cell.denominator).value[0])
        scores = influence(cell.denominator, estimator, weight)

    with_mean = 0.0
    if part_from_domain:
        with_mean = part_from_domain * covariance(cell.analysis, influence(cell, estimator, weight), scores)
    return Share(value, covariance(cell.analysis, scores, scores), with_mean)


def _share_in_sample_a(cell: Cells) -> tuple[float, Influence]:
    """Return the weighted share among the rows of Sample A that tell whether they are described, and its scores."""
    is_described = cell.outcome.eligible_in_a
    assert is_described is not None
    weights = cell.analysis.design.weights
    domain_rows = cell.grouping.domains[0].rows.a
    rows = domain_rows[~np.isnan(is_described[domain_rows])]

    weight_total = weights[rows].sum()
    share = float(weights[rows] @ is_described[rows] / weight_total)
    scores = np.zeros(len(weights))
    scores[rows] = (is_described[rows] - share) / weight_total
    in_denominator = np.zeros(len(weights))
    in_denominator[rows] = 1
    return share, Influence([scores], [in_denominator], np.zeros(len(cell.outcome.b)))
