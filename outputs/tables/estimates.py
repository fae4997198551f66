"""Builds the table of every estimator in every cell."""

from __future__ import annotations

import pandas as pd

from surveyblend.estimators.numerics.arrays import Table
from surveyblend.outputs.tables.declarations import ESTIMATES
from surveyblend.outputs.tables.frames import as_arrays, frame_from_arrays
from surveyblend.outputs.tables.schema import CELL

__all__ = ["CELL", "as_arrays", "estimates_table"]


def estimates_table(estimates: Table) -> pd.DataFrame:
    """Return the `estimates` table, from the estimators' arrays."""
    return frame_from_arrays(ESTIMATES, estimates)
