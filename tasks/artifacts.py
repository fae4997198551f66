"""The summaries that Prefect's UI shows beside a run."""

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


def slug(name: str) -> str:
    """The characters that Prefect allows in a key."""
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "study"


def distinct_slug(name: str, location: str) -> str:
    """Two studies can have one name, and two names one slug."""
    return f"{slug(name)}-{sha256(os.fsencode(location))[:8]}"


def show_validation(key: str, verdicts: Sequence[Verdict], findings: Sequence[Finding]) -> None:
    met = f"{sum(verdict.passed for verdict in verdicts)} of {len(verdicts)} expectations met"
    rows = [{"kind": "expectations", "detail": met}] if verdicts else []
    rows += [{"kind": finding.severity, "detail": finding.message} for finding in findings]
    create_table_artifact(rows[:_MOST_ROWS], key=f"{key}-validation", description="Validation summary")


def show_headline(key: str, run_id: str, tables: Mapping[str, pd.DataFrame]) -> None:
    headline = withhold(tables, suppressed=True)["headline"]
    columns = ["outcome", "domain", "estimator", "estimate", "ci_low", "ci_high", "status", "reliability", "reason"]
    shown = f"first {_MOST_ROWS} rows" if len(headline) > _MOST_ROWS else "table"
    create_table_artifact(
        records(headline[columns].head(_MOST_ROWS)),
        key=f"{key}-headline",
        description=f"Headline {shown} of run {run_id}. Suppressed cells are blank.",
    )
