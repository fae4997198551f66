"""Judges whether codes without labels mean what they do in another file, by how many people hold each.

*Bare* codes are those of a column that has no labels, or none in common with the other file's. If two files ask like
people one question, their shares of each code are alike, and unlike the shares in reverse. That is evidence and never
proof, so it decides only what the user is told.

The *distance* between two sets of shares is the part of one that would have to move to give the other.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, xlogy

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.codebooks import Codebook

_FALSE_ALARMS = 0.001
_DECISIVE_DEVIANCE = 2 * np.log(1 / _FALSE_ALARMS)  # one reading is then 1,000 times as likely as the other
_ORDINARY_DISTANCE = 0.1  # real change or selection may move the shares this far
_MOST_POINTS = 101  # of a scale, as from 0 to 100


class Coding(Enum):
    """What the shares suggest of the bare codes."""

    SAME = auto()
    REVERSED = auto()
    SHIFTED = auto()
    UNCLEAR = auto()


class _Fit(NamedTuple):
    """How far two files' counts of the codes are from having the same shares."""

    distance: float
    deviance: float

    def is_clearly_better_than(self, other: _Fit) -> bool:
        return other.deviance - self.deviance > _DECISIVE_DEVIANCE and other.distance > 2 * self.distance


def labelled_points(codebook: Codebook) -> list[float]:
    """Return the codes from the lowest answer to the highest, in order; none if the labels do not span the column.

    So a question with every answer labelled has points, and so has a scale with only its ends labelled. An amount
    with a label or two has none.
    """
    if len(codebook.answers) < 2:
        return []
    lowest = min(codebook.answers.values())
    highest = max(codebook.answers.values())
    outside = {code for code in codebook.codes_in_use if not lowest <= code <= highest}
    if not all(codebook.may_mean_missing(code) for code in outside):
        return []

    points = (codebook.codes_in_use - outside) | set(codebook.answers.values())
    has_unlabelled_points = len(points) > len(codebook.answers)
    if has_unlabelled_points and highest - lowest < _MOST_POINTS:
        points |= set(np.arange(lowest, highest).tolist())  # those that nobody chose
    is_an_amount = has_unlabelled_points and len(points) > _MOST_POINTS
    return [] if is_an_amount else sorted(points)


def judge_coding(labelled: Codebook, bare: Codebook, least_gain: float = 0) -> Coding:
    """Return what the shares suggest of the bare codes. `labelled` must have `labelled_points`.

    They count as reversed only if reversing them shortens the distance by `least_gain`.
    """
    points = labelled_points(labelled)
    for beyond_one_end, other_end in ((points[0] - 1, points[-1]), (points[-1] + 1, points[0])):
        is_foreign = beyond_one_end in bare.codes_in_use and beyond_one_end not in labelled.labels
        if is_foreign and other_end not in bare.codes_in_use:
            return Coding.SHIFTED

    labelled_counts = _counts(labelled.numbers, points)
    bare_counts = _counts(bare.numbers, points)
    if not labelled_counts.any() or not bare_counts.any():
        return Coding.UNCLEAR

    as_coded = _fit(labelled_counts, bare_counts)
    in_reverse = _fit(labelled_counts, bare_counts[::-1])
    if in_reverse.is_clearly_better_than(as_coded) and as_coded.distance - in_reverse.distance > least_gain:
        return Coding.REVERSED

    are_alike = as_coded.distance < _ORDINARY_DISTANCE or as_coded.deviance < chdtri(len(points) - 1, _FALSE_ALARMS)
    return Coding.SAME if are_alike and as_coded.is_clearly_better_than(in_reverse) else Coding.UNCLEAR


def _counts(numbers: Floats, points: list[float]) -> Floats:
    on_a_point = numbers[np.isin(numbers, points)]
    return np.bincount(np.searchsorted(points, on_a_point), minlength=len(points)).astype(float)


def _fit(first_counts: Floats, second_counts: Floats) -> _Fit:
    counts = np.array([first_counts, second_counts])
    shares = counts / counts.sum(axis=1, keepdims=True)
    pooled_shares = counts.sum(axis=0) / counts.sum()

    deviance = 2 * (xlogy(counts, shares) - xlogy(counts, pooled_shares)).sum()
    return _Fit(distance=float(np.abs(shares[0] - shares[1]).sum() / 2), deviance=float(deviance))
