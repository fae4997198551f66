"""Gives each row a fingerprint: a 64-bit hash of its values.

Equal rows have equal fingerprints, so they can be counted quickly. Sorting by fingerprint also puts rows in an order
that does not depend on the file's.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from surveyblend.estimators.numerics.arrays import Floats, take
from surveyblend.inputs.samples import Sample
from surveyblend.inputs.values.categories import Categories, Values

Fingerprints = NDArray[np.uint64]

_GOLDEN_RATIO_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing
_HALF_THE_BITS = np.uint64(32)


def fingerprints(sample: Sample, further_columns: Sequence[Floats], seed: int = 0) -> Fingerprints:
    """Return a hash of each row in use, from its variables and `further_columns`, which span the whole file."""
    in_use = sample.in_use
    columns = [variable.values for variable in in_use.variables.values()]
    columns += [take(values, in_use.rows) for values in further_columns]

    hashes = np.full(len(in_use.rows), seed, dtype=np.uint64)
    for values in columns:
        hashes ^= as_bits(values)
        scramble(hashes)
    return hashes


def with_column(hashes: Fingerprints, values: Values) -> Fingerprints:
    """Return new hashes, which also depend on one more column."""
    extended = hashes.copy()
    scramble(extended)
    extended ^= as_bits(values)
    scramble(extended)
    return extended


def scramble(hashes: Fingerprints) -> None:
    """Mix the bits of each hash in place, so that similar values end up far apart."""
    hashes *= _GOLDEN_RATIO_MULTIPLIER
    hashes ^= hashes >> _HALF_THE_BITS


def as_bits(values: Values) -> Fingerprints:
    """Return a whole number for each row, which is equal just where the values are equal or both missing."""
    if isinstance(values, Categories):
        return values.codes.astype(np.uint64)
    # Zero and NaN each have several bit patterns. Adding 0.0 turns −0.0 into 0.0, and fmax turns any NaN into −∞.
    return np.fmax(values + 0.0, -np.inf).view(np.uint64)
