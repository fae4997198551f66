"""Makes artifacts: the summary tables that Prefect's UI shows beside a run.

Prefect keeps the artifacts that have one key as versions of each other, so each study gets a key of its own.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence

import pandas as pd
from prefect.artifacts import create_table_artifact

from surveyblend.errors import Finding
from surveyblend.inputs.validation_rules import Verdict
from surveyblend.outputs.digests import sha256
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.text import records

_MOST_ROWS = 1000
_LONGEST_SLUG = 60
_HASH_DIGITS = 8
_SHOWN_COLUMNS = ["outcome", "domain", "estimator", "estimate", "ci_low", "ci_high", "status", "reliability", "reason"]


def slug(name: str) -> str:
    """Return the name in the characters that Prefect allows in a key: lower-case letters, digits and hyphens."""
    hyphenated = re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")
    return hyphenated[:_LONGEST_SLUG] or "study"


def distinct_slug(name: str, location: str) -> str:
    """Return the slug of a study's name, followed by a short hash of the study file's location.

    The hash is needed because two studies can have one name, and two names one slug.
    """
    location_hash = sha256(os.fsencode(location))
    return f"{slug(name)}-{location_hash[:_HASH_DIGITS]}"


def show_validation(study_key: str, verdicts: Sequence[Verdict], findings: Sequence[Finding]) -> None:
    """Publish how many validation rules were met, and each finding's message without the values that it quotes."""
    rows = []
    if verdicts:
        passed = sum(verdict.passed for verdict in verdicts)
        rows.append({"kind": "expectations", "detail": f"{passed} of {len(verdicts)} expectations met"})
    for finding in findings:
        rows.append({"kind": finding.severity, "detail": finding.message})
    create_table_artifact(rows[:_MOST_ROWS], key=f"{study_key}-validation", description="Validation summary")


def show_headline(study_key: str, run_id: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """Publish the headline table, with the cells blank that an export would leave blank."""
    headline = withhold(tables, suppressed=True)["headline"]
    extent = f"first {_MOST_ROWS} rows" if len(headline) > _MOST_ROWS else "table"
    create_table_artifact(
        records(headline[_SHOWN_COLUMNS].head(_MOST_ROWS)),
        key=f"{study_key}-headline",
        description=f"Headline {extent} of run {run_id}. Suppressed cells are blank.",
    )
