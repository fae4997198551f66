"""Takes in any DataFrame that speaks Arrow, such as one of Polars or a pyarrow table.

Such a frame hands over its columns through the method `__arrow_c_stream__`. They are wrapped in a pandas DataFrame as
they are, which copies nothing. Only a column that the study uses is then brought to pandas' own types, so that the
same data gives the same numbers from either library.
"""

from __future__ import annotations

from typing import Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.errors import InputError

_METHODS_OF_LAZY_FRAMES = ("collect", "compute", "to_table")  # of Polars, of Dask, and of a pyarrow data set
# Left to itself, pandas makes floats of integers with blanks among them, and long identifiers lose their last digits.
_NULLABLE_TYPES = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


class ArrowFrame(Protocol):
    """A table that can hand over its columns in Arrow's format."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        """Return a stream of the table's rows."""


def as_pandas(frame: object, name: str) -> pd.DataFrame:
    """Return the frame as a pandas DataFrame, or raise `InputError` if it is no table. `name` is for messages.

    A stream may give its rows only once, so the caller should keep the result.
    """
    if isinstance(frame, pd.DataFrame):
        return frame

    table = _read_stream(frame, name)
    wrapped = table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True, use_threads=False)
    came_from_pandas = table.schema.pandas_metadata is not None
    for position, field in enumerate(table.schema):
        # Polars lists unordered categories as it met them. Only in pandas does somebody choose their order.
        if pa.types.is_dictionary(field.type) and not field.type.ordered and not came_from_pandas:
            categories = as_series(table.column(position)).cat
            wrapped.isetitem(position, categories.reorder_categories(categories.categories.sort_values()))
    return wrapped


def _read_stream(frame: object, name: str) -> pa.Table:
    kind = type(frame).__name__
    if not hasattr(frame, "__arrow_c_stream__"):
        for method in _METHODS_OF_LAZY_FRAMES:
            if hasattr(frame, method):
                raise InputError(f"{name} is a lazy {kind}, which holds no rows yet. Pass the result of .{method}().")
        raise InputError(
            f"{name} should be a DataFrame of pandas, Polars or another library that speaks Arrow, not a {kind}. "
            "To read a file, give its path in the study."
        )

    try:
        return pa.RecordBatchReader.from_stream(frame).read_all()
    except pa.ArrowException:
        raise InputError(
            f"{name}, a {kind}, cannot be read through Arrow. It must be a table, and not one column. Drop or cast "
            "any column of a type that Arrow lacks, such as Int128."
        ) from None


def without_arrow_type(values: pd.Series) -> pd.Series:
    """Return a Series in one of pandas' own types, if Arrow holds its values; and any other Series as it is."""
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    return as_series(values.array.__arrow_array__())


def as_series(array: pa.ChunkedArray) -> pd.Series:
    """Return an Arrow column as a Series in one of pandas' own types."""
    if pa.types.is_dictionary(array.type):
        # pandas takes neither unsigned positions nor categories that are string views.
        value_type = _without_view(array.type.value_type)
        array = pc.cast(array, pa.dictionary(pa.int32(), value_type, array.type.ordered))
    elif pa.types.is_decimal(array.type) and array.type.scale > 0:
        array = array.cast(pa.string()).cast(pa.float64())  # a direct cast may miss the nearest float

    return array.to_pandas(types_mapper=_NULLABLE_TYPES.get if array.null_count else None)


def _without_view(value_type: pa.DataType) -> pa.DataType:
    return pa.large_string() if pa.types.is_string_view(value_type) else value_type
