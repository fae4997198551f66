"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from surveyblend.errors import InputError, first_few, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.cell_values import HEADER_SEARCH_ROWS, header_position
from surveyblend.inputs.readers.compression import opened_zip
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.partitioned_files import packed
from surveyblend.inputs.readers.platform_headers import layout_of, require_rows
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import spell

Grid = list[list[Any]]
_BLANK = ("", "#NULL!")  # SPSS writes a missing value as that error


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    whole, skipped = _sheets(source, options.sheet), set(options.skip_rows or ())
    sheets = {
        name: [[] if number in skipped else row for number, row in enumerate(grid, 1)][(options.header_row or 1) - 1 :]
        for name, grid in whole.items()
    }
    depth = 1 if options.header_row else HEADER_SEARCH_ROWS
    found = {name: header_position([_texts(row) for row in grid[:depth]], wanted) for name, grid in sheets.items()}
    scores = {name: score[0] for name, (score, _) in found.items() if any(score)}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if not best:
        raise InputError(f"{source.name} is empty, or has no row of column names where one was expected.")
    if len(best) > 1 and not wanted.everything:
        raise InputError(f"{source.name} has several sheets that could hold the data ({first_few(best)}). Set sheet.")
    sheet = max(best, key=lambda name: len(sheets[name]))
    require_rows(options.skip_rows or (), len(whole[sheet]), source.name)
    (known, _), position = found[sheet]
    head = [_texts(row) for row in sheets[sheet][: position + HEADER_SEARCH_ROWS]]
    layout = layout_of(head, position, bool(known), options)
    rows = [row for row in sheets[sheet][position + 1 :] if any(not isinstance(x, str) or x.strip() for x in row)]
    rows, header = rows[layout.skipped :], layout.header
    series = {
        header[at]: pd.Series([None if row[at] in _BLANK else row[at] for row in rows])
        for at in wanted.positions(header, source.name)
    }
    columns = typed_columns(series, source.name, options.decimal)
    columns = {name: replace(column, from_workbook=True) for name, column in columns.items()}
    return layout.applied_to(Table(source.name, header, columns, len(rows)))


def _texts(row: list[Any]) -> list[str]:
    return [spell(cell).strip() for cell in row]


def _sheets(source: Source, sheet: str | None) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    zipped = source.content.startswith(b"PK")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_errors_as_text(source) if zipped else source.content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f'{source.name} has no sheet "{sheet}".{suggestion(sheet, book.sheet_names)}')
        names = book.sheet_names if sheet is None else [sheet]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, OSError, RuntimeError):
        raise InputError(f"{source.name} is truncated, damaged or protected by a password.") from None
    return grids if zipped else _with_old_errors(grids, source)


def _errors_as_text(source: Source) -> bytes:
    """The library would read an error cell such as #REF! as a blank."""
    with opened_zip(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheets = [name for name in members if "worksheets/" in name and name.endswith(".xml")]
    limits.require(
        sum(_extent(members[name]) for name in sheets),
        limits.SHEET_CELLS,
        f"{source.name}, cells",
        "Delete stray cells, or save it as CSV.",
    )
    changed = {name: re.sub(rb"""(\st=["'])e(["'][^<>]*>)""", rb"\1str\2", members[name]) for name in sheets}
    if "content.xml" in members:
        failed = rb'office:string-value=""(?=[^<>]*calcext:value-type="error")|calcext:value-type="error"'
        changed["content.xml"] = re.sub(failed, b"", members["content.xml"])
    return source.content if changed.items() <= members.items() else packed(members | changed)


def _with_old_errors(grids: dict[str, Grid], source: Source) -> dict[str, Grid]:
    """For `.xls`, another library tells which cells are errors."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=source.content, logfile=io.StringIO(), on_demand=True)
        for name, grid in grids.items():
            for cells, row in zip(book.sheet_by_name(name).get_rows(), grid, strict=False):
                for at in (at for at, cell in enumerate(cells) if cell.ctype == xlrd.XL_CELL_ERROR):
                    row[at] = xlrd.error_text_from_code[cells[at].value]
    except Exception:  # it has many ways to fail
        raise InputError(f"{source.name} is damaged. Save it again as .xlsx.") from None
    return grids


def _extent(xml: bytes) -> int:
    """The reader fills the whole rectangle out to the farthest cell, however few cells there are."""
    letters = set(re.findall(rb"""\br=["']([A-Za-z]{1,7})[0-9]""", xml))
    rows = set(re.findall(rb"""\br=["'][A-Za-z]*([0-9]{1,12})""", xml))
    return max(map(_column_number, letters), default=0) * max(map(int, rows), default=0)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))
