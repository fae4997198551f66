"""Builds the table of Sample B's estimated bias."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from surveyblend.outputs.tables.declarations import BIAS
from surveyblend.outputs.tables.frames import frame_from_rows


def bias_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return the `bias` table."""
    return frame_from_rows(BIAS, rows)
