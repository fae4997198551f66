"""Tells a person's id from a placeholder: a value such as 9999999 or "none", given to everyone who has no id."""

from __future__ import annotations

import re

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.inputs.values.categories import Categories

_PLACEHOLDER = re.compile(r"9{2,}[6-9]|8{3,}|7{3,}|0+|-\d+|\D*", re.IGNORECASE)  # or any text with no digit
_ROWS_OF_A_PLACEHOLDER = 3  # at least, since 999 may also be the id of a person who answered twice


def has_placeholder(ids: Categories) -> Bools:
    """Return which rows hold a value that is spelled like a placeholder, and is far commoner than an id."""
    counts = ids.counts()
    if not counts.any():
        return np.zeros(len(ids), dtype=bool)

    is_placeholder = (counts >= _ROWS_OF_A_PLACEHOLDER) & (counts > 2 * np.median(counts[counts > 0]))
    for position in np.flatnonzero(is_placeholder):
        is_placeholder[position] = bool(_PLACEHOLDER.fullmatch(ids.levels[position]))
    return ids.where(is_placeholder)
