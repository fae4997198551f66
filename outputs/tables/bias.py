"""The table of Sample B's estimated bias."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.outputs.tables.estimates import as_frame

_TYPES: dict[str, type] = {"outcome": object, "grouping": object, "family": object, "domains": int}
_TYPES |= dict.fromkeys(("estimate", "se", "ci_low", "ci_high", "spread", "spread_low", "spread_high"), float)
_TYPES["question"] = object


def bias_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return as_frame({name: np.array([row.get(name, np.nan) for row in rows], _TYPES[name]) for name in _TYPES}, _TYPES)
