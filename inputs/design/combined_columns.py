"""Makes one column of several, for the keys that take a list: weights are multiplied, and strata and ids are crossed.

To cross columns is to make a group of each combination of their values that occurs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.readers.table import Table, match_name
from surveyblend.inputs.study.column_lists import Columns, column_names
from surveyblend.inputs.values.categories import Categories


def multiplied(factors: Sequence[Floats]) -> Floats:
    """Return the product of the columns in each row. It is missing where a factor is."""
    product = factors[0]
    for factor in factors[1:]:
        with np.errstate(over="ignore", invalid="ignore"):  # validation reports the factors that are absurd
            product = product * factor
    return product


def crossed_codes(columns: Sequence[Ints]) -> Ints:
    """Return a code from 0 for each row's combination of codes. The missing code, −1, counts as one more value."""
    combined = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        value_count = int(codes.max(initial=0)) + 2
        combined = np.unique(combined * value_count + codes + 1, return_inverse=True)[1]
    return combined


def crossed(columns: Sequence[Categories]) -> Categories:
    """Return each row's combination, with levels such as `North / urban`. It is missing where any column is."""
    if len(columns) == 1:
        return columns[0]

    complete_rows = np.flatnonzero(np.all([column.codes >= 0 for column in columns], axis=0))
    codes = np.full(len(columns[0]), -1)
    codes[complete_rows] = crossed_codes([column.codes[complete_rows] for column in columns])

    example_rows = complete_rows[np.unique(codes[complete_rows], return_index=True)[1]]
    texts_by_column = [np.array(column.levels, dtype=object)[column.codes[example_rows]] for column in columns]
    return Categories(codes, tuple(" / ".join(texts) for texts in zip(*texts_by_column, strict=True)))


def place_of(table: Table, columns: Columns) -> str:
    """Return the words by which a message points to the columns, such as `survey.csv, columns "Region" × "Urban"`."""
    if isinstance(columns, str):
        return table.place(columns)
    quoted_names = [f'"{match_name(name, table.header, table.file) or name}"' for name in column_names(columns)]
    return f"{table.file}, columns {' × '.join(quoted_names)}"
