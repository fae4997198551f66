"""Compares the answers of one column of Sample A and one of Sample B, to see if they could be one question.

Answers in words are matched label by label, and their shares are then compared. Rating scales are lined up by their
ends, and amounts are compared by their quantiles. A level is one distinct value of a column. Whatever speaks against
the two columns' being one question is worded as a doubt, which the draft shows to the user.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.inputs.drafting.label_matching import CLEARLY_ALIKE, match_by_position, match_labels
from surveyblend.inputs.drafting.likeness import says_other
from surveyblend.inputs.drafting.profiles import Level, Profile, Quantiles, total_rows
from surveyblend.inputs.drafting.scales import Alignment, align_scales, seem_reversed
from surveyblend.inputs.drafting.words import bare_label, is_bare_number, spaced_words
from surveyblend.inputs.values.categories import level_key

_MOST_CODES = 12  # with more distinct numbers, a column holds amounts
# The overlap of two columns of amounts is the part of their joint range that both cover.
_OVERLAP_WITHOUT_DOUBT = 0.4
_OVERLAP_OF_ONE_QUESTION = 0.2
_RARE_NUMBERS = 0.02  # of a sample's answers may be numbers that the other lacks, as the largest households are
_MOST_JOINED_TO_OTHER = 0.15  # of a sample's answers; with more, the two lists are not one question's
# A question on voting offers ways to choose nobody, which differ from survey to survey.
_ABOUT_VOTING = re.compile(r"\b(vot\w*|party|election|candidate)\b")
_NO_CHOICE = re.compile(r"\b(not|wont|didnt|wouldnt) vote\b|spoil|invalid|blank|not eligible|undecided|^(no|none)\b")


class _Tolerance(NamedTuple):
    """How far two columns may differ without raising a doubt."""

    unmatched_in_a: float  # the share of Sample A's answers that have no partner; leaving them out moves its figure
    unmatched_in_b: float
    distance: float  # the share of one sample's answers that would have to move, to give the other's distribution
    median_gap: float  # as a share of the wider of the two ranges from the 10th to the 90th percentile
    allows_weak_matches: bool  # even where some answer has no partner


# A panel is seldom further than this from a survey, except on background variables such as age or education.
_FOR_QUESTIONS = _Tolerance(
    unmatched_in_a=0.01, unmatched_in_b=0.08, distance=0.35, median_gap=0.4, allows_weak_matches=False
)
_FOR_BACKGROUND = _Tolerance(
    unmatched_in_a=0.06, unmatched_in_b=0.06, distance=0.6, median_gap=0.7, allows_weak_matches=True
)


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
    alignment: Alignment | None = None  # how Sample B's points become Sample A's, if the columns are scales


def match_answers(a: Profile, b: Profile, *, is_background: bool = False, numbers_are_codes: bool = False) -> Match:
    """Return how the two columns' answers match.

    `is_background` allows the wider differences that a panel shows on background variables. `numbers_are_codes` says
    that bare numbers stand for categories, however many there are.
    """
    tolerance = _FOR_BACKGROUND if is_background else _FOR_QUESTIONS
    if (a.is_worded and b.is_worded) or (a.is_binary and b.is_binary):
        return _match_categories(a, b, tolerance)

    alignment = align_scales(a, b)
    # Any list of answers has ends, so one that is all in words is a scale only if its ends are the other's.
    if alignment is not None and not (alignment.doubt and (a.is_worded or b.is_worded)):
        return Match([], alignment.doubt, alignment=alignment)
    if a.is_worded or b.is_worded:
        return _match_categories(a, b, tolerance)

    look_like_codes = max(len(a.levels), len(b.levels)) <= _MOST_CODES or a.is_zero_padded or b.is_zero_padded
    has_special_values = a.special_values or b.special_values
    if a.levels and b.levels and (numbers_are_codes or look_like_codes) and not has_special_values:
        match = _match_codes(a, b, tolerance, may_be_amounts=not numbers_are_codes and not a.is_zero_padded)
        if match is not None:
            return match

    assert a.quantiles is not None and b.quantiles is not None
    return _match_amounts(a.quantiles, b.quantiles, tolerance)


def _match_codes(a: Profile, b: Profile, tolerance: _Tolerance, may_be_amounts: bool) -> Match | None:
    """Return the match of two columns of a few numbers; None if they are better compared as amounts."""
    keys_a = {level_key(level.text) for level in a.levels}
    keys_b = {level_key(level.text) for level in b.levels}
    if keys_a == keys_b and all(is_bare_number(level.text) for level in a.levels):
        match = _match_categories(a, b, tolerance)
        if tolerance is _FOR_QUESTIONS and seem_reversed(a, b):
            return Match(match.answers, "the shares agree far better if one scale is reversed")
        return match

    shared_numbers = {level.number for level in a.levels} & {level.number for level in b.levels}
    unshared_shares = [
        total_rows(level for level in column.levels if level.number not in shared_numbers) / column.answered
        for column in (a, b)
    ]
    if may_be_amounts and max(unshared_shares) <= _RARE_NUMBERS:
        return None
    if keys_a == keys_b:
        return _match_categories(a, b, tolerance)
    most_are_shared = 2 * len(shared_numbers) > len(a.levels)
    return Match([], "the codes differ, and no labels tell what they mean", is_comparable=most_are_shared)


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
    partners = match_labels(list(answers_a), list(answers_b), both_binary)
    by_position = match_by_position(list(answers_a), list(answers_b), partners) if a.has_order and b.has_order else []
    shared = [SharedAnswer(answers_a[label_a], answers_b[label_b]) for label_a, label_b, _ in by_position or partners]
    if by_position:
        return Match(shared, "some answers are matched only by their place in the list")

    no_choice = _unshared_ways_to_choose_nobody(a, b, shared)
    shared = [answer for answer in shared if answer.a[0] not in no_choice.a]
    answers = SharedAnswer(
        [level for level in a.levels if level not in no_choice.a],
        [level for level in b.levels if level not in no_choice.b],
    )
    if len(shared) < 2 or max(_unmatched_shares(answers, shared)) > 0.5:
        return Match(shared, "the answers differ", is_comparable=False)

    # A weak match is believed if it leaves no answer over in either column.
    all_have_partners = len(partners) == len(answers_a) == len(answers_b)
    some_match_is_weak = any(partner.likeness < CLEARLY_ALIKE for partner in partners)
    if some_match_is_weak and not all_have_partners and not tolerance.allows_weak_matches:
        return Match(shared, "not all of the answers have a partner")

    shared = _with_the_rest_as_other(answers, shared)
    unmatched_in_a, unmatched_in_b = _unmatched_shares(answers, shared)
    if unmatched_in_a > tolerance.unmatched_in_a or unmatched_in_b > tolerance.unmatched_in_b:
        return Match(shared, "not all of the answers have a partner")

    rows_a = np.array([total_rows(answer.a) for answer in shared])
    rows_b = np.array([total_rows(answer.b) for answer in shared])
    distance = np.abs(rows_a / rows_a.sum() - rows_b / rows_b.sum()).sum() / 2
    if distance > tolerance.distance:
        return Match(shared, "the shares lie far apart")
    return Match(shared)


def _unmatched(answers: SharedAnswer, shared: Sequence[SharedAnswer]) -> SharedAnswer:
    """Return those of each sample's levels in `answers` that are in no shared answer."""
    matched_in_a = {level for answer in shared for level in answer.a}
    matched_in_b = {level for answer in shared for level in answer.b}
    return SharedAnswer(
        [level for level in answers.a if level not in matched_in_a],
        [level for level in answers.b if level not in matched_in_b],
    )


