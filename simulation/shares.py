"""Ratios of two totals over a simulation's replicates, such as intervals that covered over intervals given.

Each comes with its Monte Carlo standard error (`_mcse`), which says how far it would move with another seed.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def pooled_share(name: str, numerators: ArrayLike, denominators: ArrayLike) -> dict[str, float]:
    """Return the ratio of the two totals as `name`, and its Monte Carlo error as `name_mcse`.

    Give one numerator and one denominator for each replicate, since replicates are independent and the cells within
    one are not. Both results are NaN if there are fewer than two replicates, or the denominators total 0.
    """
    numerators = np.asarray(numerators, dtype=float)
    denominators = np.asarray(denominators, dtype=float)
    replicates = len(numerators)
    if not denominators.sum() or replicates < 2:
        return {name: np.nan, f"{name}_mcse": np.nan}

    share = numerators.sum() / denominators.sum()
    # This is the linearised standard error of a ratio.
    residuals = numerators - share * denominators
    mcse = residuals.std(ddof=1) * np.sqrt(replicates) / abs(denominators.sum())
    return {name: share, f"{name}_mcse": mcse}


def mean_over_replicates(name: str, values: ArrayLike) -> dict[str, float]:
    """Return the mean of one value a replicate as `name`, and its Monte Carlo error as `name_mcse`."""
    return pooled_share(name, values, np.ones(np.shape(values)))


def root_of_pooled_share(name: str, numerators: ArrayLike, denominators: ArrayLike) -> dict[str, float]:
    """Return the square root of a `pooled_share`, such as a root mean squared error, with its Monte Carlo error."""
    squared = pooled_share("square", numerators, denominators)
    root = squared["square"] ** 0.5
    return {name: root, f"{name}_mcse": squared["square_mcse"] / 2 / root}  # by the delta method
