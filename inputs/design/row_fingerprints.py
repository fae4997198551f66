"""Each row as one number, so that equal rows can be found, and rows can be put in an order that is not the file's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from surveyblend.estimators.numerics.arrays import Floats, take
from surveyblend.inputs.samples import Sample
from surveyblend.inputs.values.categories import Categories

Keys = NDArray[np.uint64]


def fingerprints(sample: Sample, others: Sequence[Floats], seed: int = 0) -> Keys:
    """For the rows in use, from their variables and from `others`, which run over the whole file."""
    used = sample.in_use
    keys = np.full(len(used.rows), seed, dtype=np.uint64)
    for values in (*(each.values for each in used.variables.values()), *(take(y, used.rows) for y in others)):
        keys ^= values.codes.astype(np.uint64) if isinstance(values, Categories) else _bits(values)
        mix(keys)
    return keys


def mix(keys: Keys) -> None:
    keys *= np.uint64(0x9E3779B97F4A7C15)
    keys ^= keys >> np.uint64(32)


def _bits(values: Floats) -> Keys:
    return np.fmax(values + 0.0, -np.inf).view(np.uint64)  # one spelling each for zero and for missing
