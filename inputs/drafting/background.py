"""Finds sex, education, ethnicity and region in both files, whatever each calls them. Age has its own module.

Most surveys have these background variables. A column is a candidate for one if its name, its question or its answers
suggest it. Of each file's candidates, the two that go together best become the variable's pair.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from enum import StrEnum, auto
from itertools import product

from surveyblend.inputs.drafting.answer_matching import match_answers
from surveyblend.inputs.drafting.evidence import Evidence
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.words import plain_name, spaced_words, words

# These patterns are searched for in lower-case words, with a space between them.
_NAMES_SEX = re.compile(r"\br?(sex|gender|sexe|sexo|geschlecht)\b")
_NAMES_EDUCATION = re.compile(r"\b(educ\w*|schooling|qualifications?|estudios|college|degree)\b")
_NAMES_ETHNICITY = re.compile(r"\b(eth|ethn\w*|race|raceeth\w*)\b")
_NAMES_AGE_OR_TIME = re.compile(r"\b(age|old|when)\b")
_NAMES_REGION = re.compile(r"\b(prov|province|regions?|state|county|canton|bundesland|voivodeship)\b")
_ANSWERS_ARE_SEXES = re.compile(r"^(female male|male female)\b")
_ANSWERS_ARE_DEGREES = re.compile(r"\b(bachelors?|degree)\b.*\bmasters?\b")
_SCHOOLING = re.compile(r"school|degree|bachelor|universit|college|primary|secondary|tertiary|diploma|graduate|isced")
# As in "Partner's sex", "State where you were born" or "Should education be free?".
_ABOUT_SOMETHING_ELSE = re.compile(
    r"\b(interviewers?|spouses?|partners?|child|children|childs|mothers?|fathers?|parents?|head|candidate|weighting"
    r"|born|birth|grew|growing|previous|work|workplace|treat\w*|should|would|think|feel)\b"
)
_WORDS_OF_OPINION = frozenset({"more", "less", "lot", "agree", "very", "yes"})
_MOST_PLAIN_WORDS = 12  # in a column's name and title together
_MOST_CANDIDATES = 6  # in each file
# Among pairs that about as many people answered, these favour equal names, and then finer categories.
_BONUS_FOR_SAME_NAME = 0.02
_BONUS_FOR_EACH_ANSWER = 0.001


class Concept(StrEnum):
    """A background variable. The values are the names in lower case."""

    SEX = auto()
    EDUCATION = auto()
    ETHNICITY = auto()
    REGION = auto()


def find_background(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> dict[Concept, Pair]:
    """Return the best pair for each concept that both files have.

    The best is one without a doubt, or at least with comparable answers; and then the one that most people answered.
    """
    best_pairs = {}
    for concept in Concept:
        pairs = [
            background_pair(a, b) for a, b in product(_candidates(concept, columns_a), _candidates(concept, columns_b))
        ]
        pairs = [pair for pair in pairs if pair.match.is_comparable or _are_plainly_named(pair)]
        if pairs:
            best_pairs[concept] = max(pairs, key=lambda pair: (not pair.doubt, pair.match.is_comparable, pair.score))
    return best_pairs


def _are_plainly_named(pair: Pair) -> bool:
    """Return whether both columns have few words. A long question may use "state" or "race" in another sense."""
    return all(len(column.description.split()) <= _MOST_PLAIN_WORDS for column in pair.columns)


def could_be_respondents_age(column: Profile) -> bool:
    """Return whether the column is about the respondent, and about nobody else. For an age, it may mention birth."""
    description = re.sub(r"\b(born|birth)\b", "", column.description)
    return not _ABOUT_SOMETHING_ELSE.search(description)


def background_pair(a: Profile, b: Profile) -> Pair:
    """Return two columns as the pair of a background variable, whose numbers are codes."""
    match = match_answers(a, b, is_background=True, numbers_are_codes=True)
    same_name = plain_name(a.name) == plain_name(b.name)

    doubt = match.doubt
    if not doubt and not a.is_worded and not same_name:
        doubt = "no labels tell what the codes mean"

    score = min(a.share_answered, b.share_answered)
    if same_name:
        score += _BONUS_FOR_SAME_NAME
    score += _BONUS_FOR_EACH_ANSWER * len(match.answers)
    return Pair(a, b, match, evidence=Evidence.NAME if same_name else Evidence.MEANING, score=score, doubt=doubt)


def _candidates(concept: Concept, columns: Sequence[Profile]) -> list[Profile]:
    """Return the columns that may hold the concept, with the most answered first."""
    categorical = [column for column in columns if column.levels and column.share_answered > 0.5]
    candidates = [
        column
        for column in categorical
        if _SEEMS_TO_HOLD[concept](column) and not _ABOUT_SOMETHING_ELSE.search(column.description)
    ]
    return sorted(candidates, key=lambda column: -column.share_answered)[:_MOST_CANDIDATES]


def _seems_to_hold_sex(column: Profile) -> bool:
    answers = _words_of_answers(column)
    if not _ANSWERS_ARE_SEXES.search(answers) and not _NAMES_SEX.search(column.description):
        return False
    return not (column.is_worded and _are_opinions(answers))


def _seems_to_hold_education(column: Profile) -> bool:
    answers = _words_of_answers(column)
    if not _ANSWERS_ARE_DEGREES.search(answers) and not _NAMES_EDUCATION.search(column.description):
        return False
    if _NAMES_AGE_OR_TIME.search(column.description):  # as in "Age when education ended"
        return False
    if column.is_binary:  # such as `college`; a longer name or question may only mention education
        return bool(_NAMES_EDUCATION.fullmatch(spaced_words(column.name)))
    if not column.is_worded or _SCHOOLING.search(answers):
        return True
    # Many questions mention education. With answers such as Low and High, the column's own name must do so.
    return bool(_NAMES_EDUCATION.search(spaced_words(column.name))) and not _are_opinions(answers)


def _seems_to_hold_ethnicity(column: Profile) -> bool:
    """A column of yes and no is only one box of a list."""
    is_named = _NAMES_ETHNICITY.search(column.description)
    return bool(is_named) and not column.is_binary and not _are_opinions(_words_of_answers(column))


def _seems_to_hold_region(column: Profile) -> bool:
    return (
        bool(_NAMES_REGION.search(column.description))
        and not _are_opinions(_words_of_answers(column))
        and not column.is_binary
    )


_SEEMS_TO_HOLD: dict[Concept, Callable[[Profile], bool]] = {
    Concept.SEX: _seems_to_hold_sex,
    Concept.EDUCATION: _seems_to_hold_education,
    Concept.ETHNICITY: _seems_to_hold_ethnicity,
    Concept.REGION: _seems_to_hold_region,
}


def _words_of_answers(column: Profile) -> str:
    return " ".join(word for level in column.levels for word in words(level.text))


def _are_opinions(answers: str) -> bool:
    """Return whether the answers are like "Agree" or "A lot". "Less than high school" is no opinion."""
    return not _WORDS_OF_OPINION.isdisjoint(answers.split()) and not _SCHOOLING.search(answers)
