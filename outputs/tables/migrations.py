"""Gives what older runs wrote the columns and keys that it lacks, as it is read. The archive itself never changes.

Runs by 0.3.0 and earlier have no columns `question`, `source`, `measure` and `standardised`. They also have no codes
beside their reasons, and none in their findings.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import pandas as pd

from surveyblend.outputs.tables import old_wording
from surveyblend.outputs.tables.outcome_names import DeclaredOutcomes
from surveyblend.outputs.tables.schema import TableDeclaration

_VALUES_IN_OLDER_RUNS: dict[str, str | bool] = {"source": "", "measure": "difference", "standardised": False}


def migrated_table(declaration: TableDeclaration, table: pd.DataFrame, study: Mapping[str, Any]) -> pd.DataFrame:
    """Return the table with its `question` and its columns of codes. `study` is the run's, from its manifest."""
    added = {}
    if "question" in declaration.columns and "question" not in table:
        added["question"] = table["outcome"].map(cache(DeclaredOutcomes(study["outcomes"]).question_of))

    for name, value in _VALUES_IN_OLDER_RUNS.items():
        if name in declaration.columns and name not in table:
            added[name] = pd.Series(value, index=table.index)

    # A long table has few distinct reasons, so each is read once.
    codes_of = cache(partial(old_wording.codes_of_reason, of_difference="minus" in declaration.columns))
    for reason_column, codes_column in declaration.codes_columns.items():
        if reason_column in table and codes_column not in table:
            added[codes_column] = table[reason_column].map(codes_of)

    typed = {name: values if values.dtype == bool else values.astype("str") for name, values in added.items()}
    return table.assign(**typed)


def migrated_finding(finding: Mapping[str, str]) -> dict[str, str]:
    """Return a finding from a manifest, with a `code` and a `subject`.

    Of the findings that were written without a code, only the one that a rerun acts on is recognised: that the samples
    disagree in the whole population. The others are `uncoded`.
    """
    if "code" in finding:
        return dict(finding)
    if match := old_wording.DISAGREEMENT_WARNING.match(finding["message"]):
        return {**finding, "code": "samples_disagree_overall", "subject": match["subject"]}
    return {**finding, "code": "uncoded", "subject": ""}
