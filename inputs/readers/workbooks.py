"""Gets the cells out of an Excel or OpenDocument workbook, with the calamine library.

The library reads an error cell, such as #REF!, as a blank, which would pass for a missing answer. Most of this module
is there to give such a cell its text instead. `.xlsx` and `.ods` files are zips of XML; the older `.xls` is binary.
"""

from __future__ import annotations

import io
import re
from typing import Any

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.compression import opened_zip
from surveyblend.inputs.readers.partitioned_files import packed
from surveyblend.inputs.readers.sources import Source

Grid = list[list[Any]]  # a sheet's rows from its first, all of one length, with "" in a blank cell

# Excel gives an error cell the type t="e". With t="str" in its place, the cell is read as its text.
_EXCEL_ERROR_TYPE = re.compile(rb"""(\st=["'])e(["'][^<>]*>)""")
# OpenDocument marks an error cell and gives it an empty value. Without the two, the cell is read as its text.
_OPENDOCUMENT_ERROR_MARKS = re.compile(
    rb'office:string-value=""(?=[^<>]*calcext:value-type="error")|calcext:value-type="error"'
)
_OPENDOCUMENT_SHEETS = "content.xml"
# The two halves of a cell's address, as in r="AB12".
_COLUMN_LETTERS = re.compile(rb"""\br=["']([A-Za-z]{1,7})[0-9]""")
_ROW_NUMBER = re.compile(rb"""\br=["'][A-Za-z]*([0-9]{1,12})""")


def read_sheets(source: Source, sheet: str | None) -> dict[str, Grid]:
    """Return the cells of the named sheet, or of every sheet if `sheet` is None, by the sheet's name."""
    from python_calamine import CalamineError, CalamineWorkbook

    is_zip = source.content.startswith(b"PK")
    try:
        content = _zip_with_errors_as_text(source) if is_zip else source.content
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f'{source.name} has no sheet "{sheet}".{suggestion(sheet, book.sheet_names)}')

        names = book.sheet_names if sheet is None else [sheet]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, OSError, RuntimeError):
        raise InputError(f"{source.name} is truncated, damaged or protected by a password.") from None

    if not is_zip:
        _fill_in_xls_errors(grids, source)
    return grids


def _zip_with_errors_as_text(source: Source) -> bytes:
    """Return a zipped workbook with its error cells changed to text cells. Refuse one with too many cells."""
    with opened_zip(source) as archive:
        members = {path: archive.read(path) for path in archive.namelist()}

    excel_sheets = [path for path in members if "worksheets/" in path and path.endswith(".xml")]
    cell_count = sum(_cells_out_to_the_farthest(members[path]) for path in excel_sheets)
    limits.require(cell_count, limits.SHEET_CELLS, f"{source.name}, cells", "Delete stray cells, or save it as CSV.")

    edited = dict(members)
    for path in excel_sheets:
        edited[path] = _EXCEL_ERROR_TYPE.sub(rb"\1str\2", members[path])
    if _OPENDOCUMENT_SHEETS in members:
        edited[_OPENDOCUMENT_SHEETS] = _OPENDOCUMENT_ERROR_MARKS.sub(b"", members[_OPENDOCUMENT_SHEETS])

    return source.content if edited == members else packed(edited)


def _fill_in_xls_errors(grids: dict[str, Grid], source: Source) -> None:
    """Write the text of each error cell into the grids. For `.xls`, the xlrd library tells which cells those are."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=source.content, logfile=io.StringIO(), on_demand=True)
        for name, grid in grids.items():
            typed_rows = book.sheet_by_name(name).get_rows()
            for typed_row, row in zip(typed_rows, grid, strict=False):
                for position, cell in enumerate(typed_row):
                    if cell.ctype == xlrd.XL_CELL_ERROR:
                        row[position] = xlrd.error_text_from_code[cell.value]
    except Exception:  # xlrd has many ways to fail
        raise InputError(f"{source.name} is damaged. Save it again as .xlsx.") from None


def _cells_out_to_the_farthest(sheet_xml: bytes) -> int:
    """Return the size of a sheet's rectangle. The library fills all of it, however few cells the sheet has."""
    column_letters = set(_COLUMN_LETTERS.findall(sheet_xml))
    row_numbers = set(_ROW_NUMBER.findall(sheet_xml))

    last_column = max(map(_column_number, column_letters), default=0)
    last_row = max(map(int, row_numbers), default=0)
    return last_column * last_row


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 26 for Z, 27 for AA, and so on."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + (letter - ord("A") + 1)
    return number
