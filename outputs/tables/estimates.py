"""The table of every estimator in every cell."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from surveyblend.estimators.numerics.arrays import Table
from surveyblend.outputs.tables.reason_columns import CODES_COLUMN, restored_reasons, texts_and_codes

CELL = ["outcome", "domain"]
LEADING = [
    *CELL,
    *("estimator", "estimate", "se", "ci_low", "ci_high", "df"),
    *("n_probability", "n_nonprobability", "weight", "status", "reason"),
]
BOOTSTRAP = ["bootstrap_se", "bootstrap_failed"]
_COLUMNS = [
    *(*LEADING, "family", "rows_used", "objection", "disagreement_p", "covariance", "eta", "g"),
    *("efficiency_vs_a", "efficiency_vs_dr", "share_of_b", *BOOTSTRAP, "caution", "computed_by", "question"),
]


def as_frame(table: Table, columns: Iterable[str]) -> pd.DataFrame:
    """Those of `columns` that the table has, in that order."""
    present = {name: table[name] for name in columns if name in table}
    for name, codes_column in CODES_COLUMN.items():
        if name in present:
            present[name], present[codes_column] = texts_and_codes(present[name])
    typed = {name: pd.array(each, "str") if each.dtype == object else each for name, each in present.items()}
    return pd.DataFrame(typed)


def as_arrays(frame: pd.DataFrame) -> Table:
    """Return the table's columns, with each column of texts and its codes joined into reasons again."""
    table = {name: frame[name].to_numpy() for name in frame}
    for name, codes_column in CODES_COLUMN.items():
        if name in table:
            table[name] = restored_reasons(table[name], table.pop(codes_column))
    return table


def estimates_table(estimates: Table) -> pd.DataFrame:
    return as_frame(estimates, _COLUMNS)
