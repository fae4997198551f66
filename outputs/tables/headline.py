"""The headline and totals tables."""

from __future__ import annotations

import pandas as pd

from surveyblend.estimators.numerics.arrays import Table
from surveyblend.outputs.tables.estimates import BOOTSTRAP, CELL, LEADING, as_frame

_HEADLINE = (
    *LEADING,
    "disagreement_p",
    "reliability",
    "family",
    *BOOTSTRAP,
    "caution",
    "disputed",
    "grouping",
    "wave",
    "computed_by",
    "question",
)
_TOTALS = (
    *(*CELL, "estimator", "size", "estimate", "se", "ci_low", "ci_high", "df"),
    *("status", "reason", "reliability", "caution", "share", "question"),
)


def headline_table(headline: Table) -> pd.DataFrame:
    return as_frame(headline, _HEADLINE)


def totals_table(totals: Table) -> pd.DataFrame:
    return as_frame(totals, _TOTALS)
