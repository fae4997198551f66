"""The table of every estimator in every cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveyblend.estimators import names
from surveyblend.estimators.arrays import Floats
from surveyblend.estimators.bootstrap import Bootstrap
from surveyblend.estimators.components import CellComponents
from surveyblend.estimators.data import Analysis
from surveyblend.estimators.estimates import Estimate, cell_estimates
from surveyblend.estimators.intervals import confidence_interval
from surveyblend.inputs.study import Inference

CELL = ["outcome", "domain"]
LEADING = [
    *CELL,
    *("estimator", "estimate", "se", "ci_low", "ci_high", "df"),
    *("n_probability", "n_nonprobability", "weight", "status", "reason"),
]


def estimates_table(cells: Sequence[CellComponents], inference: Inference) -> pd.DataFrame:
    """Rows run by outcome, then domain, then estimator."""
    order = {name: position for position, name in enumerate(dict.fromkeys(cell.outcome for cell in cells))}
    cells = sorted(cells, key=lambda cell: order[cell.outcome])
    about = [(cell.outcome, cell.domain, cell.family, _rows_in_a(cell), cell.counts.rows_b) for cell in cells]
    rows = [(*own, *estimate) for cell, own in zip(cells, about, strict=True) for estimate in cell_estimates(cell)]
    headings = (*CELL, "family", "n_probability", "n_nonprobability", *Estimate._fields)
    columns = {name: _column(values) for name, values in zip(headings, zip(*rows, strict=True), strict=True)}
    estimate, se, df, used = (columns[name].astype(float) for name in ("estimate", "se", "df", "rows_used"))
    prevalence = columns["family"] == "binomial"
    low, high = confidence_interval(inference.interval, inference.level, estimate, se, df, used, prevalence)
    columns |= {"df": df, "ci_low": low, "ci_high": high, "status": np.where(np.isnan(estimate), "unavailable", "ok")}
    return pd.DataFrame({name: columns[name] for name in (*LEADING, *headings)})


def _column(values: tuple[object, ...]) -> np.ndarray:
    return np.array(values, dtype=object if isinstance(values[0], str) else None)


def _rows_in_a(cell: CellComponents) -> int:
    return cell.counts.respondents_a if "Hajek" in cell.estimators else cell.counts.rows_a


@np.errstate(all="ignore")
def with_bootstrap(table: pd.DataFrame, analysis: Analysis, bootstrap: Bootstrap, values: Floats) -> pd.DataFrame:
    """A combination keeps its weight in every replicate, as its variance formula assumes."""
    outcomes = {outcome.name: position for position, outcome in enumerate(analysis.outcomes)}
    domains = {domain.label: position for position, domain in enumerate(analysis.domains)}
    results = []
    for row in table[[*CELL, "estimator", "estimate", "weight"]].itertuples():
        positions = [names.COMPONENTS.index(part) for part in names.parts(row.estimator)]
        shares = names.shares(row.estimator, row.weight)
        replicates = values[:, outcomes[row.outcome], domains[row.domain], positions] @ shares
        se, failed = bootstrap.standard_error(replicates, row.estimate)
        results.append((np.nan if np.isnan(row.estimate) else se, failed))
    return table.join(pd.DataFrame(results, columns=["bootstrap_se", "bootstrap_failed"], index=table.index))
