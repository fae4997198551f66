"""Gives the tables of older runs the columns that they lack. The archive itself is never changed."""

from __future__ import annotations

from functools import cache

import pandas as pd

from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.reason_columns import CODES_COLUMN

# How each remark began in 0.3.0 and earlier, which wrote no codes. These stay as they are when a text is reworded.
_OLD_TEXTS = {
    "the outcome is missing in all of the domain's rows of Sample A": Code.NO_ANSWERS_IN_A,
    "the domain's answers in Sample A come from one row or cluster": Code.TOO_FEW_ANSWERS_IN_A,
    "its variance is zero": Code.ZERO_VARIANCE,
    "no cases": Code.NO_CASES,
    "only cases": Code.ONLY_CASES,
    "the interval is for sampling error alone": Code.SAMPLING_ERROR_ALONE,
    "Sample B has far too few people with": Code.POOR_OVERLAP,
    "Sample A has under 8 degrees of freedom": Code.FEW_DF_IN_A,
    "Sample B's clusters give under 8 degrees of freedom": Code.FEW_DF_IN_B,
    "the outcome is too skewed": Code.SKEWED,
}


def with_codes(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with a column of codes beside each column of reasons that has none."""
    added = {
        codes_column: table[column].map(cache(_codes_of_old_text)).astype("str")
        for column, codes_column in CODES_COLUMN.items()
        if column in table and codes_column not in table
    }
    return table.assign(**added)


def _codes_of_old_text(text: str) -> str:
    remarks = text.split("; ") if text else []
    return " ".join(map(_code_of_old_remark, remarks))


def _code_of_old_remark(remark: str) -> Code:
    return next((code for start, code in _OLD_TEXTS.items() if remark.startswith(start)), Code.UNCODED)
