"""CSV and its relatives."""

from __future__ import annotations

import csv
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.inputs import limits
from surveyblend.inputs.readers.arrow import own_copy
from surveyblend.inputs.readers.cell_values import HEADER_SEARCH_ROWS, NoRows, header_position, make_columns
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.platform_headers import Layout, layout_of, require_rows
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading

_HEAD_BYTES = 2**21
_ONE_AT_A_TIME = threading.Lock()


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    file = source.name
    content, guessed = decode(source.content, file, options.encoding)
    if b"\0" in content:
        raise InputError(f"{file} is damaged, or is none of CSV, Parquet, Excel, SPSS, Stata, SAS, R and zip.")
    if b"\n" not in content[:_HEAD_BYTES]:
        content = content.replace(b"\r", b"\n")
    with _long_cells():
        content = _without_rows(content, options.skip_rows, options.delimiter, file) if options.skip_rows else content
        return _read_text(content, file, guessed, options, wanted)


@contextmanager
def _long_cells() -> Iterator[None]:
    """Python's limit on a cell's length is one setting for the whole process."""
    with _ONE_AT_A_TIME:
        before = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(before)


def _without_rows(content: bytes, rows: list[int], delimiter: str | None, file: str) -> bytes:
    """Rows as a spreadsheet numbers them. Their lines stay, empty, so that header_row counts the same."""
    lines, chosen, start = io.BytesIO(content).readlines(), set(rows), 0
    delimiter = delimiter or max(",;\t|", key=lambda each: content[:_HEAD_BYTES].count(each.encode()))
    reader, number = csv.reader((line.decode() for line in list(lines)), delimiter=delimiter), 0
    with suppress(csv.Error):
        for number, _ in enumerate(islice(reader, min(max(rows), len(lines))), 1):
            if number in chosen:
                lines[start : reader.line_num] = [b"\n"] * (reader.line_num - start)
            start = reader.line_num
    require_rows(rows, number, file)
    return b"".join(lines)


def _read_text(content: bytes, file: str, guessed: bool, options: Reading, wanted: Wanted) -> Table:
    delimiter, layout, start = _find_header(content, file, options, wanted)
    header = layout.header
    positions = wanted.positions(header, file)
    if not positions:
        return Table(file, header, {}, 0)
    lines = content.count(b"\n", start)
    limits.require(lines, limits.ROWS, f"{file}, rows")
    limits.require(lines * len(positions), limits.CELLS, f"{file}, cells to read")
    body = _read_body(content[start:].rstrip(b"\r\n\x1a") + b"\n", file, delimiter, len(header), positions)
    cells = {header[position]: _unquoted(body[str(position)]) for position in positions}
    findings = []
    if guessed and not all(pc.all(pc.string_is_ascii(array)).as_py() for array in cells.values()):
        findings.append(Finding("warning", f"{file} was read as Windows-1252. If letters look wrong, set encoding."))
    columns = make_columns(cells, options.decimal, delimiter == ";")
    return layout.applied_to(Table(file, header, columns, len(body), tuple(findings)))


def _find_header(content: bytes, file: str, options: Reading, wanted: Wanted) -> tuple[str, Layout, int]:
    """The delimiter, the column names, and the byte at which the data starts."""
    first, head = (options.header_row or 1) - 1, content[:_HEAD_BYTES]
    readings = []
    for delimiter in options.delimiter or ",;\t|":
        lines = (line.decode(errors="replace") for line in islice(io.BytesIO(head), first, None))
        reader, records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), []
        with suppress(csv.Error):
            for row in islice(reader, HEADER_SEARCH_ROWS):
                records.append((row, first + reader.line_num))
        if records:
            score, position = header_position([row for row, _ in records[: 1 if options.header_row else None]], wanted)
            readings.append((score, delimiter, position, records))
    if not readings or not any(max(reading[0] for reading in readings)):
        raise InputError(f"{file} is empty, or has no row of column names where one was expected.")
    (found, _), delimiter, position, records = max(readings, key=lambda reading: reading[0])
    layout = layout_of([row for row, _ in records], position, bool(found), options)
    ends = [end for row, end in records[position:] if any(cell.strip() for cell in row)] or [records[position][1]]
    return delimiter, layout, sum(map(len, islice(io.BytesIO(head), ends[layout.skipped])))


def _read_body(body: bytes, file: str, delimiter: str, width: int, positions: list[int]) -> pa.Table:
    table, ragged = _parse(body, file, delimiter, width, positions)
    if ragged or len(table) != body.count(b"\n") or body.count(b'"') % 2 or _has_empty_row(table):
        blank = rb'(?m)^(?:[ \t\r%b]|"")*+\n' % re.escape(delimiter.encode())
        body = re.sub(blank, b"", body)
        table, ragged = _parse(body, file, delimiter, width, positions)
        if len(table) + len(ragged) != body.count(b"\n") or body.count(b'"') % 2:
            _require_closed_quotes(body, file, delimiter)
    if ragged:
        raise InputError(
            f"{file}: {counted(len(ragged), 'row')} without the header's {width} cells (rows {first_few(ragged[:6])}). "
            "The file may be truncated, have a note below the data (list it in skip_rows), or need quotes around "
            f"cells that hold {delimiter!r}."
        )
    return table


def _parse(body: bytes, file: str, delimiter: str, width: int, positions: list[int]) -> tuple[pa.Table, list[int]]:
    ragged: list[int] = []

    def note(row: arrow_csv.InvalidRow) -> str:
        ragged.append(row.number)
        return "skip"

    if not body or body.isspace():
        raise NoRows(f"{file} has no rows of data.")
    types = {str(position): pa.string() for position in positions}
    for block_size in (2**22, min(len(body) + 1, 2**31 - 1)):  # a row must fit into one block
        with suppress(pa.ArrowException):
            ragged.clear()
            # Row numbers are known only on one thread.
            names = list(map(str, range(width)))
            return arrow_csv.read_csv(
                own_copy(body),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block_size),
                arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, invalid_row_handler=note),
                arrow_csv.ConvertOptions(column_types=types, include_columns=list(types)),
            ), ragged
    raise InputError(f"{file} cannot be read as a table: a quote may never be closed.")


def _has_empty_row(table: pa.Table) -> bool:
    for name in table.column_names:
        table = table.filter(pc.equal(pc.utf8_trim_whitespace(table[name]), ""))
    return len(table) > 0


def _require_closed_quotes(body: bytes, file: str, delimiter: str) -> None:
    """A stray quote swallows the rows after it, and the fast parser would not notice."""
    row = 0
    try:
        for _ in csv.reader(io.StringIO(body.decode(), newline=""), delimiter=delimiter, strict=True):
            row += 1
    except csv.Error:
        raise InputError(
            f"{file}: a quote in row {row + 1} is not closed properly. The file may be truncated."
        ) from None


def _unquoted(cells: pa.Array) -> pa.Array:
    """After padding, the parser takes a cell's quotes for part of its text."""
    if not pc.any(pc.starts_with(cells, " ")).as_py():
        return cells
    return pc.replace_substring_regex(cells, r'^ +"([^"]*)" *$', r"\1")
