"""Builds a declared table as a DataFrame, from the estimators' arrays or from rows, and takes one apart again.

The estimators hold a table as a dict of arrays, in which a reason is an object. A DataFrame holds each reason as two
columns: its text, and its codes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Table
from surveyblend.outputs.tables.reason_columns import restored_reasons, texts_and_codes
from surveyblend.outputs.tables.schema import Column, TableDeclaration, codes_column

_ARRAY_TYPES = {Column.TEXT: object, Column.REASON: object, Column.NUMBER: float, Column.COUNT: int, Column.FLAG: bool}


def frame_from_arrays(declaration: TableDeclaration, arrays: Table) -> pd.DataFrame:
    """Return those of the declared columns that `arrays` has, in the declared order, and then the columns of codes."""
    columns = {name: arrays[name] for name in declaration.columns if name in arrays}

    for name, name_of_codes in declaration.codes_columns.items():
        if name in columns:
            columns[name], columns[name_of_codes] = texts_and_codes(columns[name])

    # Text gets its type here, because pandas cannot infer the type of an empty column.
    typed = {name: pd.array(values, "str") if values.dtype == object else values for name, values in columns.items()}
    return pd.DataFrame(typed)


def frame_from_rows(declaration: TableDeclaration, rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return a table with every declared column. A number or a text that a row lacks is missing."""
    return _built_from_rows(declaration, rows) if rows else _empty_frame(declaration).copy()


@cache
def _empty_frame(declaration: TableDeclaration) -> pd.DataFrame:
    """Most studies leave several tables empty, and building those would be a good part of a small study's time."""
    return _built_from_rows(declaration, [])


def _built_from_rows(declaration: TableDeclaration, rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    arrays: Table = {}
    for name, column in declaration.columns.items():
        absent = None if column is Column.REASON else np.nan
        arrays[name] = np.array([row.get(name, absent) for row in rows], dtype=_ARRAY_TYPES[column])
    return frame_from_arrays(declaration, arrays)


def as_arrays(frame: pd.DataFrame) -> Table:
    """Return the table's columns, with each column of texts and its codes joined into reasons again."""
    arrays = {name: frame[name].to_numpy() for name in frame}
    for name in frame:
        if codes_column(name) in arrays:
            codes = arrays.pop(codes_column(name))
            arrays[name] = restored_reasons(arrays[name], codes)
    return arrays
