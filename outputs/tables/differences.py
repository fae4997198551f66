"""Builds the table of differences between domains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from surveyblend.outputs.tables.declarations import DIFFERENCES
from surveyblend.outputs.tables.frames import frame_from_rows


def differences_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return a table with the columns of `differences`, which `changes` has too."""
    return frame_from_rows(DIFFERENCES, rows)
