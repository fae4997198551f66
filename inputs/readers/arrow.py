"""Hands bytes to Arrow safely.

If one of Arrow's threads still holds a Python object when the interpreter exits, the process aborts. So Arrow gets
either no threads, or a copy of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa


def open_parquet(content: bytes, as_dictionary: Sequence[str] = ()) -> Any:
    """Read from it with `use_threads=False`."""
    from pyarrow import parquet

    return parquet.ParquetFile(
        pa.BufferReader(content), read_dictionary=list(as_dictionary), pre_buffer=False, page_checksum_verification=True
    )


def parquet_frame(content: bytes) -> pd.DataFrame:
    return open_parquet(content).read(use_threads=False).to_pandas(use_threads=False)


def own_copy(content: bytes) -> pa.BufferReader:
    buffer = pa.allocate_buffer(len(content))
    pa.FixedSizeBufferWriter(buffer).write(content)
    return pa.BufferReader(buffer)
