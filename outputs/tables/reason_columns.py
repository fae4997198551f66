"""Reasons as table columns: the text for people, and beside it the codes for programs, with spaces between them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Texts
from surveyblend.estimators.reasons import Code, Reason, Reasons, Remark, reason_array

CODES_COLUMN = {"reason": "reason_codes", "objection": "objection_codes", "caution": "caution_codes"}


def texts_and_codes(reasons: Reasons) -> tuple[Texts, Texts]:
    """Return the column of texts and the column of codes. Both are empty where there is no reason."""
    listed = reasons.tolist()
    texts = ["" if reason is None else reason.text for reason in listed]
    codes = ["" if reason is None else " ".join(reason.codes) for reason in listed]
    return np.array(texts, dtype=object), np.array(codes, dtype=object)


def restored_reasons(texts: Iterable[str], codes: Iterable[str]) -> Reasons:
    """Return the reasons from which the two columns were written."""
    return reason_array(map(cache(_restored), texts, codes))


def rows_with_code(table: pd.DataFrame, code: Code, column: str = "reason") -> pd.Series:
    """Return whether each row has this code among those of its `column`."""
    return table[CODES_COLUMN[column]].map(lambda codes: code in codes.split()).astype(bool)


def _restored(text: str, codes: str) -> Reason | None:
    if not codes:
        return None
    listed_codes = [Code(code) for code in codes.split()]
    # A remark's own text may hold a semicolon, so the last remark takes all that is left.
    texts = text.split("; ", len(listed_codes) - 1)
    return Reason(tuple(map(Remark, listed_codes, texts)))
