"""Scores the evidence that a column of Sample A and a column of Sample B hold the same question.

Each kind of evidence gives a matrix, with a row for each column of A and a column for each column of B. A score is 0
where there is no evidence, and 1 for questions in the same words. `pairing.py` takes under 0.45 as no pair at all.
A column's title is the question that its file gives for it; a CSV file has none.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import JaroWinkler

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.drafting.likeness import likeness_of_texts
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.wording import has_telling_answers, wordings_of
from surveyblend.inputs.drafting.wording_comparison import Comparison, WordingComparer
from surveyblend.inputs.drafting.words import plain_name

TRUSTED_NAME = 1.3  # above 1, so that a name outranks any wording
_DOUBTED_NAME = 0.6
_SIMILAR_NAME = 0.5
_JARO_WINKLER_OF_SIMILAR_NAMES = 0.8
_NUMBERED_NAME = re.compile(r"(q|v|var|question|item|col|column)\d.*")
_SHARED_NAMES_IN_ONE_QUESTIONNAIRE = 0.8  # of the narrower file's columns
_WORDINGS_COMPARED = 12  # for each column: those of the other file that share the most words with it
_SCORE_OF_UNTITLED = 0.9  # a factor, since a name says less than a title
_LABELS_COMPARED = 30
_ALIKE_LABELS = 0.5


class Evidence(StrEnum):
    """Why two columns were paired. A draft shows the value, as in "paired by question text"."""

    NAME = "name"
    SPELLING = "spelling"
    QUESTION_TEXT = "question text"
    VALUE_LABELS = "value labels"
    MEANING = "meaning"  # both seem to hold one background variable, such as sex; `background.py` finds these
    REQUEST = "request"  # the user named both


class Scores(NamedTuple):
    """The evidence for every possible pair."""

    by_kind: dict[Evidence, Floats]  # the most direct kind first
    wordings: dict[tuple[int, int], Comparison]  # by the two columns' positions, for those that share enough words


def score_evidence(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> Scores:
    """Return a matrix of scores for each kind of evidence, and the comparisons of wording behind one of them."""
    names_a = [plain_name(column.name) for column in columns_a]
    names_b = [plain_name(column.name) for column in columns_b]
    same_name = _are_equal(names_a, names_b)
    # A name such as Q7 says nothing of the question. This has one column, which applies across each row.
    is_numbered = np.array([bool(_NUMBERED_NAME.fullmatch(name)) for name in names_a])[:, None]

    both_titled = np.outer([bool(column.title) for column in columns_a], [bool(column.title) for column in columns_b])
    # A column with no title has only its name to say what it is.
    text_likeness = likeness_of_texts(
        [column.title or column.name for column in columns_a], [column.title or column.name for column in columns_b]
    )
    titles_disagree = both_titled & (text_likeness < 0.2)

    # Between equal names with no title, the words are those of the names, and so add nothing.
    is_worth_comparing = is_among_best(text_likeness, _WORDINGS_COMPARED) & (both_titled | ~same_name)
    wordings = _compare_wordings(
        columns_a, columns_b, (is_worth_comparing & (text_likeness > 0)) | (same_name & both_titled)
    )
    wording_scores = np.zeros_like(text_likeness)
    for position, comparison in wordings.items():
        wording_scores[position] = comparison.score

    by_kind = {
        Evidence.NAME: _score_equal_names(
            same_name, is_numbered, both_titled, np.maximum(text_likeness, wording_scores)
        ),
        Evidence.SPELLING: _SIMILAR_NAME * (_are_spelled_alike(names_a, names_b) & ~both_titled & ~is_numbered),
        Evidence.QUESTION_TEXT: wording_scores * np.where(both_titled, 1, _SCORE_OF_UNTITLED),
        Evidence.VALUE_LABELS: _likeness_of_rare_labels(columns_a, columns_b) * np.where(titles_disagree, 0.6, 0.7),
    }
    return Scores(by_kind, wordings)


def is_among_best(scores: Floats, count: int) -> Bools:
    """Return whether each score is among the `count` best of its row, or of its column."""
    is_best = np.zeros(scores.shape, dtype=bool)
    np.put_along_axis(is_best, np.argsort(-scores, axis=1)[:, :count], True, axis=1)
    np.put_along_axis(is_best, np.argsort(-scores, axis=0)[:count], True, axis=0)
    return is_best


def _compare_wordings(
    columns_a: Sequence[Profile], columns_b: Sequence[Profile], is_wanted: Bools
) -> dict[tuple[int, int], Comparison]:
    wordings_a = wordings_of(columns_a)
    wordings_b = wordings_of(columns_b)
    comparer = WordingComparer([*wordings_a, *wordings_b])
    positions = np.argwhere(is_wanted).tolist()
    return {(in_a, in_b): comparer.compare(wordings_a[in_a], wordings_b[in_b]) for in_a, in_b in positions}


def _are_equal(texts_a: Sequence[str], texts_b: Sequence[str]) -> Bools:
    return np.asarray(np.array(texts_a)[:, None] == np.array(texts_b))


def _score_equal_names(same_name: Bools, is_numbered: Bools, both_titled: Bools, text_likeness: Floats) -> Floats:
    """Return the score of equal names, which are trusted unless they are mere numbers or the titles contradict them."""
    titles_agree = text_likeness > np.where(is_numbered, 0.7, 0.3)
    # Files that share nearly all of their names come from one questionnaire, in which Q7 is always Q7.
    is_one_questionnaire = same_name.sum() > _SHARED_NAMES_IN_ONE_QUESTIONNAIRE * min(same_name.shape)
    is_trusted = np.where(both_titled, titles_agree, ~is_numbered | is_one_questionnaire)
    return np.asarray(same_name * np.where(is_trusted, TRUSTED_NAME, _DOUBTED_NAME))


def _are_spelled_alike(names_a: Sequence[str], names_b: Sequence[str]) -> Bools:
    """Return whether each two names are nearly the same, and have the same digits."""
    similarity = process.cdist(names_a, names_b, scorer=JaroWinkler.similarity)
    digits_a = [re.sub(r"\D", "", name) for name in names_a]
    digits_b = [re.sub(r"\D", "", name) for name in names_b]
    return np.asarray((similarity > _JARO_WINKLER_OF_SIMILAR_NAMES) & _are_equal(digits_a, digits_b))


def _likeness_of_rare_labels(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> Floats:
    """Return the likeness of the columns' answer labels, or 0 where the labels do not tell the question.

    Labels tell a question only if just one column of the other file has labels like them.
    """
    likeness = likeness_of_texts(list(map(_labels_as_text, columns_a)), list(map(_labels_as_text, columns_b)))
    are_alike = likeness > _ALIKE_LABELS
    telling_in_a = (are_alike.sum(axis=1) == 1) & np.array(list(map(has_telling_answers, columns_a)))
    telling_in_b = (are_alike.sum(axis=0) == 1) & np.array(list(map(has_telling_answers, columns_b)))
    return np.asarray(likeness * np.outer(telling_in_a, telling_in_b))


def _labels_as_text(column: Profile) -> str:
    if not column.is_worded:
        return ""
    return " ".join(level.text for level in column.levels[:_LABELS_COMPARED])
