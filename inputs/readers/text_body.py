"""Parses the body of a CSV file, which is everything below the header, with Arrow's quick parser.

Every cell is read as text. Blank rows are left out. A ragged row, which has more or fewer cells than the header, is
refused, and so is a quote that is never closed. Most files have none of these, and are parsed only once.
"""

from __future__ import annotations

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from surveyblend.errors import InputError, counted, first_few
from surveyblend.inputs.readers.arrow import copied_to_arrow
from surveyblend.inputs.readers.cell_values import NoRows

# Arrow parses a block at a time, and a row must fit into one block.
_USUAL_BLOCK_BYTES = 2**22
_LARGEST_BLOCK_BYTES = 2**31 - 1


class _Parsed(NamedTuple):
    table: pa.Table  # the wanted columns, without the ragged rows
    ragged_rows: list[int]  # their numbers, from 1


@dataclass(frozen=True)
class BodyParser:
    """Parses the rows of one file."""

    file: str  # the file's name, for messages
    delimiter: str
    width: int  # the number of cells in the header
    positions: list[int]  # of the wanted columns; there is at least one

    def columns(self, body: bytes) -> list[pa.ChunkedArray]:
        """Return the text of each wanted column. `body` is UTF-8, and ends with one line break."""
        parsed = self._parse(body)

        if parsed.ragged_rows or not _has_one_row_a_line(parsed, body) or _has_blank_row(parsed.table):
            body = self._without_blank_rows(body)
            parsed = self._parse(body)
            if not _has_one_row_a_line(parsed, body):
                self._require_closed_quotes(body)

        if parsed.ragged_rows:
            raise InputError(
                f"{self.file}: {counted(len(parsed.ragged_rows), 'row')} without the header's {self.width} cells "
                f"(rows {first_few(parsed.ragged_rows)}). The file may be truncated, have a note below the data "
                f"(list it in skip_rows), or need quotes around cells that hold {self.delimiter!r}."
            )
        return [_without_padded_quotes(parsed.table[str(position)]) for position in self.positions]

    def _parse(self, body: bytes) -> _Parsed:
        if not body or body.isspace():
            raise NoRows(f"{self.file} has no rows of data.")

        whole_body = min(len(body) + 1, _LARGEST_BLOCK_BYTES)
        for block_bytes in (_USUAL_BLOCK_BYTES, whole_body):
            with suppress(pa.ArrowException):
                return self._parse_in_blocks(body, block_bytes)
        raise InputError(f"{self.file} cannot be read as a table: a quote may never be closed.")

    def _parse_in_blocks(self, body: bytes, block_bytes: int) -> _Parsed:
        ragged_rows: list[int] = []

        def skip_ragged_row(row: arrow_csv.InvalidRow) -> str:
            ragged_rows.append(row.number)
            return "skip"

        # Columns are named by their positions, since the header's names may repeat.
        all_names = [str(position) for position in range(self.width)]
        wanted_names = [str(position) for position in self.positions]
        table = arrow_csv.read_csv(
            copied_to_arrow(body),
            # Arrow knows a row's number only on one thread.
            arrow_csv.ReadOptions(column_names=all_names, use_threads=False, block_size=block_bytes),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter, newlines_in_values=True, invalid_row_handler=skip_ragged_row
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(wanted_names, pa.string()), include_columns=wanted_names
            ),
        )
        return _Parsed(table, ragged_rows)

    def _without_blank_rows(self, body: bytes) -> bytes:
        """Return the body without the lines that hold only spaces, delimiters and empty quotes."""
        blank_line = rb'(?m)^(?:[ \t\r%b]|"")*+\n' % re.escape(self.delimiter.encode())
        return re.sub(blank_line, b"", body)

    def _require_closed_quotes(self, body: bytes) -> None:
        """Refuse a stray quote. It swallows the rows after it, which Python's strict parser notices and Arrow's not."""
        strict_reader = csv.reader(io.StringIO(body.decode(), newline=""), delimiter=self.delimiter, strict=True)
        good_rows = 0
        try:
            for _ in strict_reader:
                good_rows += 1
        except csv.Error:
            raise InputError(
                f"{self.file}: a quote in row {good_rows + 1} is not closed properly. The file may be truncated."
            ) from None


def _has_one_row_a_line(parsed: _Parsed, body: bytes) -> bool:
    """Return whether every line gave a row and the quotes come in pairs, so that no quote can have swallowed rows."""
    row_count = len(parsed.table) + len(parsed.ragged_rows)
    return row_count == body.count(b"\n") and body.count(b'"') % 2 == 0


def _has_blank_row(table: pa.Table) -> bool:
    """Return whether some row is blank in every column that was read."""
    blank_so_far = table
    for name in table.column_names:
        is_blank = pc.equal(pc.utf8_trim_whitespace(blank_so_far[name]), "")
        blank_so_far = blank_so_far.filter(is_blank)
    return len(blank_so_far) > 0


def _without_padded_quotes(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the cells without the quotes that follow padding, as in `1, "Male"`. Arrow takes those for text."""
    if not pc.any(pc.starts_with(cells, " ")).as_py():
        return cells
    return pc.replace_substring_regex(cells, r'^ +"([^"]*)" *$', r"\1")
