"""Builds the tables of headlines and of totals."""

from __future__ import annotations

import pandas as pd

from surveyblend.estimators.numerics.arrays import Table
from surveyblend.outputs.tables.declarations import HEADLINE, TOTALS
from surveyblend.outputs.tables.frames import frame_from_arrays


def headline_table(headline: Table) -> pd.DataFrame:
    """Return the `headline` table, from the estimators' arrays."""
    return frame_from_arrays(HEADLINE, headline)


def totals_table(totals: Table) -> pd.DataFrame:
    """Return the `totals` table, from the estimators' arrays."""
    return frame_from_arrays(TOTALS, totals)
