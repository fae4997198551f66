"""CSV and its relatives."""

from __future__ import annotations

import csv
import io
import re
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.inputs import limits
from surveyblend.inputs.decoding import decode
from surveyblend.inputs.readers.arrow import own_copy
from surveyblend.inputs.readers.cells import HEADER_SEARCH_ROWS, header_position, make_columns
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Reading
from surveyblend.inputs.table import Table, Wanted

_HEAD_BYTES = 2**21


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    file = source.name
    content, guessed = decode(source.content, file, options.encoding)
    if b"\0" in content:
        raise InputError(f"{file} is damaged, or is none of CSV, Parquet, Excel, SPSS, Stata and SAS.")
    if b"\n" not in content[:_HEAD_BYTES]:
        content = content.replace(b"\r", b"\n")
    delimiter, header, start = _find_header(content, file, options, wanted)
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
    return Table(file, header, make_columns(cells, options.decimal, delimiter == ";"), len(body), tuple(findings))


def _find_header(content: bytes, file: str, options: Reading, wanted: Wanted) -> tuple[str, tuple[str, ...], int]:
    """The delimiter, the column names, and the byte at which the data starts."""
    first = (options.header_row or 1) - 1
    lines = list(islice(io.BytesIO(content[:_HEAD_BYTES]), first + HEADER_SEARCH_ROWS))
    readings = []
    for delimiter in options.delimiter or ",;\t|":
        reader = csv.reader(
            (line.decode(errors="replace") for line in lines[first:]), delimiter=delimiter, skipinitialspace=True
        )
        try:
            records = [(row, first + reader.line_num) for row in reader]
        except csv.Error:
            continue
        if records := records[:1] if options.header_row else records:
            score, position = header_position([row for row, _ in records], wanted)
            readings.append((score, delimiter, *records[position]))
    if not readings or not any(max(readings)[0]):
        raise InputError(f"{file} is empty, or has no row of column names where one was expected.")
    _, delimiter, names, end = max(readings, key=lambda reading: reading[0])
    return delimiter, tuple(name.strip() for name in names), sum(map(len, lines[:end]))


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
            "The file may be truncated, have a note below the data, or need quotes around cells that hold "
            f"{delimiter!r}."
        )
    return table


def _parse(body: bytes, file: str, delimiter: str, width: int, positions: list[int]) -> tuple[pa.Table, list[int]]:
    ragged: list[int] = []

    def note(row: arrow_csv.InvalidRow) -> str:
        ragged.append(row.number)
        return "skip"

    if not body or body.isspace():
        raise InputError(f"{file} has no rows of data.")
    types = {str(position): pa.string() for position in positions}
    try:
        table = arrow_csv.read_csv(
            own_copy(body),
            # Row numbers are known only on one thread.
            arrow_csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=2**22),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, invalid_row_handler=note),
            arrow_csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )
    except pa.ArrowException:
        raise InputError(f"{file} cannot be read as a table: a quote may never be closed.") from None
    return table, ragged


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
