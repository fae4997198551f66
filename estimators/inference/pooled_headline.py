"""Runs the estimators that pool domains, adds their rows to the estimates, and makes them the headline.

They run in the catalogue's order. Each takes over the headline of every outcome whose whole population it can
estimate, so the last that can is the headline. An outcome that none can estimate keeps the ladder's.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveyblend.estimators.catalogue import POOLINGS
from surveyblend.estimators.inference.headline import first_of_each_cell, with_reliability
from surveyblend.estimators.inference.pooling import POOLED_COLUMNS, BiasRow, PooledEstimates, PoolingInputs, TermRow
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Ints, Table, texts
from surveyblend.estimators.reasons import Code, Reason, add_reason, because, same_reason

# These describe the cell, whichever estimator gives its figure.
_CELL_COLUMNS = ("family", "n_probability", "n_nonprobability", "disagreement_p", "computed_by", "grouping", "wave")


@dataclass
class PooledTables:
    estimates: Table
    headline: Table
    by_estimator: dict[str, PooledEstimates] = field(default_factory=dict)  # those that the study asks for
    bias: list[BiasRow] = field(default_factory=list)
    contradicted: list[str] = field(default_factory=list)  # the outcomes whose stated bias was not used
    terms: list[TermRow] = field(default_factory=list)
    failures: dict[str, Reason] = field(default_factory=dict)  # by question


@np.errstate(all="ignore")
def pool_domains(inputs: PoolingInputs) -> PooledTables:
    """Return the estimates and the headline, after every pooling estimator has had its turn."""
    tables = PooledTables(inputs.estimates, inputs.headline)
    for pooling in POOLINGS:
        pooled: PooledEstimates | None = resolve_name(pooling.function)(inputs)
        if pooled is None:
            continue

        cells = _cells_of(pooled.rows, inputs)
        rows = _completed(pooled.rows, pooling.name, cells, inputs)
        tables.estimates = _with_rows(tables.estimates, rows, cells)
        tables.headline = _as_headline(tables.headline, rows, cells)
        tables.by_estimator[pooling.name] = pooled
        _add_summaries(tables, pooled)
        _note_failures(tables, pooled, pooling.name, inputs)

    outcome_order = {outcome.name: position for position, outcome in enumerate(inputs.analysis.outcomes)}
    tables.bias.sort(key=lambda row: outcome_order[row.outcome])
    return tables


def _add_summaries(tables: PooledTables, pooled: PooledEstimates) -> None:
    """An outcome's rows in `bias` are those of the last estimator that has any, which is its headline."""
    replaced = {row.outcome for row in pooled.bias}
    tables.bias = [row for row in tables.bias if row.outcome not in replaced] + list(pooled.bias)
    tables.contradicted = [name for name in tables.contradicted if name not in replaced] + list(pooled.contradicted)
    tables.terms += pooled.terms


def _note_failures(tables: PooledTables, pooled: PooledEstimates, estimator: str, inputs: PoolingInputs) -> None:
    """Say, in the headline of each question that the estimator could not serve, why it is another's."""
    for question, failure in pooled.failures.items():
        names = [outcome.name for outcome in inputs.analysis.outcomes if outcome.question == question]
        fell_back = because(Code.MULTILEVEL_FAILED, f"{estimator} is unavailable: {failure}")
        add_reason(tables.headline["reason"], np.isin(tables.headline["outcome"], names), fell_back)
        tables.failures[question] = failure


def _cells_of(rows: Table, inputs: PoolingInputs) -> Ints:
    """Return the position in the headline of each row's cell."""
    cells = zip(rows["outcome"].tolist(), rows["domain"].tolist(), strict=True)
    return np.array([inputs.position_of_cell[cell] for cell in cells], dtype=np.intp)


def _completed(pooled_rows: Table, estimator: str, cells: Ints, inputs: PoolingInputs) -> Table:
    """Return the estimator's rows with the columns that follow from them, or from their cells."""
    rows = {name: pooled_rows[name] for name in (*POOLED_COLUMNS, "rows_worth") if name in pooled_rows}
    rows |= {name: inputs.headline[name][cells] for name in _CELL_COLUMNS if name in inputs.headline}

    missing = np.isnan(rows["estimate"])
    rows["estimator"] = texts(len(cells), estimator)
    rows["status"] = np.where(missing, "unavailable", "ok").astype(object)
    rows["objection"] = np.where(missing, rows["reason"], same_reason(len(cells)))

    hajek_rows = inputs.rows_of(HAJEK.name, rows["outcome"], rows["domain"])
    comparable = (hajek_rows >= 0) & (rows["se"] > 0)
    rows["efficiency_vs_a"] = np.where(comparable, (inputs.estimates["se"][hajek_rows] / rows["se"]) ** 2, np.nan)
    return rows


def _with_rows(estimates: Table, rows: Table, cells: Ints) -> Table:
    """Return the estimates with each new row after the other rows of its cell."""
    joined = {name: np.concatenate([values, _column(rows, name, like=values)]) for name, values in estimates.items()}
    cell_of_row = first_of_each_cell(estimates).cumsum() - 1
    order = np.concatenate([cell_of_row, cells]).argsort(kind="stable")
    return {name: values[order] for name, values in joined.items()}


def _as_headline(headline: Table, rows: Table, cells: Ints) -> Table:
    has_estimate = ~np.isnan(rows["estimate"])
    served_outcomes = set(rows["outcome"][has_estimate & (rows["grouping"] == "all")])
    served = np.array([outcome in served_outcomes for outcome in rows["outcome"].tolist()], dtype=bool)
    rows = rows | {"estimator": np.where(has_estimate, rows["estimator"], "")}

    headline = {"rows_worth": np.full(len(headline["estimate"]), np.nan)} | headline
    updated = {}
    for name, values in headline.items():
        updated[name] = values.copy()
        updated[name][cells[served]] = _column(rows, name, like=values)[served]
    return with_reliability(updated)


def _column(rows: Table, name: str, like: NDArray[Any]) -> NDArray[Any]:
    """Return the rows' column of this name, or an empty one of the right type if they have none."""
    if name in rows:
        return rows[name]
    empty = {"f": np.nan, "O": ""}.get(like.dtype.kind, 0)
    return np.full(len(rows["estimate"]), empty, dtype=like.dtype)
