"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from typing import Any

import pandas as pd

from surveyblend.errors import InputError, first_few, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.cells import HEADER_SEARCH_ROWS, header_position
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Reading
from surveyblend.inputs.table import Table, Wanted
from surveyblend.inputs.values import spell

Grid = list[list[Any]]


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    sheets = {name: grid[(options.header_row or 1) - 1 :] for name, grid in _sheets(source, options.sheet).items()}
    depth = 1 if options.header_row else HEADER_SEARCH_ROWS
    found = {name: header_position([_texts(row) for row in grid[:depth]], wanted) for name, grid in sheets.items()}
    scores = {name: score[0] for name, (score, _) in found.items() if any(score)}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if not best:
        raise InputError(f"{source.name} is empty, or has no row of column names where one was expected.")
    if len(best) > 1 and not wanted.everything:
        raise InputError(f"{source.name} has several sheets that could hold the data ({first_few(best)}). Set sheet.")
    sheet = max(best, key=lambda name: len(sheets[name]))
    names, *rows = sheets[sheet][found[sheet][1] :]
    header = tuple(_texts(names))
    rows = [row for row in rows if any(not isinstance(cell, str) or cell.strip() for cell in row)]
    series = {
        header[position]: pd.Series([None if row[position] == "" else row[position] for row in rows])
        for position in wanted.positions(header, source.name)
    }
    return Table(source.name, header, typed_columns(series, source.name, options.decimal), len(rows))


def _texts(row: list[Any]) -> list[str]:
    return [spell(cell).strip() for cell in row]


def _sheets(source: Source, sheet: str | None) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if source.content.startswith(b"PK"):
            _require_modest(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f'{source.name} has no sheet "{sheet}".{suggestion(sheet, book.sheet_names)}')
        names = book.sheet_names if sheet is None else [sheet]
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
        raise InputError(
            f"{source.name} is truncated, damaged, protected by a password, or a zip file that is no workbook."
        ) from None


def _require_modest(source: Source) -> None:
    """The reader fills the whole rectangle out to the farthest cell, however few cells there are."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.require(size, limits.decompressed_bytes(len(source.content)), f"{source.name}, decompressed bytes")
        cells = 0
        for member in archive.namelist():
            if "worksheets/" in member and member.endswith(".xml"):
                xml = archive.read(member)
                letters = set(re.findall(rb"""\br=["']([A-Za-z]{1,7})[0-9]""", xml))
                rows = set(re.findall(rb"""\br=["'][A-Za-z]*([0-9]{1,12})""", xml))
                cells += max(map(_column_number, letters), default=0) * max(map(int, rows), default=0)
        limits.require(cells, limits.SHEET_CELLS, f"{source.name}, cells", "Delete stray cells, or save it as CSV.")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))
