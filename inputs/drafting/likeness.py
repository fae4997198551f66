"""Scores how alike two questions are, or two answers' labels, from 0 (nothing in common) to 1 (the same words)."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from rapidfuzz import fuzz
from rapidfuzz.distance import LCSseq
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.vocabulary import FILLER_WORDS
from surveyblend.inputs.drafting.words import bare_label, spaced_words, stem, words
from surveyblend.inputs.outcomes.reading import YES_OR_NO

_NEGATIONS = frozenset({"no", "not", "non", "none", "never", "neither", "without", "dont"})
_NEGATING_PREFIXES = ("dis", "un", "in", "im")
_BRACKETED_ASIDE = re.compile(r"\[[^]]*]")
_GLOSS = re.compile(r"\s*[({].*")  # as in "Liberal (Grits)", which may be cut off before its closing bracket
_OTHER = re.compile(
    r"((some |any )?(an)?others?( (party|answer|reason|candidate|religion))?|some(one|thing) else)( please)?( specify)?"
)
_MIDDLING = dict.fromkeys(["fairly", "quite", "rather", "pretty"], "somewhat")
_LIKENESS_WITHOUT_GLOSS = 0.95  # a factor, so that a label which agrees in full is preferred
_LIKENESS_OF_ABBREVIATION = 0.75
_LONGEST_ABBREVIATION = 5
_NEAR_SPELLING = 80  # per cent


def likeness_of_texts(texts_a: Sequence[str], texts_b: Sequence[str]) -> Floats:
    """Return the likeness of each text in A (a row) to each text in B (a column).

    The likeness is the cosine between the two texts' vectors of word stems. A stem weighs log(1 + n / k), if it occurs
    in k of the n texts, so a rare word counts for more. Asides in square brackets do not count.
    """
    stems_by_text = [_stems(text) for text in (*texts_a, *texts_b)]
    text_count = len(stems_by_text)
    all_stems = [stem for stems in stems_by_text for stem in stems]
    texts_with_stem = Counter(all_stems)
    column_of_stem = {stem: column for column, stem in enumerate(texts_with_stem)}

    # The matrix is sparse, with a row for each text and a column for each stem.
    rows = np.repeat(np.arange(text_count), [len(stems) for stems in stems_by_text])
    columns = [column_of_stem[stem] for stem in all_stems]
    weights = np.log1p(text_count / np.array([texts_with_stem[stem] for stem in all_stems], dtype=float))
    row_lengths = np.sqrt(np.bincount(rows, weights**2, text_count))
    weights /= row_lengths[rows]
    # The spare column keeps the shape valid when no text has a stem.
    vectors = sparse.csr_array((weights, (rows, columns)), shape=(text_count, len(column_of_stem) + 1))

    vectors_a = vectors[: len(texts_a)]
    vectors_b = vectors[len(texts_a) :]
    return np.asarray((vectors_a @ vectors_b.T).toarray())


def _stems(text: str) -> set[str]:
    return {stem(word) for word in words(_BRACKETED_ASIDE.sub("", text)) if word not in FILLER_WORDS}


@lru_cache(maxsize=2**18)  # many questions share one scale of answers
def likeness_of_labels(first: str, second: str) -> float:
    """Return the likeness of two answers' labels.

    It is 1 for the same words. It is 0 where a number or a negation differs, however alike the rest is.
    """
    if says_other(first) and says_other(second):
        return _LIKENESS_WITHOUT_GLOSS
    first = bare_label(first)
    second = bare_label(second)
    in_full = _likeness_of_words(words(first), words(second))
    without_gloss = _likeness_of_words(words(_GLOSS.sub("", first) or first), words(_GLOSS.sub("", second) or second))
    return max(in_full, _LIKENESS_WITHOUT_GLOSS * without_gloss)


def says_other(label: str) -> bool:
    """Return whether a label is the catch-all of a list of answers, such as "Other" or "Another party (specify)"."""
    return bool(_OTHER.fullmatch(spaced_words(_GLOSS.sub("", bare_label(label)))))


def _likeness_of_words(first_words: Sequence[str], second_words: Sequence[str]) -> float:
    if _run_together(first_words) == _run_together(second_words):
        return 1.0
    if _abbreviates(first_words, second_words) or _abbreviates(second_words, first_words):
        return _LIKENESS_OF_ABBREVIATION

    first_key_words = _key_words(first_words)
    second_key_words = _key_words(second_words)
    if not first_key_words or not second_key_words or _differ_in_number_or_negation(first_key_words, second_key_words):
        return 0.0

    fewer, more = sorted([first_key_words, second_key_words], key=len)
    shared = sum(any(_is_same_word(word, other) for other in more) for word in fewer)
    in_either = len(fewer) + len(more) - shared
    # Most of the score is for the shorter label's lying within the longer, as `the same` does in `Kept the same`.
    return 0.55 * shared / len(fewer) + 0.4 * shared / in_either


def _run_together(label_words: Sequence[str]) -> str:
    """Return the words as one text, in which every way to say yes is `1` and every way to say no is `0`."""
    text = "".join(label_words)
    return YES_OR_NO.get(text, text)


def _key_words(label_words: Sequence[str]) -> set[str]:
    """Return the words that are no filler, or all of the words if they are all filler."""
    key_words = {_MIDDLING.get(word, word) for word in label_words} - FILLER_WORDS - {"party"}
    return key_words or set(label_words)


def _differ_in_number_or_negation(first: set[str], second: set[str]) -> bool:
    negation_differs = bool(first & _NEGATIONS) != bool(second & _NEGATIONS)
    has_opposite = any(prefix + word in first ^ second for word in first ^ second for prefix in _NEGATING_PREFIXES)
    return negation_differs or has_opposite or any(word.isdigit() for word in first ^ second)


def _is_same_word(first: str, second: str) -> bool:
    """Return whether two words are equal, or nearly so in spelling."""
    if first == second:
        return True
    # The first letters must agree, or `increased` would be `decreased`.
    return first[:3] == second[:3] and not first.isdigit() and fuzz.ratio(first, second) >= _NEAR_SPELLING


def _abbreviates(short_words: Sequence[str], long_words: Sequence[str]) -> bool:
    """Return whether one label shortens another: to its initials (`BC`), start (`Sask`) or consonants (`Nfld`)."""
    letters = "".join(short_words)
    full_words = [word for word in long_words if word not in FILLER_WORDS]
    if not full_words or not letters.isalpha() or len(letters) > _LONGEST_ABBREVIATION:
        return False
    if letters in _NEGATIONS or letters in long_words:
        return False

    initials = "".join(word[0] for word in full_words)
    initials_without_party = "".join(word[0] for word in full_words if word != "party")
    if letters in (initials, initials_without_party):
        return True
    if len(letters) <= 2:
        return False

    first_word = full_words[0]
    if first_word.startswith(letters):
        return True
    is_initial_and_consonants = letters[0] == first_word[0] and not re.search("[aeiou]", letters[1:])
    # The longest common subsequence is all of the letters if they occur in the word, in that order.
    return is_initial_and_consonants and LCSseq.similarity(letters, first_word) == len(letters)
