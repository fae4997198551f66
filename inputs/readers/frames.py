"""Tables whose columns already have types: DataFrames and Parquet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.arrow import open_parquet
from surveyblend.inputs.readers.cell_values import make_columns
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import Categories, spell


def read_frame(frame: pd.DataFrame, file: str, options: Reading, wanted: Wanted) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{file} should be a pandas DataFrame, not a {type(frame).__name__}.")
    if frame.empty:
        raise InputError(f"{file} has no rows of data.")
    limits.require(len(frame), limits.ROWS, f"{file}, rows")
    header = tuple(str(name).strip() for name in frame.columns)
    chosen = {header[position]: frame.iloc[:, position] for position in wanted.positions(header, file)}
    return Table(file, header, typed_columns(chosen, file, options.decimal), len(frame))


def read_parquet(source: Source, options: Reading, wanted: Wanted) -> Table:
    try:
        stored = open_parquet(source.content)
        names, rows = stored.schema_arrow.names, stored.metadata.num_rows
        header = tuple(name.strip() for name in names)
        chosen = [names[position] for position in wanted.positions(header, source.name)]
        if wanted.everything:
            chosen = [name for name in chosen if not pa.types.is_nested(stored.schema_arrow.field(name).type)]
        limits.require(rows, limits.ROWS, f"{source.name}, rows")
        limits.require(rows * len(chosen), limits.CELLS, f"{source.name}, cells to read")
        groups = map(stored.metadata.row_group, range(stored.num_row_groups))
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in chosen)
        limits.require(size, limits.decompressed_bytes(len(source.content)), f"{source.name}, decompressed bytes")
        # One column at a time, and text as a dictionary, so that repeated values are never spelled out.
        types = {name: stored.schema_arrow.field(name).type for name in chosen}
        flat = [name for name in chosen if not pa.types.is_nested(types[name])]
        stored = open_parquet(source.content, as_dictionary=flat)
        series = {name.strip(): _series(stored.read([name], use_threads=False).column(0)) for name in chosen}
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(f"{source.name} is a truncated or damaged Parquet file. Fetch it again.") from None
    columns = typed_columns(series, source.name, options.decimal)
    for name, stored_type in types.items():
        columns[name.strip()] = replace(columns[name.strip()], declared=pa.types.is_dictionary(stored_type))
    return Table(source.name, header, columns, rows)


def _series(array: pa.ChunkedArray) -> pd.Series:
    return array.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if array.null_count else None)


def typed_columns(series: dict[str, pd.Series], file: str, decimal: str | None) -> dict[str, Column]:
    cells: dict[str, Floats | pa.Array] = {}
    codes = {}
    for name, values in series.items():
        if _holds_numbers(values):
            cells[name] = _doubles(values)
            continue
        try:
            codes[name], distinct = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
        except (TypeError, NotImplementedError):
            raise InputError(f'{file}, column "{name}" holds lists or other objects, not single values.') from None
        cells[name] = pa.array([_text(value) for value in distinct.tolist()], pa.string())
    columns = make_columns(cells, decimal)
    for name, positions in codes.items():
        declared = isinstance(series[name].dtype, pd.CategoricalDtype)
        columns[name] = replace(columns[name], values=_spread(columns[name], positions), declared=declared)
    return columns


def _holds_numbers(values: pd.Series) -> bool:
    if values.dtype.kind in "iu":
        # Long identifiers would lose their last digits as floats.
        return bool(values.isna().all() or max(-int(values.min()), int(values.max())) <= 2**53)
    return bool(values.dtype.kind == "f")


def _doubles(values: pd.Series) -> Floats:
    """A single-precision 99.9 becomes the 99.9 that was typed, and not 99.90000153, which no missing code matches."""
    if values.dtype.kind == "f" and values.dtype.itemsize == 4:
        shortest = pa.array(values.to_numpy(np.float32, na_value=np.nan)).cast(pa.string())
        return np.asarray(shortest.cast(pa.float64()))
    return np.asarray(values.to_numpy(float) if values.dtype == float else values.to_numpy(float, na_value=np.nan))


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else spell(value)


def _spread(distinct: Column, positions: np.ndarray) -> Floats | Categories:
    if isinstance(distinct.values, Categories):
        return Categories(np.append(distinct.values.codes, -1).astype(np.int32)[positions], distinct.values.levels)
    return np.asarray(np.append(distinct.values, np.nan)[positions])
