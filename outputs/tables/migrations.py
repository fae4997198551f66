"""Gives what older runs wrote the columns and keys that it lacks, as it is read. The archive itself never changes.

Runs by 0.3.0 and earlier have no columns `question` and `source`, no codes beside their reasons, and no codes in their
findings.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import pandas as pd

from surveyblend.outputs.tables import old_wording
from surveyblend.outputs.tables.outcome_names import DeclaredOutcomes
from surveyblend.outputs.tables.schema import TableDeclaration


def migrated_table(declaration: TableDeclaration, table: pd.DataFrame, study: Mapping[str, Any]) -> pd.DataFrame:
    """Return the table with its `question` and its columns of codes. `study` is the run's, from its manifest."""
    added = {}
    if "question" in declaration.columns and "question" not in table:
        added["question"] = table["outcome"].map(cache(DeclaredOutcomes(study["outcomes"]).question_of))

    if "source" in declaration.columns and "source" not in table:
        added["source"] = pd.Series("", index=table.index)

    # A long table has few distinct reasons, so each is read once.
    codes_of = cache(partial(old_wording.codes_of_reason, of_difference="minus" in declaration.columns))
    for reason_column, codes_column in declaration.codes_columns.items():
        if reason_column in table and codes_column not in table:
            added[codes_column] = table[reason_column].map(codes_of)

    return table.assign(**{name: values.astype("str") for name, values in added.items()})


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
