"""Reads a data file in any supported format. The content decides the format, not the file's name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.inputs.readers import compression as packing
from surveyblend.inputs.readers import excel, frames, r_data, statistical, text
from surveyblend.inputs.readers.cell_values import NoRows
from surveyblend.inputs.readers.partitioned_files import partition_of
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.stacking import stacked
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import Categories

_APPLIES_TO = {
    "encoding": ("text", "SPSS", "Stata", "SAS", "SAS transport", "R"),
    "delimiter": ("text",),
    "header_row": ("text", "Excel"),
    "skip_rows": ("text", "Excel"),
    "sheet": ("Excel",),
    "member": ("R",),
    "catalog": ("SAS",),
}


def read_table(source: Source, options: Reading, wanted: Wanted, catalog: Source | None = None) -> Table:
    remarks: tuple[Finding, ...] = ()
    if source.remark:
        remarks = (Finding("note", source.remark, code="newest_match_read", always_shown=True),)
    plain = packing.decompressed(source)
    if packing.is_zip_of_data(plain):
        members, options = packing.members(plain, options.member), options.model_copy(update={"member": None})
        table = _of_parts(source.name, members, options, wanted, catalog)
    else:
        table = _read_one(plain, options, wanted, catalog)
    return replace(table, findings=remarks + table.findings)


def _read_one(source: Source, options: Reading, wanted: Wanted, catalog: Source | None) -> Table:
    if not source.content:
        raise NoRows(f"{source.name} is empty.")
    kind = _kind(source.content)
    refuse_idle_options(source.name, kind, options)
    if kind in _READERS:
        table = _READERS[kind](source, options, wanted)
    else:
        table = statistical.read(kind, source, options, wanted, catalog)
    if not table.length and table.columns:
        raise NoRows(f"{source.name} has no rows of data.")
    return table


_READERS = {"text": text.read, "Parquet": frames.read_parquet, "Excel": excel.read, "R": r_data.read}


def _of_parts(
    file: str, parts: Mapping[str, Source], options: Reading, wanted: Wanted, catalog: Source | None
) -> Table:
    tables, empty = {}, NoRows(f"{file} has no rows of data.")
    for name, part in parts.items():
        try:
            tables[name] = _with_partition(_read_one(part, options, wanted, catalog), partition_of(name))
        except NoRows:
            if not part.content and name.endswith((".parquet", ".pq")):  # even an empty table has a footer
                raise
    if not tables:
        raise empty
    return next(iter(tables.values())) if len(parts) == 1 else stacked(tables, file, None)


def _with_partition(table: Table, partition: Mapping[str, str | None]) -> Table:
    made = {
        name: Column(Categories(np.full(table.length, 0 if value else -1, np.int32), (value,) if value else ()))
        for name, value in partition.items()
        if name not in table.header
    }
    return replace(table, header=(*table.header, *made), columns=table.columns | made)


def refuse_idle_options(file: str, kind: str, options: Reading) -> None:
    idle = [key for key, kinds in _APPLIES_TO.items() if getattr(options, key) is not None and kind not in kinds]
    if idle:
        raise InputError(*(f"{file} is {kind} data, to which {key} does not apply. Remove that key." for key in idle))


def _kind(content: bytes) -> str:
    if content.startswith(b"PAR1"):
        return "Parquet"
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "Excel"
    return "R" if r_data.is_r(content) else statistical.kind(content) or "text"
