"""The table of differences between domains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.estimators.inference.differences import NUMBERS
from surveyblend.outputs.tables.estimates import as_frame

_TYPES: dict[str, type] = dict.fromkeys(("outcome", "domain", "minus", "estimator", "minus_estimator"), object)
_TYPES |= dict.fromkeys(NUMBERS, float) | {"status": object, "reason": object, "p_adjusted": float, "question": object}


def differences_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return as_frame({name: np.array([row.get(name, np.nan) for row in rows], _TYPES[name]) for name in _TYPES}, _TYPES)
