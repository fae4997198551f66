"""Hands bytes to the Arrow library safely.

If one of Arrow's threads still holds a Python object when the interpreter exits, the process aborts. So Arrow gets
either no threads, or a copy of the bytes in its own memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa


def open_parquet(content: bytes, as_dictionary: Sequence[str] = ()) -> Any:
    """Return a `ParquetFile` on these bytes. The caller must read from it with `use_threads=False`.

    The columns named in `as_dictionary` are read as their distinct values and a code for each row.
    """
    from pyarrow import parquet

    return parquet.ParquetFile(
        pa.BufferReader(content),
        read_dictionary=list(as_dictionary),
        pre_buffer=False,
        page_checksum_verification=True,
    )


def parquet_frame(content: bytes) -> pd.DataFrame:
    """Return the whole of a Parquet file as a DataFrame."""
    table = open_parquet(content).read(use_threads=False)
    return table.to_pandas(use_threads=False)


def copied_to_arrow(content: bytes) -> pa.BufferReader:
    """Return a reader of a copy of the bytes. Arrow owns the copy, so its threads may hold on to it."""
    buffer = pa.allocate_buffer(len(content))
    pa.FixedSizeBufferWriter(buffer).write(content)
    return pa.BufferReader(buffer)
