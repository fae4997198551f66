"""Lines up two rating scales, such as 1 "Very poor" to 5 "Very good", whose codes may be reversed or shifted.

A scale is a run of whole numbers, called points, of which at least the two ends have labels. Its figure is the mean
point. Sample B's points are brought to Sample A's, by the labels where both have them.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.likeness import likeness_of_labels
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.special_values import says_no_answer
from surveyblend.inputs.drafting.words import bare_label, is_bare_number
from surveyblend.inputs.values.categories import level_key

_FEWEST_POINTS = 3
_MOST_POINTS = 101
_UNCHOSEN_POINTS = 2  # that may lie between a labelled end and the nearest answer that somebody gave
_CLEAR_LEAD = 0.4  # in the likeness of the two ends' labels, summed, of one direction over the other
_ALIKE = 0.6  # the likeness that at least one end must reach
# The distance between two distributions is the share of one that would have to move, to give the other.
_CLEARLY_NEARER = 0.15


class Scale(NamedTuple):
    """A scale's ends, and their labels."""

    lowest: int
    highest: int
    lowest_label: str = ""
    highest_label: str = ""


class Alignment(NamedTuple):
    """How Sample B's points become Sample A's: a point x becomes `offset - x` if reversed, and else `x + offset`."""

    is_reversed: bool = False
    offset: int = 0
    doubt: str = ""


def scale_of(profile: Profile) -> Scale | None:
    """Return the column's scale; None if it is no run of whole numbers with a label at each end."""
    points = [level.number for level in profile.levels if level.number is not None and level.number % 1 == 0]
    if len(points) < len(profile.levels) or len(points) < 2 or profile.special_values:
        return None

    labels = _labels_of_points(profile)
    near = [point for point in labels if min(points) - _UNCHOSEN_POINTS <= point <= max(points) + _UNCHOSEN_POINTS]
    lowest = int(min(*points, *near))
    highest = int(max(*points, *near))
    if lowest not in labels or highest not in labels or not _FEWEST_POINTS <= highest - lowest + 1 <= _MOST_POINTS:
        return None
    return Scale(lowest, highest, labels[lowest], labels[highest])


def _labels_of_points(profile: Profile) -> dict[int, str]:
    """Return the words of each point that has any. A file may also label a point that nobody chose."""
    texts = {int(level.number): level.text for level in profile.levels if level.number is not None}
    if not profile.numbers_are_labels:
        missing_keys = {level_key(level.code) for level in profile.missing}
        for key, label in profile.column.labels.items():
            if re.fullmatch(r"-?\d+", key) and key not in missing_keys and not says_no_answer(label):
                texts.setdefault(int(key), label)
    # A label may repeat its point, as "No interest 0" does.
    return {
        point: re.sub(rf"^{point}\b|\b{point}$", "", bare_label(text))
        for point, text in texts.items()
        if not is_bare_number(text)
    }


def align_scales(a: Profile, b: Profile) -> Alignment | None:
    """Return how B's points become A's; None unless one column is a scale, and the other a scale or bare points."""
    scale_a = scale_of(a)
    scale_b = scale_of(b)
    if scale_a and scale_b:
        return _align_by_labels(scale_a, scale_b)

    scale = scale_a or scale_b
    labelled, bare = (a, b) if scale_a else (b, a)
    if scale is None or labelled.is_worded or bare.quantiles is None:
        return None
    if not scale.lowest <= bare.quantiles.minimum <= bare.quantiles.maximum <= scale.highest:
        return Alignment(doubt="the scales have other points, and only one labels its ends")
    if lead_of_same_direction(a, b) < _CLEARLY_NEARER:
        return Alignment(doubt="only one labels the ends of its scale, so the other may run in reverse")
    return Alignment()


def _align_by_labels(a: Scale, b: Scale) -> Alignment:
    if a.highest - a.lowest != b.highest - b.lowest:
        return Alignment(doubt=f"one scale runs from {a.lowest} to {a.highest}, and one from {b.lowest} to {b.highest}")

    same = [likeness_of_labels(a.lowest_label, b.lowest_label), likeness_of_labels(a.highest_label, b.highest_label)]
    crossed = [likeness_of_labels(a.lowest_label, b.highest_label), likeness_of_labels(a.highest_label, b.lowest_label)]
    if sum(same) - sum(crossed) >= _CLEAR_LEAD and max(same) >= _ALIKE:
        return Alignment(offset=a.lowest - b.lowest)
    if sum(crossed) - sum(same) >= _CLEAR_LEAD and max(crossed) >= _ALIKE:
        return Alignment(is_reversed=True, offset=a.lowest + b.highest)
    ends = f"A's runs from {a.lowest_label} to {a.highest_label}, and B's from {b.lowest_label} to {b.highest_label}"
    return Alignment(offset=a.lowest - b.lowest, doubt=f"the scales may run in opposite directions: {ends}")


def seem_reversed(a: Profile, b: Profile) -> bool:
    """Return whether two columns of bare points would clearly agree better if one were reversed."""
    return len(a.levels) >= _FEWEST_POINTS and lead_of_same_direction(a, b) < -_CLEARLY_NEARER


def lead_of_same_direction(a: Profile, b: Profile) -> float:
    """Return how much nearer the two distributions are as they stand than with one of them reversed."""
    points = sorted({level.number for level in (*a.levels, *b.levels) if level.number is not None})
    if not a.levels or not b.levels:
        return 0.0
    shares_a = _shares(a, points)
    shares_b = _shares(b, points)
    distance_as_they_stand = np.abs(shares_a - shares_b).sum() / 2
    distance_if_reversed = np.abs(shares_a - shares_b[::-1]).sum() / 2
    return float(distance_if_reversed - distance_as_they_stand)


def _shares(profile: Profile, points: list[float]) -> Floats:
    rows_by_point = {level.number: level.rows for level in profile.levels}
    return np.array([rows_by_point.get(point, 0) / profile.answered for point in points])
