"""Reads a data file in any supported format. The content decides the format, not the file's name."""

from __future__ import annotations

import gzip
import io
import zlib

from surveyblend.errors import InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers import excel, frames, statistical, text
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Reading
from surveyblend.inputs.table import Table, Wanted

_APPLIES_TO = {
    "encoding": ("text", "SPSS", "Stata", "SAS", "SAS transport"),
    "delimiter": ("text",),
    "header_row": ("text", "Excel"),
    "sheet": ("Excel",),
    "catalog": ("SAS",),
}


def read_table(source: Source, options: Reading, wanted: Wanted, catalog: Source | None = None) -> Table:
    if source.content.startswith(b"\x1f\x8b"):
        source = _unzipped(source)
    if not source.content:
        raise InputError(f"{source.name} is empty.")
    kind = _kind(source.content)
    refuse_idle_options(source.name, kind, options)
    if kind == "text":
        table = text.read(source, options, wanted)
    elif kind == "Parquet":
        table = frames.read_parquet(source, options, wanted)
    elif kind == "Excel":
        table = excel.read(source, options, wanted)
    else:
        table = statistical.read(kind, source, options, wanted, catalog)
    if not table.length and table.columns:
        raise InputError(f"{source.name} has no rows of data.")
    return table


def refuse_idle_options(file: str, kind: str, options: Reading) -> None:
    idle = [key for key, kinds in _APPLIES_TO.items() if getattr(options, key) is not None and kind not in kinds]
    if idle:
        raise InputError(*(f"{file} is {kind} data, to which {key} does not apply. Remove that key." for key in idle))


def _kind(content: bytes) -> str:
    if content.startswith(b"PAR1"):
        return "Parquet"
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "Excel"
    return statistical.kind(content) or "text"


def _unzipped(source: Source) -> Source:
    packed, unzipped = io.BytesIO(source.content), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=packed) as stream:
            while block := stream.read(2**22):
                unzipped.write(block)
                # By the bytes read so far, so that a bomb is stopped early.
                limit = limits.decompressed_bytes(packed.tell())
                limits.require(unzipped.tell(), limit, f"{source.name}, decompressed bytes", "Decompress it first.")
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{source.name} is a truncated or damaged gzip file. Fetch it again.") from None
    return Source(source.name, unzipped.getvalue())
