"""Turns pandas data, whose columns already have types, into our columns.

A user's DataFrame comes here directly. The readers of Parquet, Excel, SPSS, Stata, SAS and R get pandas columns from
their libraries, and pass them to `typed_columns`. Numbers stay numbers. Everything else is treated as the text of a
CSV file would be, so that the same data gives the same columns in every format.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.readers.arrow_frames import without_arrow_type
from surveyblend.inputs.readers.cell_values import make_columns
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import Categories, Values, spell

_LARGEST_EXACT_INTEGER = 2**53  # in a float


def read_frame(frame: pd.DataFrame, file: str, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of a DataFrame. `file` is what messages call it."""
    if frame.empty:
        raise InputError(f"{file} has no rows of data.")
    limits.require(len(frame), limits.ROWS, f"{file}, rows")

    header = tuple(str(name).strip() for name in frame.columns)
    positions = wanted.positions(header, file)
    series = {header[position]: without_arrow_type(frame.iloc[:, position]) for position in positions}
    return Table(file, header, typed_columns(series, file, options.decimal), row_count=len(frame))


def typed_columns(series: dict[str, pd.Series], file: str, decimal: Literal[".", ","] | None) -> dict[str, Column]:
    """Return a column for each pandas Series. `decimal` is the study's decimal mark for numbers held as text."""
    # Of a column that is not numeric, only the distinct values are turned into text, which spares a loop over rows.
    cells: dict[str, Floats | pa.Array] = {}
    row_codes: dict[str, Ints] = {}
    distinct: dict[str, list[object]] = {}
    for name, values in series.items():
        if _holds_numbers(values):
            cells[name] = _as_doubles(values)
            continue
        try:
            row_codes[name], distinct_values = pd.factorize(values, sort=_is_categorical(values))
        except (TypeError, NotImplementedError):
            raise InputError(f'{file}, column "{name}" holds lists or other objects, not single values.') from None
        distinct[name] = distinct_values.tolist()
        cells[name] = _as_texts(distinct[name], ".")

    columns = make_columns(cells, decimal)

    # So far, a column that is not numeric has one row for each distinct value.
    for name, codes in row_codes.items():
        # Among texts with a decimal comma, the point of a true number would be read as a mark of thousands.
        if columns[name].decimal == "," and any(isinstance(value, float) for value in distinct[name]):
            columns |= make_columns({name: _as_texts(distinct[name], ",")}, ",")
        all_rows = _spread_to_rows(columns[name].values, codes)
        columns[name] = replace(columns[name], values=all_rows, has_declared_order=_is_categorical(series[name]))
    return columns


def _is_categorical(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _holds_numbers(values: pd.Series) -> bool:
    """Return whether the values can be floats. Long identifiers cannot, since they would lose their last digits."""
    is_integer_type = values.dtype.kind in "iu"
    if not is_integer_type:
        return bool(values.dtype.kind == "f")
    if values.isna().all():
        return True

    largest_magnitude = max(-int(values.min()), int(values.max()))
    return largest_magnitude <= _LARGEST_EXACT_INTEGER


def _as_doubles(values: pd.Series) -> Floats:
    """Return the numbers in double precision, with NaN where missing."""
    is_single_precision = values.dtype.kind == "f" and values.dtype.itemsize == 4
    if is_single_precision:
        # By way of its shortest text, 99.9 stays the 99.9 that was typed. No missing code would match 99.90000153.
        singles = pa.array(values.to_numpy(np.float32, na_value=np.nan))
        return np.asarray(singles.cast(pa.string()).cast(pa.float64()))

    if values.dtype == float:
        return np.asarray(values.to_numpy(float))  # needs no copy
    return np.asarray(values.to_numpy(float, na_value=np.nan))


def _as_texts(values: list[object], decimal: str) -> pa.Array:
    return pa.array([_as_text(value, decimal) for value in values], pa.string())


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return spell(value).replace(".", decimal)
    return value.decode(errors="replace") if isinstance(value, bytes) else spell(value)


def _spread_to_rows(distinct: Values, row_codes: Ints) -> Values:
    """Return the value of each row, given its position among the distinct values, or −1 if it is missing."""
    # The entry that is appended is the one that −1 picks.
    if isinstance(distinct, Categories):
        lookup = np.append(distinct.codes, -1).astype(np.int32)
        return Categories(lookup[row_codes], distinct.levels)
    return np.asarray(np.append(distinct, np.nan)[row_codes])
