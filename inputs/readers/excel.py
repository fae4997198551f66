"""Reads a table from an Excel or OpenDocument workbook.

The data is on the sheet whose header row holds the most of the wanted column names, unless the study names a sheet.
`workbooks` supplies each sheet as a grid: a list of rows of equal length, with "" in a blank cell.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.errors import InputError, first_few
from surveyblend.inputs.readers.cell_values import HEADER_SEARCH_ROWS, HeaderRow, find_header_row
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.platform_headers import layout_of, require_rows_to_skip
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.readers.workbooks import Grid, read_sheets
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import spell

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of a zip, as newer workbooks are, and of an .xls file
_BLANK_CELLS = ("", "#NULL!")  # SPSS writes a missing value as that error


class _Sheet(NamedTuple):
    """A sheet that could hold the data."""

    name: str
    rows: Grid  # after the study's `skip_rows` and `header_row` were applied
    header_row: HeaderRow


def is_workbook(content: bytes) -> bool:
    """Return whether the bytes begin as a workbook's do. Any zip does, so the caller must first rule out the others."""
    return content.startswith(_SIGNATURES)


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of the sheet that holds the data."""
    grids = read_sheets(source, options.sheet)
    sheet = _choose_sheet(grids, options, wanted, source.name)
    require_rows_to_skip(options.skip_rows or (), len(grids[sheet.name]), source.name)

    header_position = sheet.header_row.position
    first_rows = _as_texts(sheet.rows[: header_position + HEADER_SEARCH_ROWS])
    layout = layout_of(first_rows, sheet.header_row, options)

    rows_below_header = [row for row in sheet.rows[header_position + 1 :] if not _is_blank(row)]
    data_rows = rows_below_header[layout.rows_left_out :]

    series = {}
    for position in wanted.positions(layout.header, source.name):
        cells = (row[position] for row in data_rows)
        series[layout.header[position]] = pd.Series([None if cell in _BLANK_CELLS else cell for cell in cells])

    columns = typed_columns(series, source.name, options.decimal)
    columns = {name: replace(column, from_workbook=True) for name, column in columns.items()}
    return layout.applied_to(Table(source.name, layout.header, columns, row_count=len(data_rows)))


def _choose_sheet(grids: dict[str, Grid], options: Reading, wanted: Wanted, file: str) -> _Sheet:
    """Return the sheet with the most wanted names. A tie is refused, except that a draft takes the longest sheet."""
    rows_to_search = 1 if options.header_row else HEADER_SEARCH_ROWS
    sheets = []
    for name, grid in grids.items():
        rows = _rows_in_use(grid, options)
        header_row = find_header_row(_as_texts(rows[:rows_to_search]), wanted)
        if header_row is not None:
            sheets.append(_Sheet(name, rows, header_row))
    if not sheets:
        raise InputError(f"{file} is empty, or has no row of column names where one was expected.")

    most_names = max(sheet.header_row.names_found for sheet in sheets)
    best_sheets = [sheet for sheet in sheets if sheet.header_row.names_found == most_names]
    if len(best_sheets) > 1 and not wanted.everything:
        names = first_few(sheet.name for sheet in best_sheets)
        raise InputError(f"{file} has several sheets that could hold the data ({names}). Set sheet.")
    return max(best_sheets, key=lambda sheet: len(sheet.rows))


def _rows_in_use(grid: Grid, options: Reading) -> Grid:
    """Return the rows from `header_row` on. Those in `skip_rows` are emptied, so that the others keep their numbers."""
    skipped = set(options.skip_rows or ())
    rows = [[] if number in skipped else row for number, row in enumerate(grid, start=1)]
    first_number = options.header_row or 1
    return rows[first_number - 1 :]


def _as_texts(rows: Grid) -> list[list[str]]:
    return [[spell(cell).strip() for cell in row] for row in rows]


def _is_blank(row: list[Any]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row)
