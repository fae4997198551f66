"""Reads a data file in any supported format. The content decides the format, not the file's name.

`_FORMATS` lists each format with its test, its reader and the study's keys that apply to it. A file in any of them
may be compressed, or be inside a zip. A data set that was written in parts arrives here as a zip of those parts.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.inputs.readers import compression, excel, parquet, r_data, statistical, text
from surveyblend.inputs.readers.cell_values import NoRows
from surveyblend.inputs.readers.partitioned_files import PARQUET_SUFFIXES, partition_of
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.stacking import stacked
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import Categories


class _Format(NamedTuple):
    """One format of data file."""

    name: str  # as messages call it
    recognises: Callable[[bytes], bool]  # given the file's content, which is never empty
    read: Callable[[Source, Reading, Wanted], Table]
    keys: tuple[str, ...]  # the keys of `Reading` that apply to it, beside those for every format


_KEYS_FOR_EVERY_FORMAT = ("decimal",)
_SAS = _Format("SAS", statistical.is_sas, statistical.read_sas, ("encoding", "catalog"))
# The first format that recognises a file reads it. Text has no signature, so it comes last and takes any file.
_FORMATS = (
    _Format("Parquet", parquet.is_parquet, parquet.read, ()),
    _Format("Excel", excel.is_workbook, excel.read, ("header_row", "skip_rows", "sheet")),
    _Format("R", r_data.is_r, r_data.read, ("encoding", "member")),
    _Format("SPSS", statistical.is_spss, statistical.read_spss, ("encoding",)),
    _Format("Stata", statistical.is_stata, statistical.read_stata, ("encoding",)),
    _SAS,
    _Format("SAS transport", statistical.is_sas_transport, statistical.read_sas_transport, ("encoding",)),
    _Format("text", lambda content: True, text.read, ("encoding", "delimiter", "header_row", "skip_rows")),
)


def read_table(source: Source, options: Reading, wanted: Wanted, catalog: Source | None = None) -> Table:
    """Return the wanted columns of a data file, or raise `InputError` if it cannot be read.

    `options` are the study's keys on how to read the file. `catalog` is the file with a SAS data set's value labels.
    """
    plain = compression.decompressed(source)
    if compression.is_zip_of_data(plain):
        table = _read_zip(plain, options, wanted, catalog)
    else:
        table = _read_file(plain, options, wanted, catalog)

    if not source.newest_match_note:
        return table
    note = Finding("note", source.newest_match_note, code="newest_match_read", always_shown=True)
    return replace(table, findings=(note, *table.findings))


def refuse_idle_options(file: str, kind: str, options: Reading) -> None:
    """Raise `InputError` if the study sets a key that would have no effect on data of this kind.

    `kind` is the name of a format. Any other kind, such as "DataFrame", takes only the keys for every format.
    """
    keys_by_format = {file_format.name: file_format.keys for file_format in _FORMATS}
    keys_that_apply = _KEYS_FOR_EVERY_FORMAT + keys_by_format.get(kind, ())

    problems = []
    for key in Reading.model_fields:
        if getattr(options, key) is not None and key not in keys_that_apply:
            problems.append(f"{file} is {kind} data, to which {key} does not apply. Remove that key.")
    if problems:
        raise InputError(*problems)


def _read_file(source: Source, options: Reading, wanted: Wanted, catalog: Source | None) -> Table:
    """Return the wanted columns of one file that is no longer compressed."""
    if not source.content:
        raise NoRows(f"{source.name} is empty.")

    file_format = next(candidate for candidate in _FORMATS if candidate.recognises(source.content))
    refuse_idle_options(source.name, file_format.name, options)

    if file_format is _SAS:  # the one format that keeps its value labels in a second file
        table = statistical.read_sas(source, options, wanted, catalog)
    else:
        table = file_format.read(source, options, wanted)

    # A table without any wanted column passes, so that the caller can say which columns are lacking.
    if table.columns and table.row_count == 0:
        raise NoRows(f"{source.name} has no rows of data.")
    return table


def _read_zip(source: Source, options: Reading, wanted: Wanted, catalog: Source | None) -> Table:
    """Return the wanted columns of a zip's one data file, or of all its parts end to end."""
    parts = compression.data_members(source, options.member)
    part_options = options.model_copy(update={"member": None})  # that key has served, to choose within the zip

    tables = {}
    for path, part in parts.items():
        try:
            table = _read_file(part, part_options, wanted, catalog)
        except NoRows:
            # An empty part is passed over. But a Parquet file of no bytes is damaged: even an empty table has a footer.
            if not part.content and path.endswith(PARQUET_SUFFIXES):
                raise
        else:
            tables[path] = _with_partition_columns(table, partition_of(path))

    if not tables:
        raise NoRows(f"{source.name} has no rows of data.")
    if len(parts) == 1:
        return next(iter(tables.values()))
    return stacked(tables, source.name, named_by_file=None)


def _with_partition_columns(table: Table, partition: Mapping[str, str | None]) -> Table:
    """Return a part's table with a constant column for each folder such as `region=North`, unless it has one."""
    added = {}
    for name, value in partition.items():
        if name in table.header:
            continue
        if value:
            added[name] = Column(Categories(np.zeros(table.row_count, np.int32), levels=(value,)))
        else:
            added[name] = Column(Categories(np.full(table.row_count, -1, np.int32), levels=()))  # missing in every row
    return replace(table, header=(*table.header, *added), columns=table.columns | added)
