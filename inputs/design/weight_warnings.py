"""Weights of Sample A that can be used, but may not be what the study takes them for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.samples import Samples

_LARGE_SHARE = 0.2  # of the population in Sample B, which takes a tenth off its standard error


def weight_doubts(samples: Samples, place: str, weights: Floats, rows_b: int) -> Iterator[Finding]:
    """`weights` are those that stand for the population, after any rescaling."""
    d = np.sort(weights)
    if samples.population_size is None and (share := rows_b / d.sum()) > _LARGE_SHARE:
        yield Finding(
            "warning",
            f"{place}: the weights total {d.sum():,.0f}, so Sample B counts as {share:.0%} of the population, which "
            "narrows the intervals. If that is right, give population_size. If not, give it with "
            "probability.rescale_weights = true.",
        )
    if len(d) >= 40:
        inner = d[len(d) // 20 - 1 : len(d) - len(d) // 20 + 1]
        gaps = inner[1:] / inner[:-1]
        # Units taken for certain have a weight of about 1, far from the others and rightly so.
        if (gaps > np.where(inner[:-1] > 2, 80, 5000)).any():
            message = f"{place}: the weights fall into groups that are {gaps.max():,.0f} times apart."
            yield Finding("warning", f"{message} Are parts of the file in other units? Check probability.weight.")
        elif d[-1] > max(0.2, 20 / len(d)) * d.sum():
            yield Finding(
                "warning", f"{place}: one row holds {d[-1] / d.sum():.0%} of the total of probability.weight."
            )
    if (share := inflated_share(samples)) is not None:
        yield Finding(
            "warning",
            f"keep leaves {share:.0%} of Sample A's weight, and rescale_weights scales that up to population_size. "
            "It must count only the people that keep leaves: if it counts everyone, every total is too large.",
        )


def inflated_share(samples: Samples) -> float | None:
    """The part of the weights that `keep` leaves, if rescaling may have blown it up to the whole population."""
    study = samples.plan.study
    if (
        not study.keep
        or study.population
        or not study.probability.rescale_weights
        or 0.95 < samples.rescaling.mean() < 1.05
    ):
        return None
    weights = samples.design.numbers[study.probability.weight]
    return share if (share := float(weights[samples.a.kept].sum() / weights.sum())) < 0.95 else None