def _unmatched_shares(answers: SharedAnswer, shared: Sequence[SharedAnswer]) -> list[float]:
    """Return the share of Sample A's answers that have no partner, and then Sample B's."""
    unmatched = _unmatched(answers, shared)
    return [total_rows(rest) / total_rows(levels) for rest, levels in zip(unmatched, answers, strict=True)]


def _unshared_ways_to_choose_nobody(a: Profile, b: Profile, shared: Sequence[SharedAnswer]) -> SharedAnswer:
    """Return answers such as "Will not vote", if the samples offer different ones. The figure is then for the rest."""
    ways_in_a = [level for level in a.levels if _NO_CHOICE.search(spaced_words(bare_label(level.text)))]
    ways_in_b = [level for level in b.levels if _NO_CHOICE.search(spaced_words(bare_label(level.text)))]
    ways = SharedAnswer(ways_in_a, ways_in_b)
    choices = [answer for answer in shared if answer.a[0] not in ways_in_a]

    is_choice_of_party = len(choices) > 2 and _ABOUT_VOTING.search(f"{a.description} {b.description}")
    return ways if is_choice_of_party and any(_unmatched(ways, shared)) else SharedAnswer([], [])


def _with_the_rest_as_other(answers: SharedAnswer, shared: list[SharedAnswer]) -> list[SharedAnswer]:
    """Return the shared answers, where any that only one sample lists has joined "Other", as in the other sample."""
    named = [answer for answer in shared if not says_other(answer.a[0].text)]
    rest = _unmatched(answers, named)
    # A sample can hold the other's further answers only if it has a catch-all, which then leads and names the rest.
    rest_in_a, rest_in_b = [sorted(levels, key=lambda level: not says_other(level.text)) for levels in rest]
    if not rest_in_a or not rest_in_b:
        return shared
    a_can_hold_rest = says_other(rest_in_a[0].text) or all(says_other(level.text) for level in rest_in_b)
    b_can_hold_rest = says_other(rest_in_b[0].text) or all(says_other(level.text) for level in rest_in_a)
    is_small = max(_unmatched_shares(answers, shared)) <= _MOST_JOINED_TO_OTHER
    return [*named, SharedAnswer(rest_in_a, rest_in_b)] if a_can_hold_rest and b_can_hold_rest and is_small else shared


def _levels_by_label(profile: Profile) -> dict[str, list[Level]]:
    """Return the column's levels by their label, in a uniform spelling. Two codes may have one label."""
    levels_by_label: dict[str, list[Level]] = {}
    for level in profile.levels:
        levels_by_label.setdefault(level_key(level.text), []).append(level)
    return levels_by_label
