"""Warns of weights in Sample A that can be used, but may not be what the study takes them for.

The weights must total the target population: the people that the study's `keep` condition leaves.
`probability.rescale_weights` multiplies them by a constant, so that they total `population_size`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.design.weight_scales import LARGEST_CERTAINTY_WEIGHT, two_scale_findings
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.column_lists import combined_name

_LARGE_SAMPLING_FRACTION = 0.2  # of the population in Sample B, which takes a tenth off its standard error

_FEWEST_WEIGHTS = 40  # for their distribution to be judged
_ROWS_PER_TAIL_ROW = 20  # the lowest and highest twentieth of the weights may be far from the rest
_WIDEST_GAP = 80  # as the ratio of a weight to the next smaller one
# Units taken for certain have a weight of about 1, far from the others and rightly so.
_WIDEST_GAP_ABOVE_CERTAINTY = 5000

# One row dominates if it holds over this share of the total, and also over this multiple of the mean weight.
_DOMINANT_SHARE = 0.2
_DOMINANT_MULTIPLE = 20


def weight_doubts(samples: Samples, place: str, weights: Floats, rows_b: int) -> Iterator[Finding]:
    """Yield the warnings about `weights`, which are those that stand for the population, after any rescaling.

    `place` names their column and file. `rows_b` is the number of Sample B's rows.
    """
    weight_name = combined_name(samples.plan.study.probability.weight)
    sorted_weights = np.sort(weights)

    # Weights that total too little make Sample B look like much of the population, and so look too precise.
    total = sorted_weights.sum()
    if samples.population_size is None and rows_b / total > _LARGE_SAMPLING_FRACTION:
        message = (
            f"{place}: the weights total {total:,.0f}, so Sample B counts as {rows_b / total:.0%} of the population, "
            "which narrows the intervals. If that is right, give population_size. If not, give it with "
            "probability.rescale_weights = true."
        )
        yield Finding("warning", message, code="large_sampling_fraction", subject=weight_name)

    scale_findings = two_scale_findings(samples, place)
    yield from scale_findings
    if not scale_findings and len(sorted_weights) >= _FEWEST_WEIGHTS:
        yield from _distribution_doubts(sorted_weights, place, weight_name)

    kept_share = inflated_share(samples)
    if kept_share is not None:
        message = (
            f"keep leaves {kept_share:.0%} of Sample A's weight, and rescale_weights scales that up to "
            "population_size. It must count only the people that keep leaves: if it counts everyone, every total is "
            "too large."
        )
        yield Finding("warning", message, code="weights_rescaled_after_keep")


def _distribution_doubts(sorted_weights: Floats, place: str, weight_name: str) -> Iterator[Finding]:
    """Yield a warning if the weights fall into far-apart groups, or else if one row dominates their total.

    Real weights vary smoothly away from their tails. A wide gap there suggests that parts of the file are in
    different units, such as people and thousands of people, even if each part is a stratum.
    """
    count = len(sorted_weights)
    tail = count // _ROWS_PER_TAIL_ROW
    central_weights = sorted_weights[tail - 1 : count - tail + 1]
    below_gap = central_weights[:-1]
    gaps = central_weights[1:] / below_gap
    allowed_gaps = np.where(below_gap > LARGEST_CERTAINTY_WEIGHT, _WIDEST_GAP, _WIDEST_GAP_ABOVE_CERTAINTY)

    largest = sorted_weights[-1]
    total = sorted_weights.sum()
    if (gaps > allowed_gaps).any():
        message = (
            f"{place}: the weights fall into groups that are {gaps.max():,.0f} times apart. "
            "Are parts of the file in other units? Check probability.weight."
        )
        yield Finding("warning", message, code="weights_far_apart", subject=weight_name)
    elif largest > max(_DOMINANT_SHARE, _DOMINANT_MULTIPLE / count) * total:
        message = f"{place}: one row holds {largest / total:.0%} of the total of probability.weight."
        yield Finding("warning", message, code="dominant_weight", subject=weight_name)


def inflated_share(samples: Samples) -> float | None:
    """Return the share of the weights that `keep` leaves, if rescaling may have blown it up to the whole population.

    That happens when `population_size` counts everyone, and not only those whom `keep` leaves. Return None if nothing
    suggests it: a population table gives the size, or the rescaling or the part left out is within 5%.
    """
    study = samples.plan.study
    if not study.keep or study.population or not study.probability.rescale_weights:
        return None
    if 0.95 < samples.rescaling.mean() < 1.05:
        return None

    weights = samples.design.weights
    kept_share = float(weights[samples.a.kept].sum() / weights.sum())
    return kept_share if kept_share < 0.95 else None
