"""Reads CSV files and their relatives.

Python's `csv` module reads the first rows, to find the delimiter and the header. `text_body` then parses the rest with
Arrow, which is far quicker. A row may take several lines, since a quoted cell may hold line breaks.
"""

from __future__ import annotations

import csv
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.errors import Finding, InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers.cell_values import HEADER_SEARCH_ROWS, HeaderRow, find_header_row, make_columns
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.fixed_width import refuse_undelimited
from surveyblend.inputs.readers.platform_headers import Layout, layout_of, require_rows_to_skip
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.readers.text_body import BodyParser
from surveyblend.inputs.study.keys import Reading

_DELIMITERS = (",", ";", "\t", "|")  # among equally good ones, the earlier is taken
_HEAD_BYTES = 2**21  # how much of the file is searched for the delimiter and the header
_TRAILING_BYTES = b"\r\n\x1a"  # line breaks, and the mark that DOS put at the end of a file
_LONGEST_CELL = 2**31 - 1
_CELL_LIMIT_LOCK = threading.Lock()


class _FirstRows(NamedTuple):
    """The top of a file, split into cells at one delimiter."""

    delimiter: str
    rows: list[list[str]]
    last_lines: list[int]  # for each row, the number of the line on which it ends, from 1
    header_row: HeaderRow


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of a text file."""
    file = source.name
    content, encoding_was_guessed = decode(source.content, file, options.encoding)
    if b"\0" in content:  # text is the format of last resort, so any unknown binary file ends up here
        raise InputError(f"{file} is damaged, or is none of CSV, Parquet, Excel, SPSS, Stata, SAS, R and zip.")
    if b"\n" not in content[:_HEAD_BYTES]:
        content = content.replace(b"\r", b"\n")  # old Macs end a line with a carriage return alone

    with _allowing_long_cells():
        if options.skip_rows:
            content = _with_rows_emptied(content, options.skip_rows, options.delimiter, file)

        first_rows = _best_first_rows(content, file, options, wanted)
        if options.delimiter is None:
            refuse_undelimited(_first_lines(content), first_rows.header_row, wanted, file)
        layout = layout_of(first_rows.rows, first_rows.header_row, options)
        positions = wanted.positions(layout.header, file)
        if not positions:
            return Table(file, layout.header, columns={}, row_count=0)

        data_start = _start_of_data(content, first_rows, layout)
        limits.require_table_size(content.count(b"\n", data_start), len(positions), file)
        parser = BodyParser(file, first_rows.delimiter, width=len(layout.header), positions=positions)
        arrays = parser.columns(content[data_start:].rstrip(_TRAILING_BYTES) + b"\n")

    cells = {layout.header[position]: array for position, array in zip(positions, arrays, strict=True)}
    findings = []
    if encoding_was_guessed and not all(_is_ascii(array) for array in arrays):
        message = f"{file} was read as Windows-1252. If letters look wrong, set encoding."
        findings.append(Finding("warning", message, code="encoding_guessed"))

    columns = make_columns(cells, options.decimal, semicolons=first_rows.delimiter == ";")
    return layout.applied_to(Table(file, layout.header, columns, row_count=len(arrays[0]), findings=tuple(findings)))


def _first_lines(content: bytes) -> list[str]:
    lines = islice(io.BytesIO(content[:_HEAD_BYTES]), HEADER_SEARCH_ROWS)
    return [line.rstrip(_TRAILING_BYTES).decode(errors="replace") for line in lines]


def _is_ascii(cells: pa.ChunkedArray) -> bool:
    return bool(pc.all(pc.string_is_ascii(cells)).as_py())


@contextmanager
def _allowing_long_cells() -> Iterator[None]:
    """Lift Python's limit on a cell's length. That is one setting for the whole process, so threads take turns."""
    with _CELL_LIMIT_LOCK:
        previous_limit = csv.field_size_limit(_LONGEST_CELL)
        try:
            yield
        finally:
            csv.field_size_limit(previous_limit)


def _with_rows_emptied(content: bytes, row_numbers: list[int], delimiter: str | None, file: str) -> bytes:
    """Return the text without these rows, which are numbered from 1 as a spreadsheet would number them.

    Their lines stay, empty, so that the study's `header_row` counts the same.
    """
    if delimiter is None:
        head = content[:_HEAD_BYTES]
        delimiter = max(_DELIMITERS, key=lambda candidate: head.count(candidate.encode()))

    lines = io.BytesIO(content).readlines()
    reader = csv.reader((line.decode() for line in lines), delimiter=delimiter)
    rows_to_empty = set(row_numbers)
    rows_to_read = min(max(row_numbers), len(lines))

    kept_lines = list(lines)
    rows_read = 0
    row_start = 0
    with suppress(csv.Error):
        for _ in islice(reader, rows_to_read):
            rows_read += 1
            row_end = reader.line_num
            if rows_read in rows_to_empty:
                kept_lines[row_start:row_end] = [b"\n"] * (row_end - row_start)
            row_start = row_end

    require_rows_to_skip(row_numbers, rows_read, file)
    return b"".join(kept_lines)


def _best_first_rows(content: bytes, file: str, options: Reading, wanted: Wanted) -> _FirstRows:
    """Return the first rows under the delimiter that shows the most wanted names, and then the most columns."""
    head = content[:_HEAD_BYTES]
    delimiters = (options.delimiter,) if options.delimiter else _DELIMITERS

    candidates = []
    for delimiter in delimiters:
        first_rows = _split_first_rows(head, delimiter, options, wanted)
        if first_rows is not None:
            candidates.append(first_rows)
    if not candidates:
        raise InputError(f"{file} is empty, or has no row of column names where one was expected.")

    return max(candidates, key=lambda candidate: (candidate.header_row.names_found, candidate.header_row.usual_width))


def _split_first_rows(head: bytes, delimiter: str, options: Reading, wanted: Wanted) -> _FirstRows | None:
    """Return the first rows, from the study's `header_row` on if it has one; None if none could be the header."""
    lines_passed_over = (options.header_row or 1) - 1
    lines = islice(io.BytesIO(head), lines_passed_over, None)
    reader = csv.reader((line.decode(errors="replace") for line in lines), delimiter=delimiter, skipinitialspace=True)

    rows = []
    last_lines = []
    with suppress(csv.Error):  # the rows before a malformed one still serve
        for row in islice(reader, HEADER_SEARCH_ROWS):
            rows.append(row)
            last_lines.append(lines_passed_over + reader.line_num)

    header_row = find_header_row(rows[:1] if options.header_row else rows, wanted)
    if header_row is None:
        return None
    return _FirstRows(delimiter, rows, last_lines, header_row)


def _start_of_data(content: bytes, first_rows: _FirstRows, layout: Layout) -> int:
    """Return the position of the first byte after the header and any rows of question text below it."""
    header_position = first_rows.header_row.position
    filled_positions = []
    for position in range(header_position, len(first_rows.rows)):
        if any(cell.strip() for cell in first_rows.rows[position]):
            filled_positions.append(position)

    last_position = filled_positions[layout.rows_left_out] if filled_positions else header_position
    lines_before_data = islice(io.BytesIO(content[:_HEAD_BYTES]), first_rows.last_lines[last_position])
    return sum(len(line) for line in lines_before_data)
