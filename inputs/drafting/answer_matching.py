"""Compares the answers of one column of Sample A and one of Sample B, to see if they could be one question.

Answers in words are matched label by label, and their shares are then compared. Amounts are compared by their
quantiles. A level is one distinct value of a column. Whatever speaks against the two columns' being one question is
worded as a doubt, which the draft shows to the user.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.inputs.drafting.likeness import likeness_of_labels
from surveyblend.inputs.drafting.profiles import Level, Profile, Quantiles, total_rows
from surveyblend.inputs.outcomes.reading import YES_OR_NO
from surveyblend.inputs.values.categories import level_key

# Two labels, whose likeness runs from 0 to 1, are matched from the first of these, and weakly so below the second.
_ALIKE = 0.4
_CLEARLY_ALIKE = 0.6
_MOST_CODES = 12  # with more distinct numbers, a column holds amounts
# The overlap of two columns of amounts is the part of their joint range that both cover.
_OVERLAP_WITHOUT_DOUBT = 0.4
_OVERLAP_OF_ONE_QUESTION = 0.2


class _Tolerance(NamedTuple):
    """How far two columns may differ without raising a doubt."""

    unmatched: float  # the share of a sample's answers that have no partner
    distance: float  # the share of one sample's answers that would have to move, to give the other's distribution
    median_gap: float  # as a share of the wider of the two ranges from the 10th to the 90th percentile
    allows_weak_matches: bool  # even where some answer has no partner


# A panel is seldom further than this from a survey, except on background variables such as age or education.
_FOR_QUESTIONS = _Tolerance(unmatched=0.03, distance=0.35, median_gap=0.4, allows_weak_matches=False)
_FOR_BACKGROUND = _Tolerance(unmatched=0.06, distance=0.6, median_gap=0.7, allows_weak_matches=True)


class SharedAnswer(NamedTuple):
    """One answer that both columns have, as its levels in each. Two codes may have one label, hence the lists."""

    a: list[Level]
    b: list[Level]


@dataclass(frozen=True)
class Match:
    """What the answers of two columns say about their being one question."""

    answers: list[SharedAnswer]  # in Sample A's order; empty for amounts
    doubt: str = ""  # empty if the answers raise none
    is_comparable: bool = True  # whether the columns could be one question at all


def match_answers(a: Profile, b: Profile, *, is_background: bool = False, numbers_are_codes: bool = False) -> Match:
    """Return how the two columns' answers match.

    `is_background` allows the wider differences that a panel shows on background variables. `numbers_are_codes` says
    that bare numbers stand for categories, however many there are.
    """
    tolerance = _FOR_BACKGROUND if is_background else _FOR_QUESTIONS
    if a.is_worded or b.is_worded or (a.is_binary and b.is_binary):
        return _match_categories(a, b, tolerance)

    keys_a = {level_key(level.text) for level in a.levels}
    keys_b = {level_key(level.text) for level in b.levels}
    look_like_codes = max(len(keys_a), len(keys_b)) <= _MOST_CODES or a.is_zero_padded or b.is_zero_padded
    if keys_a and keys_b and (numbers_are_codes or look_like_codes):
        if keys_a == keys_b:
            return _match_categories(a, b, tolerance)
        most_are_shared = 2 * len(keys_a & keys_b) > len(keys_a)
        return Match([], "the codes differ, and no labels tell what they mean", is_comparable=most_are_shared)

    assert a.quantiles is not None and b.quantiles is not None
    return _match_amounts(a.quantiles, b.quantiles, tolerance)


def _match_amounts(a: Quantiles, b: Quantiles, tolerance: _Tolerance) -> Match:
    common_range = min(a.p99, b.p99) - max(a.p1, b.p1)
    joint_range = max(a.p99, b.p99) - min(a.p1, b.p1)
    overlap = common_range / (joint_range or 1)

    wider_spread = max(a.p90 - a.p10, b.p90 - b.p10)
    medians_are_far = abs(a.median - b.median) > tolerance.median_gap * wider_spread
    if overlap < _OVERLAP_WITHOUT_DOUBT or medians_are_far:
        doubt = "the numbers lie far apart, so the units may differ"
        return Match([], doubt, is_comparable=overlap > _OVERLAP_OF_ONE_QUESTION)
    return Match([])


def _match_categories(a: Profile, b: Profile, tolerance: _Tolerance) -> Match:
    if not a.levels or not b.levels:
        return Match([], "one has categories, and the other amounts", is_comparable=False)
    both_binary = a.is_binary and b.is_binary
    if a.is_worded != b.is_worded and not both_binary:
        doubt = "one has bare codes, and no labels tell what they mean"
        return Match([], doubt, is_comparable=len(a.levels) == len(b.levels))

    answers_a = _levels_by_label(a)
    answers_b = _levels_by_label(b)
    partners = _partners(list(answers_a), list(answers_b), both_binary)
    shared = [SharedAnswer(answers_a[partner.label_a], answers_b[partner.label_b]) for partner in partners]

    rows_a = np.array([total_rows(answer.a) for answer in shared])
    rows_b = np.array([total_rows(answer.b) for answer in shared])
    unmatched = max(1 - rows_a.sum() / a.answered, 1 - rows_b.sum() / b.answered)
    if len(shared) < 2 or unmatched > 0.5:
        return Match(shared, "the answers differ", is_comparable=False)

    # A weak match is believed if it leaves no answer over in either column.
    all_have_partners = len(shared) == len(answers_a) == len(answers_b)
    some_match_is_weak = any(partner.likeness < _CLEARLY_ALIKE for partner in partners)
    too_weak = some_match_is_weak and not all_have_partners and not tolerance.allows_weak_matches
    if unmatched > tolerance.unmatched or too_weak:
        return Match(shared, "not all of the answers have a partner")

    distance = np.abs(rows_a / rows_a.sum() - rows_b / rows_b.sum()).sum() / 2
    if distance > tolerance.distance:
        return Match(shared, "the shares lie far apart")
    return Match(shared)


def _levels_by_label(profile: Profile) -> dict[str, list[Level]]:
    """Return the column's levels by their label, in a uniform spelling. Two codes may have one label."""
    levels_by_label: dict[str, list[Level]] = {}
    for level in profile.levels:
        levels_by_label.setdefault(level_key(level.text), []).append(level)
    return levels_by_label


class _Partners(NamedTuple):
    """A label in A, and the label in B that is taken to mean the same."""

    label_a: str
    label_b: str
    likeness: float


def _partners(labels_a: Sequence[str], labels_b: Sequence[str], both_binary: bool) -> list[_Partners]:
    """Return the matched labels, in A's order. The most alike are matched first, and each label at most once."""

    def compared_as(label: str) -> str:
        return YES_OR_NO.get(label, label) if both_binary else label

    likeness = np.array([[likeness_of_labels(compared_as(a), compared_as(b)) for b in labels_b] for a in labels_a])

    partners_by_row = {}
    while likeness.max() >= _ALIKE:
        row, column = divmod(int(likeness.argmax()), len(labels_b))
        best = likeness[row, column]
        tied_in_row = likeness[row] == best
        tied_in_column = likeness[:, column] == best
        has_rival = tied_in_row.sum() > 1 or tied_in_column.sum() > 1
        if has_rival and best < 1:
            # Nothing tells which of the equally good partners is right, so this label of A takes none of them.
            likeness[row, tied_in_row] = 0
            continue

        partners_by_row[row] = _Partners(labels_a[row], labels_b[column], float(best))
        likeness[row] = 0
        likeness[:, column] = 0
    return [partners_by_row[row] for row in sorted(partners_by_row)]
