"""What every reader does with its cells: finds the header, trims text, and settles the decimal mark."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column, Wanted
from surveyblend.inputs.values import numerals
from surveyblend.inputs.values import select_all as choices
from surveyblend.inputs.values.categories import Categories

HEADER_SEARCH_ROWS = 50


class NoRows(InputError):
    """No fault in one part of a data set, if others have rows."""


def header_position(rows: Sequence[Sequence[str]], wanted: Wanted) -> tuple[tuple[int, int], int]:
    """A score to compare with other readings of the file, and the row that holds the column names."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        return (0, 0), 0
    usual = Counter(len(row) for row, count in zip(rows, filled, strict=True) if count).most_common(1)[0][0]
    found = [wanted.found_in(row) for row in rows]
    if max(found):
        return (max(found), usual), found.index(max(found))
    # With no name to look for, a title is told by being narrower than the data.
    return (0, usual), next(index for index, count in enumerate(filled) if count >= 0.6 * max(filled))


def make_columns(
    cells: dict[str, Floats | pa.Array], decimal: str | None, semicolons: bool = False
) -> dict[str, Column]:
    """From numbers or text. Files with semicolons often come from places where `1.234` is a whole number."""
    texts = {name: _distinct(array) for name, array in cells.items() if not isinstance(array, np.ndarray)}
    listing = {name for name, array in texts.items() if choices.are_lists(array.dictionary)}
    evidence = {
        name: decimal or (None if name in listing else numerals.evident_mark(array.dictionary))
        for name, array in texts.items()
    }
    marks = set(evidence.values())
    settled: dict[str | None, numerals.Decimal] = {
        ",": ",",
        "1,234": "," if "," in marks and "." not in marks else "?",
        "1.234": "?" if "," in marks or (semicolons and "." not in marks) else ".",
    }
    columns = {
        name: _text_column(texts[name], settled.get(evidence[name], ".")) if name in texts else Column(array)
        for name, array in cells.items()
    }
    return columns | {name: replace(columns[name], lists=True) for name in listing}


def _distinct(cells: pa.Array) -> pa.Array:
    trimmed = pc.utf8_trim_whitespace(cells)
    encoded = pc.dictionary_encode(pc.if_else(pc.equal(trimmed, ""), None, trimmed))
    return encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded


def _text_column(cells: pa.Array, mark: numerals.Decimal) -> Column:
    codes = cells.indices.fill_null(-1).to_numpy()
    if len(cells.dictionary) > limits.LEVELS and mark != "?":
        # Too many to be levels, so their spelling is dropped, unless it tells two cluster codes or ids apart.
        spelled = pc.any(pc.match_substring_regex(cells.dictionary, r"^(0\d|-?\d{16})\d*$")).as_py()
        numbers = np.array([np.nan]) if spelled else numerals.parse(cells.dictionary, mark)
        if not np.isnan(numbers).any() and len(np.unique(numbers)) == len(numbers):
            return Column(np.append(numbers, np.nan)[codes])
    return Column(Categories(codes, tuple(cells.dictionary.to_pylist())), decimal=mark)
