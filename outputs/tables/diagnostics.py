"""How well the selection model weights Sample B to the population: `balance`, `overlap` and `weight_summary`.

The selection model gives each person a propensity π, the chance of being in Sample B. A row of Sample B then has the
weight 1/π. Sample A, with its design weights d, stands for the population. The tables hold summaries only: nothing in
them is one person's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.outputs.tables.declarations import BALANCE, OVERLAP, WEIGHT_SUMMARY
from surveyblend.outputs.tables.schema import TableDeclaration

_OVERLAP_STEPS = 20
_SUMMARY_QUANTILES = {"p01": 0.01, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p99": 0.99}

_Row = Mapping[str, Any]


class _Weightings(NamedTuple):
    """The three sets of weights that `balance` compares. Each sums to 1."""

    population: Floats  # Sample A's rows, by d
    unweighted: Floats  # Sample B's rows, all alike
    weighted: Floats  # Sample B's rows, by 1/π


class _Means(NamedTuple):
    """A covariate's mean under each of the three weightings, and its standard deviation in the population."""

    population: float
    unweighted: float
    weighted: float
    deviation: float


def diagnostic_tables(fits: Fits) -> dict[str, pd.DataFrame]:
    """Return the three tables by name. They are empty if the selection model has no solution."""
    try:
        fit = fits.weighting(fits.analysis.everyone)
    except Unavailable:
        return {table.name: _table(table, []) for table in (BALANCE, OVERLAP, WEIGHT_SUMMARY)}

    return {
        BALANCE.name: _table(BALANCE, _balance_rows(fit)),
        OVERLAP.name: _overlap_table(fit),
        WEIGHT_SUMMARY.name: _table(WEIGHT_SUMMARY, _weight_summary_rows(fit, fits.analysis)),
    }


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size: the number of equal weights that would give as precise a mean."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _table(declaration: TableDeclaration, rows: Sequence[_Row]) -> pd.DataFrame:
    return pd.DataFrame(rows or None, columns=list(declaration.columns))


def _balance_rows(fit: SelectionFit) -> list[_Row]:
    """Return each covariate's means, and Sample B's gaps from the population in its standard deviations."""
    inverse_propensities = 1 / fit.pi_b
    weightings = _Weightings(
        population=fit.data.d / fit.data.d.sum(),
        unweighted=np.full(len(fit.pi_b), 1 / len(fit.pi_b)),
        weighted=inverse_propensities / inverse_propensities.sum(),
    )

    # The levels come first, because they include each factor's reference level, which has no column in the model.
    means_by_name = _shares_of_levels(fit, weightings)
    for name, means in _means_of_columns(fit, weightings):
        if _as_interaction(name) not in means_by_name:
            means_by_name[name] = means

    return [
        {
            "covariate": name,
            "population": means.population,
            "unweighted": means.unweighted,
            "weighted": means.weighted,
            "gap_before": _standardised_gap(means.unweighted, means),
            "gap_after": _standardised_gap(means.weighted, means),
        }
        for name, means in means_by_name.items()
    ]


def _shares_of_levels(fit: SelectionFit, weightings: _Weightings) -> dict[str, _Means]:
    """Return the share that each level of the model's categorical terms has."""
    rows = fit.data.rows
    shares_by_level = {}
    for factor in fit.data.columns.model.factors:
        level_count = len(factor.levels)
        population = np.bincount(factor.a[rows.a], weightings.population, level_count)
        unweighted = np.bincount(factor.b[rows.b], weightings.unweighted, level_count)
        weighted = np.bincount(factor.b[rows.b], weightings.weighted, level_count)
        deviations = np.sqrt(np.maximum(population * (1 - population), 0))

        for level, *shares in zip(factor.levels, population, unweighted, weighted, deviations, strict=True):
            shares_by_level[_as_interaction(level)] = _Means(*shares)
    return shares_by_level


def _means_of_columns(fit: SelectionFit, weightings: _Weightings) -> list[tuple[str, _Means]]:
    """Return the name and the means of each column of the model but the intercept, in the covariate's own units."""
    model = fit.data.columns.model
    x_a = model.a.rows(fit.data.rows.a)
    x_b = model.b.rows(fit.data.rows.b)

    # The model holds each column as (original − centre) / scale.
    scaled_means = x_a.total(weightings.population)
    scaled_variances = x_a.gram(weightings.population).diagonal() - scaled_means**2
    population = model.centre + model.scale * scaled_means
    unweighted = model.centre + model.scale * x_b.total(weightings.unweighted)
    weighted = model.centre + model.scale * x_b.total(weightings.weighted)
    deviations = model.scale * np.sqrt(np.maximum(scaled_variances, 0))

    means = map(_Means, population, unweighted, weighted, deviations)
    return list(zip(model.names, means, strict=True))[1:]


def _as_interaction(level: str) -> str:
    """Return a crossed level, such as `sex=F & region=east`, as a formula spells it: `sex=F:region=east`."""
    return level.replace(" & ", ":")


def _standardised_gap(mean_in_b: float, means: _Means) -> float:
    return (mean_in_b - means.population) / means.deviation if means.deviation > 0 else np.nan


def _overlap_table(fit: SelectionFit) -> pd.DataFrame:
    """Return the shares of the population and of Sample B in equal steps of log propensity."""
    pi_a = fit.pi(fit.data.x_a)
    pi_b = fit.pi_b

    # The steps span the middle 99% of both samples, with a margin. The outer steps take in the tails.
    ends = np.concatenate([np.quantile(pi, [0.005, 0.995]) for pi in (pi_a, pi_b)])
    lowest = max(ends.min(), 1e-300) * 0.95  # a log scale cannot begin at zero
    highest = min(ends.max() * 1.05, 1)
    edges = np.geomspace(lowest, highest, _OVERLAP_STEPS + 1)

    people, _ = np.histogram(pi_a.clip(edges[0], edges[-1]), edges, weights=fit.data.d)
    rows_of_b, _ = np.histogram(pi_b.clip(edges[0], edges[-1]), edges)
    return pd.DataFrame(
        {
            "propensity_from": edges[:-1],
            "propensity_to": edges[1:],
            "population": people / fit.data.d.sum(),
            "nonprobability": rows_of_b / len(pi_b),
        }
    )


def _weight_summary_rows(fit: SelectionFit, analysis: Analysis) -> list[_Row]:
    rows = []
    if not analysis.design.is_table:  # the rows of a population table are no people
        rows.append(_summary_of_weights("probability", fit.data.d))
    rows.append(_summary_of_weights("nonprobability", 1 / fit.pi_b))
    if analysis.settings.trim:
        rows.append(_summary_of_weights("trimmed", fit.weights(analysis.settings.trim)))
    return rows


def _summary_of_weights(sample: str, weights: Floats) -> _Row:
    """Return one row of `weight_summary`. `top_share` is the part of the total that the largest 1% hold."""
    ascending = np.sort(weights)
    top_count = max(len(ascending) // 100, 1)
    quantiles = np.quantile(ascending, list(_SUMMARY_QUANTILES.values()))
    return {
        "sample": sample,
        "rows": len(weights),
        "total": weights.sum(),
        "effective_size": effective_size(weights),
        **dict(zip(_SUMMARY_QUANTILES, quantiles, strict=True)),
        "top_share": ascending[-top_count:].sum() / ascending.sum(),
    }
