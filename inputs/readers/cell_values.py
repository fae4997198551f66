"""What the readers share in handling cells: finding the header row, trimming text, and settling the decimal mark.

The decimal mark is the point or comma before a fraction. `1,234` is a number under either mark, so a column of such
numbers takes its mark from the file's other columns. If they do not settle it, the mark is "?", and the column is
refused later if it is used as numbers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column, Wanted
from surveyblend.inputs.values import numerals, select_all
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.values.numerals import Decimal, MarkEvidence

HEADER_SEARCH_ROWS = 50  # how many of a file's first rows may hold the column names
_HEADER_FULLNESS = 0.6  # a header has at least this share of the filled cells of the fullest row; a title has less
_ZERO_PADDED_OR_LONG = r"^(0\d|-?\d{16})\d*$"  # whole numbers whose spelling a float cannot keep


class NoRows(InputError):
    """A file has no rows of data. That is no fault in one part of a data set, if other parts have rows."""


class HeaderRow(NamedTuple):
    """The row that holds the column names, and the signs of how well the file was split into cells."""

    position: int  # among the rows that were searched, from 0
    names_found: int  # how many of the wanted names the row holds
    usual_width: int  # the commonest number of cells in a row that is not blank


def find_header_row(rows: Sequence[Sequence[str]], wanted: Wanted) -> HeaderRow | None:
    """Return the first of the rows that hold the most wanted names; None if every row is blank."""
    filled_counts = [_count_filled(row) for row in rows]
    if not any(filled_counts):
        return None

    widths = Counter(len(row) for row, filled in zip(rows, filled_counts, strict=True) if filled)
    usual_width, _ = widths.most_common(1)[0]

    name_counts = [wanted.count_in(row) for row in rows]
    names_found = max(name_counts)
    if names_found:
        position = name_counts.index(names_found)
    else:
        # With no name to look for, a title is told by being narrower than the data.
        enough = _HEADER_FULLNESS * max(filled_counts)
        position = next(index for index, filled in enumerate(filled_counts) if filled >= enough)
    return HeaderRow(position=position, names_found=names_found, usual_width=usual_width)


def _count_filled(row: Sequence[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def make_columns(
    cells: dict[str, Floats | pa.Array], decimal: Literal[".", ","] | None, semicolons: bool = False
) -> dict[str, Column]:
    """Return a column for each array of cells, which holds either numbers (NumPy) or text (Arrow).

    `decimal` is the study's setting, if it has one. `semicolons` says that the file has semicolons between its cells.
    """
    texts = {name: _dictionary_encoded(array) for name, array in cells.items() if not isinstance(array, np.ndarray)}
    select_all_names = {name for name, encoded in texts.items() if select_all.are_lists(encoded.dictionary)}

    evidence: dict[str, MarkEvidence | None] = {}
    for name, encoded in texts.items():
        if decimal is None and name not in select_all_names:  # the commas in a list of choices are no evidence
            evidence[name] = numerals.evident_mark(encoded.dictionary)
        else:
            evidence[name] = decimal
    evidence_in_file = set(evidence.values())

    columns = {}
    for name, array in cells.items():
        if name in texts:
            mark = _settled_mark(evidence[name], evidence_in_file, semicolons)
            columns[name] = replace(_text_column(texts[name], mark), is_select_all=name in select_all_names)
        else:
            columns[name] = Column(array)
    return columns


def _dictionary_encoded(cells: pa.Array) -> pa.DictionaryArray:
    """Return the cells as their distinct trimmed texts and a code for each row. A blank cell is missing."""
    trimmed = pc.utf8_trim_whitespace(cells)
    blanks_as_missing = pc.if_else(pc.equal(trimmed, ""), None, trimmed)
    encoded = pc.dictionary_encode(blanks_as_missing)
    return encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded


def _settled_mark(in_column: MarkEvidence | None, in_file: set[MarkEvidence | None], semicolons: bool) -> Decimal:
    """Return a column's decimal mark, from what its own numbers show and what the file's other columns show."""
    file_has_commas = "," in in_file
    file_has_points = "." in in_file

    if in_column == "1,234":
        return "," if file_has_commas and not file_has_points else "?"
    if in_column == "1.234":
        # Files with semicolons often come from places where 1.234 is a whole number.
        may_be_thousands = file_has_commas or (semicolons and not file_has_points)
        return "?" if may_be_thousands else "."
    return "," if in_column == "," else "."


def _text_column(encoded: pa.DictionaryArray, mark: Decimal) -> Column:
    """Return text as categories, which keep its spelling; or as numbers, if there are too many to be levels."""
    codes = encoded.indices.fill_null(-1).to_numpy()

    if len(encoded.dictionary) > limits.LEVELS and mark != "?":
        numbers = _as_numbers_without_loss(encoded.dictionary, mark)
        if numbers is not None:
            return Column(np.append(numbers, np.nan)[codes])  # a missing row's code, −1, picks the NaN

    levels = tuple(encoded.dictionary.to_pylist())
    return Column(Categories(codes, levels), decimal=mark)


def _as_numbers_without_loss(distinct_texts: pa.Array, mark: Decimal) -> Floats | None:
    """Return the texts as numbers; None if one is no number, or if spelling may tell two cluster codes or ids apart."""
    if pc.any(pc.match_substring_regex(distinct_texts, _ZERO_PADDED_OR_LONG)).as_py():
        return None

    numbers = numerals.parse(distinct_texts, mark)
    if np.isnan(numbers).any() or len(np.unique(numbers)) < len(numbers):
        return None
    return numbers
