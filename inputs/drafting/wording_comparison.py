"""Compares two wordings, to tell one question in other words from a like question on another subject.

They ask one thing if they share a subject, and neither has content that the other lacks. A title that was cut off is
not blamed for lacking the end of the other. `wording.py` defines the terms.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from surveyblend.inputs.drafting.vocabulary import DECISIVE_WORDS
from surveyblend.inputs.drafting.wording import Wording
from surveyblend.inputs.drafting.words import stem

_WEIGHT_OF_FRAME = 0.2  # against content
_WEIGHT_OF_BETTER_COVERED = 0.6  # in the score, so that a short summary is not blamed much for being short
_MOST_ADDED = 0.65  # of a wording's weight, for it to be likely the same as another that lacks that much
_SCORE_IF_SAME = 0.85  # at least
_SCORE_IF_SAME_UP_TO_A_CUT = 0.7
_SCORE_IF_LIKELY = 0.8  # a factor
_SCORE_IF_DIFFERENT = 0.7  # a factor
_SCORE_WITHOUT_SUBJECT = 0.5  # just enough for a pair, if no other question has such answers
_ABBREVIATION_LETTERS = 3
_WORDS_QUOTED = 4


class Agreement(IntEnum):
    """How far two wordings agree."""

    DIFFERENT = 0  # each has content that the other lacks
    LIKELY = 1  # one says more than the other, or neither says enough
    SAME = 2


@dataclass(frozen=True)
class Comparison:
    """What two wordings have in common."""

    score: float  # from 0 to 1
    agreement: Agreement
    difference: str = ""  # in words, for the user; empty if they are the same
    is_decisive: bool = False  # whether they differ in a number, a tense or a word such as "not" or "spouse"


class WordingComparer:
    """Compares the wordings of two files. A stem that few of their questions have counts for more."""

    def __init__(self, wordings: Sequence[Wording]) -> None:
        times = Counter(word_stem for wording in wordings for word_stem in wording.word_of_stem)
        self._rarity = {word_stem: math.log1p(len(wordings) / count) for word_stem, count in times.items()}

    def compare(self, a: Wording, b: Wording) -> Comparison:
        """Return how far the two wordings agree."""
        shared = _stems_found_in(a, b) | _stems_found_in(b, a)
        if not shared:
            return Comparison(0.0, Agreement.DIFFERENT, "the questions share no word")
        added_in_a = _added_stems(a, b, shared)
        added_in_b = _added_stems(b, a, shared)

        content = a.content | b.content
        shared_weight = self._weight(shared, content)
        covered = [shared_weight / (shared_weight + self._weight(added, content)) for added in (added_in_a, added_in_b)]
        score = _WEIGHT_OF_BETTER_COVERED * max(covered) + (1 - _WEIGHT_OF_BETTER_COVERED) * min(covered)

        conflict = _conflict(a, added_in_a, b, added_in_b)
        if conflict:
            return Comparison(_SCORE_IF_DIFFERENT * score, Agreement.DIFFERENT, *conflict)

        has_subject = bool(shared & content) or a.lists_its_answers or b.lists_its_answers
        added_words = _words_of(a, added_in_a, a.content) + _words_of(b, added_in_b, b.content)
        if not added_words and has_subject:
            # Where a cut excuses some content of a whole title, another title that needs no excuse is the better.
            needs_the_cut = any(
                not wording.is_cut_off and not wording.name_words and wording.content - shared for wording in (a, b)
            )
            return Comparison(
                _SCORE_IF_SAME_UP_TO_A_CUT if needs_the_cut else max(score, _SCORE_IF_SAME), Agreement.SAME
            )
        if not added_words:
            return Comparison(_SCORE_IF_LIKELY * score, Agreement.LIKELY, "a title does not give its subject")

        if any(wording.is_cut_off and not wording.content and not wording.lists_its_answers for wording in (a, b)):
            return Comparison(_SCORE_WITHOUT_SUBJECT, Agreement.LIKELY, "a title is cut off before its subject")

        difference = f"only one question says {_quoted(added_words)}"
        if has_subject and 1 - min(covered) <= _MOST_ADDED:
            return Comparison(_SCORE_IF_LIKELY * score, Agreement.LIKELY, difference, _any_is_decisive(added_words))
        return Comparison(_SCORE_IF_DIFFERENT * score, Agreement.DIFFERENT, difference, _any_is_decisive(added_words))

    def _weight(self, stems: Iterable[str], content: frozenset[str]) -> float:
        return sum(self._rarity[word_stem] * (1 if word_stem in content else _WEIGHT_OF_FRAME) for word_stem in stems)


def _conflict(a: Wording, added_in_a: Sequence[str], b: Wording, added_in_b: Sequence[str]) -> tuple[str, bool] | None:
    """Return in words how the wordings contradict each other, and whether that is decisive; None if they do not."""
    # A setting is passed over only where the other wording has nothing in its place.
    words_in_a = _words_of(a, added_in_a, a.content | a.setting)
    words_in_b = _words_of(b, added_in_b, b.content | b.setting)
    if words_in_a and words_in_b:
        difference = f"one asks of {_quoted(words_in_a)}, and one of {_quoted(words_in_b)}"
        return difference, _any_is_decisive([*words_in_a, *words_in_b])

    for in_a, in_b in ((a.tenses, b.tenses), (a.scopes, b.scopes)):
        if in_a and in_b and in_a.isdisjoint(in_b):
            return f"one asks of {min(in_a)}, and one of {min(in_b)}", True
    return None


def _words_of(wording: Wording, stems: Sequence[str], wanted: frozenset[str]) -> list[str]:
    return [wording.word_of_stem[word_stem] for word_stem in stems if word_stem in wanted]


def _quoted(content_words: Sequence[str]) -> str:
    return f"'{' '.join(content_words[:_WORDS_QUOTED])}'"


def _any_is_decisive(content_words: Iterable[str]) -> bool:
    return any(word.isdigit() or word in DECISIVE_WORDS for word in content_words)


def _stems_found_in(wording: Wording, other: Wording) -> set[str]:
    """Return the wording's stems that the other has, or that the other's name abbreviates."""
    abbreviations = _abbreviations(other)
    abbreviated = {word_stem for word_stem in wording.content if word_stem.startswith(abbreviations)}
    return abbreviated | (wording.word_of_stem.keys() & other.word_of_stem.keys())


def _abbreviations(wording: Wording) -> tuple[str, ...]:
    """Return the parts of the name. One may be joined to the start of a word of its title, as `dem` is in `demsat`."""
    starts = {full[:_ABBREVIATION_LETTERS] for full in wording.word_of_stem if len(full) >= _ABBREVIATION_LETTERS}
    parts = set(wording.name_words)
    if wording.is_cut_off:
        parts.update(word.removesuffix(start) for word in wording.name_words for start in starts)
        parts.update(word.removeprefix(start) for word in wording.name_words for start in starts)
    return tuple(stem(part) for part in parts if len(part) >= _ABBREVIATION_LETTERS and part.isalpha())


def _added_stems(wording: Wording, other: Wording, shared: set[str]) -> list[str]:
    """Return the wording's stems that the other lacks, without any that the other may have lost to its cut."""
    stems = list(wording.word_of_stem)
    if wording.name_words and not wording.is_cut_off:  # the stems are a name's, and may stand for longer ones
        abbreviations = _abbreviations(wording)
        used = {short for short in abbreviations if any(full.startswith(short) for full in shared)}
        stems = [word_stem for word_stem in stems if word_stem not in used]

    # Only a cut title that agrees as far as it goes, and that gets as far as its subject, may have gone on alike.
    if other.is_cut_off and other.content and other.content <= shared:
        positions = [position for position, word_stem in enumerate(stems) if word_stem in other.word_of_stem]
        stems = stems[: max(positions, default=len(stems)) + 1]
    return [word_stem for word_stem in stems if word_stem not in shared]
