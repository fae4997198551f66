"""Takes a question's wording apart, into its subject and the frame around it. `wording_comparison.py` compares two.

A column's wording is its title, or its name if it has none. A stem is a word without its ending. Most of a title is
frame, which says nothing of the subject: a prefix such as "PRE:", phrases such as "On the whole, would you say", and
the answers read aloud. A setting is a final place or leader, as in "works in Canada". What remains is content.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.vocabulary import (
    DECISIVE_WORDS,
    FILLER_WORDS,
    FRAME_PHRASE,
    FRAME_WORDS,
    SCALE_WORDS,
    SCOPE_OF_WORD,
    TENSE_OF_WORD,
)
from surveyblend.inputs.drafting.words import is_bare_number, spaced_words, stem, words

_QUESTION_NUMBER = re.compile(r"^[A-Za-z]{0,4}\d+[a-z]?(_\w+)?\s*[-:.)]*\s+(?=[A-Z])|^\w+ -- ")
_SECTION_PREFIX = re.compile(r"^([A-Z][A-Z /]+:\s*)+")  # such as "POST: SUMMARY: "
_TITLES_WITH_A_SECTION_PREFIX = 0.2  # of a file's titles, at least; a rarer one may be the subject of its question
_ASIDE = re.compile(r"\[[^]]*]?| - Sel(e(c(t(e(d.*)?)?)?)?)?$")  # platforms add " - Selected Choice"
_SETTING = re.compile(r"\b(in|under)( [A-Z][a-zà-ÿ]+)+(?=\W*$)")
_LENGTHS_OF_CUTS = (80, 120, 255)  # the longest titles in Stata and in SPSS
_SLACK_OF_A_CUT = 3  # characters, since a cut may end in a space, or count an accent as two
_WORDS_BEFORE_A_CUT = 2
_LABELS_READ = 30


@dataclass(frozen=True)
class Wording:
    """One column's question, as stems."""

    word_of_stem: dict[str, str]  # every stem of the wording, in order, with a word that has it
    content: frozenset[str]
    setting: frozenset[str]
    lists_its_answers: bool  # whether it reads out answers that tell the subject, as "married, divorced or…" do
    tenses: frozenset[str]
    scopes: frozenset[str]  # whether it is about the respondent, or about the country
    is_cut_off: bool
    name_words: tuple[str, ...]  # if there is no whole title; the name may abbreviate the subject, as `demsat` does


def wordings_of(columns: Sequence[Profile]) -> list[Wording]:
    """Return the wording of each of one file's columns."""
    title_count = sum(bool(column.title) for column in columns)
    prefixed_count = sum(bool(_SECTION_PREFIX.match(column.title)) for column in columns)
    has_section_prefixes = prefixed_count > max(_TITLES_WITH_A_SECTION_PREFIX * title_count, 1)
    return [_wording(column, has_section_prefixes) for column in columns]


def has_telling_answers(column: Profile) -> bool:
    """Return whether there are over two answers in words, which are no scale of agreement, satisfaction or the like."""
    answer_words = (word for level in column.levels[:_LABELS_READ] for word in words(level.text))
    return column.is_worded and len(column.levels) > 2 and SCALE_WORDS.isdisjoint(answer_words)


def _wording(column: Profile, has_section_prefixes: bool) -> Wording:
    title = _QUESTION_NUMBER.sub("", column.title)
    if has_section_prefixes:
        title = _SECTION_PREFIX.sub("", title)
    title = _ASIDE.sub("", title).strip()
    is_cut_off = bool(title) and _is_cut_off(column.column.title) and column.title.endswith(title)

    text = title or column.name
    unphrased_words = words(FRAME_PHRASE.sub(" ", spaced_words(text)))
    whole_words = unphrased_words[:-1] if is_cut_off and text[-1].isalpha() else unphrased_words
    stems = {stem(word) for word in whole_words if not _is_frame(word)}
    if has_telling_answers(column):
        stems.discard("party")  # the answers name them

    scale_stems, listed_stems = _answers_read_aloud(
        stems, column, whole_words[-_WORDS_BEFORE_A_CUT:] if is_cut_off else ()
    )
    setting = _setting(text, stems)
    return Wording(
        word_of_stem={stem(word): word for word in words(text) if word not in FILLER_WORDS},
        content=frozenset(stems - scale_stems - listed_stems - setting),
        setting=frozenset(setting),
        lists_its_answers=bool(listed_stems) and has_telling_answers(column),
        tenses=frozenset(TENSE_OF_WORD[word] for word in unphrased_words if word in TENSE_OF_WORD),
        scopes=frozenset(SCOPE_OF_WORD[word] for word in unphrased_words if word in SCOPE_OF_WORD),
        is_cut_off=is_cut_off,
        name_words=words(column.name) if is_cut_off or not title else (),
    )


def _is_frame(word: str) -> bool:
    # "Voted" tells the tense, but is the subject too.
    tells_only_the_tense = word in TENSE_OF_WORD and not word.endswith("ed")
    return word in FILLER_WORDS or word in FRAME_WORDS or word in SCOPE_OF_WORD or tells_only_the_tense


def _answers_read_aloud(stems: set[str], column: Profile, before_cut: Sequence[str]) -> tuple[set[str], set[str]]:
    """Return the stems that most of the answers have, such as "satisfied"; and those of answers that are listed."""
    labels = [level.text for level in column.levels[:_LABELS_READ] if not is_bare_number(level.text)]
    stems_by_label = [stems.intersection(stem(word) for word in words(label) if word.isalpha()) for label in labels]
    labels_with_stem = Counter(label_stem for label_stems in stems_by_label for label_stem in label_stems)
    scale_stems = {label_stem for label_stem, count in labels_with_stem.items() if count >= max(len(labels) / 2, 2)}

    # One answer's word may be the subject, as "vote" is beside "Will not vote". It takes two answers to make a list,
    # unless the title is cut off just after the first.
    distinct_mentions = {frozenset(label_stems) for label_stems in stems_by_label if label_stems}
    is_list = len(distinct_mentions) > 1 or any(stem(word) in labels_with_stem for word in before_cut)
    return scale_stems, set(labels_with_stem) if is_list else set()


def _setting(text: str, stems: set[str]) -> set[str]:
    """Return the stems of a final place or leader; none if that is the subject, as in "Trust in Parliament"."""
    ending = _SETTING.search(text)
    if ending is None or not DECISIVE_WORDS.isdisjoint(words(ending[0])):
        return set()
    setting = stems.intersection(stem(word) for word in words(ending[0]))
    return setting if len(stems - setting) > 1 else set()


def _is_cut_off(title: str) -> bool:
    """Return whether a title, as the file stores it, seems to have been cut at a format's limit."""
    is_at_a_limit = any(0 <= limit - len(title) <= _SLACK_OF_A_CUT for limit in _LENGTHS_OF_CUTS)
    return is_at_a_limit and not title.endswith("?")
