"""How well the selection model weights Sample B to the population. Summaries only: nothing here is one person's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats

_COLUMNS = {
    "balance": ["covariate", "population", "unweighted", "weighted", "gap_before", "gap_after"],
    "overlap": ["propensity_from", "propensity_to", "population", "nonprobability"],
    "weight_summary": ["sample", "rows", "total", "effective_size", "p01", "p25", "p50", "p75", "p99", "top_share"],
}


def diagnostic_tables(fits: Fits) -> dict[str, pd.DataFrame]:
    """Empty if the selection model has no solution."""
    try:
        fit = fits.weighting(fits.analysis.everyone)
    except Unavailable:
        return {name: pd.DataFrame(columns=columns) for name, columns in _COLUMNS.items()}
    rows: dict[str, list[Any]] = {
        "balance": list(_balance(fit)),
        "overlap": list(_overlap(fit)),
        "weight_summary": [_spread("probability", fit.data.d), _spread("nonprobability", 1 / fit.pi_b)],
    }
    if trim := fits.analysis.settings.trim:
        rows["weight_summary"].append(_spread("trimmed", fit.weights(trim)))
    if fits.analysis.design.is_table:  # its rows are no people
        del rows["weight_summary"][0]
    return {name: pd.DataFrame(rows[name], columns=columns) for name, columns in _COLUMNS.items()}


def _balance(fit: SelectionFit) -> Iterator[tuple[object, ...]]:
    """Means, and their gaps from the population's in units of its standard deviation."""
    model, rows = fit.data.columns.model, fit.data.rows
    d, plain, weighted = (each / each.sum() for each in (fit.data.d, np.ones(len(fit.pi_b)), 1 / fit.pi_b))
    means: dict[str, tuple[float, float, float, float]] = {}
    for factor in model.factors:
        size = len(factor.levels)
        shares = [
            np.bincount(factor.a[rows.a], d, size),
            *(np.bincount(factor.b[rows.b], w, size) for w in (plain, weighted)),
        ]
        for level, a, before, after in zip(factor.levels, *shares, strict=True):
            means[level.replace(" & ", ":")] = a, before, after, np.sqrt(max(a * (1 - a), 0))
    x_a, x_b = model.a.rows(rows.a), model.b.rows(rows.b)
    totals, squares = [x_a.total(d), x_b.total(plain), x_b.total(weighted)], x_a.gram(d).diagonal()
    for at, name in enumerate(model.names):
        if at and name.replace(" & ", ":") not in means:
            a, before, after = (model.centre[at] + model.scale[at] * total[at] for total in totals)
            means[name] = a, before, after, model.scale[at] * np.sqrt(max(squares[at] - totals[0][at] ** 2, 0))
    for name, (a, before, after, deviation) in means.items():
        gaps = [(each - a) / deviation if deviation > 0 else np.nan for each in (before, after)]
        yield name, a, before, after, *gaps


def _overlap(fit: SelectionFit) -> Iterator[tuple[float, ...]]:
    """Each sample's share in equal steps of log propensity; the outer steps take in the tails."""
    pi_a, pi_b, d = fit.pi(fit.data.x_a), fit.pi_b, fit.data.d
    ends = np.concatenate([np.quantile(pi, [0.005, 0.995]) for pi in (pi_a, pi_b)])
    edges = np.geomspace(max(ends.min(), 1e-300) * 0.95, min(ends.max() * 1.05, 1), 21)
    in_a, in_b = (
        np.histogram(pi.clip(edges[0], edges[-1]), edges, weights=w)[0] for pi, w in ((pi_a, d), (pi_b, None))
    )
    return zip(edges[:-1], edges[1:], in_a / d.sum(), in_b / len(pi_b), strict=True)


def _spread(sample: str, weights: Floats) -> tuple[object, ...]:
    """`top_share` is the part of the total that the largest 1% of the weights hold."""
    ordered = np.sort(weights)
    top = ordered[-max(len(ordered) // 100, 1) :].sum() / ordered.sum()
    quantiles = np.quantile(ordered, [0.01, 0.25, 0.5, 0.75, 0.99])
    return sample, len(weights), weights.sum(), effective_size(weights), *quantiles, top


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))
