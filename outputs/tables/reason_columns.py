"""Reasons as table columns: the text for people, and beside it the codes for programs.

A reason is one or more remarks, each with a code and a text. In a table, the texts are joined by "; " in one column,
such as `reason`, and the codes are joined by spaces in another, such as `reason_codes`.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Texts
from surveyblend.estimators.reasons import Code, Reason, Reasons, Remark, reason_array
from surveyblend.outputs.tables.schema import codes_column

_CODES_BY_VALUE = {code.value: code for code in Code}


def texts_and_codes(reasons: Reasons) -> tuple[Texts, Texts]:
    """Return the column of texts and the column of codes. Both are empty where there is no reason."""
    listed = reasons.tolist()
    texts = ["" if reason is None else reason.text for reason in listed]
    codes = ["" if reason is None else " ".join(reason.codes) for reason in listed]
    return np.array(texts, dtype=object), np.array(codes, dtype=object)


def restored_reasons(texts: Iterable[str], codes: Iterable[str]) -> Reasons:
    """Return the reasons from which the two columns were written."""
    # A long table has few distinct reasons, so each is built once.
    return reason_array(map(cache(restored_reason), texts, codes))


def restored_reason(text: str, codes: str) -> Reason | None:
    """Return the reason from which one row's text and codes were written; None if the row has none."""
    if not codes:
        return None
    # A later version may have written a code that this one does not know.
    listed_codes = [_CODES_BY_VALUE.get(code, Code.UNCODED) for code in codes.split()]
    # A remark's own text may hold a semicolon, so the last remark takes all that is left.
    texts = text.split("; ", len(listed_codes) - 1)
    return Reason(tuple(map(Remark, listed_codes, texts)))


def rows_with_code(table: pd.DataFrame, code: Code, column: str = "reason") -> pd.Series:
    """Return whether each row has this code among those of its `column`."""
    return table[codes_column(column)].map(lambda codes: code in codes.split()).astype(bool)
