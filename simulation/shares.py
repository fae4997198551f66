"""A ratio of two totals over replicates, with its Monte Carlo error."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def pooled_share(name: str, numerators: ArrayLike, denominators: ArrayLike) -> dict[str, float]:
    """One pair a replicate: the cells within one are not independent."""
    top, bottom = np.asarray(numerators, dtype=float), np.asarray(denominators, dtype=float)
    if not bottom.sum() or len(top) < 2:
        return {name: np.nan, f"{name}_mcse": np.nan}
    share = top.sum() / bottom.sum()
    return {name: share, f"{name}_mcse": (top - share * bottom).std(ddof=1) * np.sqrt(len(top)) / abs(bottom.sum())}
