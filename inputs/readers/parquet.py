"""Reads the wanted columns of a Parquet file.

The file's footer states the size of each column, so a file that is too large is refused before any data is read.
Arrow is given no threads here: `arrow` says why.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from surveyblend.errors import InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers.arrow import open_parquet
from surveyblend.inputs.readers.arrow_frames import as_series
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading


def is_parquet(content: bytes) -> bool:
    """Return whether the bytes begin as a Parquet file's do."""
    return content.startswith(b"PAR1")


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of a Parquet file."""
    try:
        parquet_file = open_parquet(source.content)
        header = tuple(name.strip() for name in parquet_file.schema_arrow.names)
        row_count = parquet_file.metadata.num_rows
        stored_types = _types_of_wanted_columns(parquet_file.schema_arrow, wanted.positions(header, source.name))
        if wanted.everything:  # a draft passes over columns of lists or records; a study that names one is refused
            stored_types = {name: kind for name, kind in stored_types.items() if not pa.types.is_nested(kind)}

        limits.require_table_size(row_count, len(stored_types), source.name)
        stated_size = _decompressed_size(parquet_file.metadata, set(stored_types))
        limits.require_expansion(decompressed=stated_size, compressed=len(source.content), file=source.name)
        series = _read_series(source.content, stored_types)
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(f"{source.name} is a truncated or damaged Parquet file. Fetch it again.") from None

    columns = typed_columns(series, source.name, options.decimal)

    # All text was read as categories, but only a column that is stored as such has an order that someone chose.
    for stored_name, stored_type in stored_types.items():
        name = stored_name.strip()
        columns[name] = replace(columns[name], has_declared_order=pa.types.is_dictionary(stored_type))
    return Table(source.name, header, columns, row_count=row_count)


def _types_of_wanted_columns(schema: pa.Schema, positions: list[int]) -> dict[str, pa.DataType]:
    """Return the Arrow type of the columns at these positions, by each one's name as stored, with any padding."""
    fields = [schema.field(position) for position in positions]
    return {field.name: field.type for field in fields}


def _decompressed_size(metadata: Any, stored_names: set[str]) -> int:
    """Return the bytes that these columns take, according to the footer. A row group holds a chunk of each column."""
    size = 0
    for group_number in range(metadata.num_row_groups):
        row_group = metadata.row_group(group_number)
        for column_number in range(row_group.num_columns):
            chunk = row_group.column(column_number)
            if chunk.path_in_schema in stored_names:
                size += chunk.total_uncompressed_size
    return size


def _read_series(content: bytes, stored_types: dict[str, pa.DataType]) -> dict[str, pd.Series]:
    """Read one column at a time, and text as a dictionary, so that repeated values are never spelled out."""
    flat_names = [name for name, kind in stored_types.items() if not pa.types.is_nested(kind)]
    parquet_file = open_parquet(content, as_dictionary=flat_names)

    series = {}
    for stored_name in stored_types:
        array = parquet_file.read([stored_name], use_threads=False).column(0)
        series[stored_name.strip()] = as_series(array)
    return series
