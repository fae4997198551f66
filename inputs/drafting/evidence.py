"""Scores the evidence that a column of Sample A and a column of Sample B hold the same question.

Each kind of evidence gives a matrix, with a row for each column of A and a column for each column of B. A score is 0
where there is no evidence, and 1 for questions in the same words. `pairing.py` takes 0.75 or more as sure, and under
0.45 as no pair at all. A column's title is the question that its file gives for it; a CSV file has none.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import StrEnum

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import JaroWinkler

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.drafting.likeness import likeness_of_texts
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.words import plain_name, words

_TRUSTED_NAME = 1.3  # above 1, so that a name outranks any wording
_DOUBTED_NAME = 0.6
_SIMILAR_NAME = 0.5
_JARO_WINKLER_OF_SIMILAR_NAMES = 0.8
_NUMBERED_NAME = re.compile(r"(q|v|var|question|item|col|column)\d.*")
_SHARED_NAMES_IN_ONE_QUESTIONNAIRE = 0.8  # of the narrower file's columns
_LABELS_COMPARED = 30
_ALIKE_LABELS = 0.5
_WORDS_OF_SCALES = frozenset({"very", "somewhat", "strongly", "agree", "yes", "more", "same", "never", "lot", "good"})


class Evidence(StrEnum):
    """Why two columns were paired. A draft shows the value, as in "paired by question text"."""

    NAME = "name"
    SPELLING = "spelling"
    QUESTION_TEXT = "question text"
    VALUE_LABELS = "value labels"
    MEANING = "meaning"  # both seem to hold one background variable, such as sex; `background.py` finds these


def score_evidence(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> dict[Evidence, Floats]:
    """Return a matrix of scores for each kind of evidence, the most direct kind first."""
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
    # Between equal names with no title, the words are those of the names, and so add nothing.
    untitled_text_score = np.where(same_name, 0, 0.9 * text_likeness)
    titles_disagree = both_titled & (text_likeness < 0.2)

    return {
        Evidence.NAME: _score_equal_names(same_name, is_numbered, both_titled, text_likeness),
        Evidence.SPELLING: _SIMILAR_NAME * (_are_spelled_alike(names_a, names_b) & ~both_titled & ~is_numbered),
        Evidence.QUESTION_TEXT: np.where(both_titled, text_likeness, untitled_text_score),
        Evidence.VALUE_LABELS: _likeness_of_rare_labels(columns_a, columns_b) * np.where(titles_disagree, 0.7, 0.9),
    }


def _are_equal(texts_a: Sequence[str], texts_b: Sequence[str]) -> Bools:
    return np.asarray(np.array(texts_a)[:, None] == np.array(texts_b))


def _score_equal_names(same_name: Bools, is_numbered: Bools, both_titled: Bools, text_likeness: Floats) -> Floats:
    """Return the score of equal names, which are trusted unless they are mere numbers or the titles contradict them."""
    titles_agree = text_likeness > np.where(is_numbered, 0.7, 0.3)
    # Files that share nearly all of their names come from one questionnaire, in which Q7 is always Q7.
    is_one_questionnaire = same_name.sum() > _SHARED_NAMES_IN_ONE_QUESTIONNAIRE * min(same_name.shape)
    is_trusted = np.where(both_titled, titles_agree, ~is_numbered | is_one_questionnaire)
    return np.asarray(same_name * np.where(is_trusted, _TRUSTED_NAME, _DOUBTED_NAME))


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
    telling_in_a = (are_alike.sum(axis=1) == 1) & np.array(list(map(_has_particular_labels, columns_a)))
    telling_in_b = (are_alike.sum(axis=0) == 1) & np.array(list(map(_has_particular_labels, columns_b)))
    return np.asarray(likeness * np.outer(telling_in_a, telling_in_b))


def _labels_as_text(column: Profile) -> str:
    if not column.is_worded:
        return ""
    return " ".join(level.text for level in column.levels[:_LABELS_COMPARED])


def _has_particular_labels(column: Profile) -> bool:
    """Return whether there are over two answers, which are no scale of agreement or satisfaction."""
    return len(column.levels) > 2 and _WORDS_OF_SCALES.isdisjoint(words(_labels_as_text(column)))
