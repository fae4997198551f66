"""Recognises a text file whose columns are set apart by position or by spaces, and not by a delimiter.

In a *fixed-width* file each column takes the same characters of every line. Only its codebook says which, so such a
file is not read. It would otherwise pass for a table of one column.
"""

from __future__ import annotations

from collections.abc import Sequence

from surveyblend.errors import InputError
from surveyblend.inputs.readers.cell_values import HeaderRow
from surveyblend.inputs.readers.table import Wanted

_FEWEST_LINES = 3  # fewer may be alike by chance
_SHORTEST_RECORD = 6  # in characters; shorter lines of one length may be a column of codes


def refuse_undelimited(lines: Sequence[str], header_row: HeaderRow, wanted: Wanted, file: str) -> None:
    """Raise `InputError` if a file's first lines seem to be of fixed width, or to have spaces between their cells.

    `header_row` is what the best delimiter made of those lines.
    """
    lines = [line for line in lines if line.strip()]
    if header_row.names_found or len(lines) < _FEWEST_LINES:
        return
    # A decimal comma, or a comma in a label, splits the lines without being a delimiter.
    names_between_spaces = max(wanted.count_in(line.split()) for line in lines)
    if header_row.usual_width > 1 and names_between_spaces < 2:
        return

    if _have_single_spaces_between_cells(lines):
        raise InputError(f'{file} seems to have spaces between its cells. If so, set delimiter = " ".')

    below_any_title = lines[len(lines) // 2 :]
    if names_between_spaces or _are_equally_long(below_any_title) or _share_a_gap(below_any_title):
        raise InputError(
            f"{file} seems to be a fixed-width file, whose columns are told apart by position. Split it by its "
            "codebook, as with pandas.read_fwf, and save it as CSV."
        )


def _have_single_spaces_between_cells(lines: Sequence[str]) -> bool:
    cell_counts = {len(line.split()) for line in lines}
    is_padded = any("  " in line or line.startswith(" ") for line in lines)
    return len(cell_counts) == 1 and cell_counts != {1} and not is_padded


def _are_equally_long(lines: Sequence[str]) -> bool:
    lengths = {len(line) for line in lines}
    return len(lengths) == 1 and min(lengths) >= _SHORTEST_RECORD


def _share_a_gap(lines: Sequence[str]) -> bool:
    """Return whether some position is blank in every line, with text on both sides of it."""
    shortest = min(len(line) for line in lines)
    is_blank = [all(line[position] == " " for line in lines) for position in range(shortest)]
    outline = "".join(" " if blank else "x" for blank in is_blank)
    return " " in outline.lstrip()
