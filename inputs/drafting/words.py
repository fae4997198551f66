"""Splits a column's name, question or label into words, so that two files' spellings can be compared."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_SYNONYMS = {"gender": "sex", "woman": "female", "women": "female", "man": "male", "men": "male", "edu": "education"}
_HTML_TAG = re.compile(r"</?[a-z]+\b[^<>]*>")
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_THOUSANDS_COMMA_OR_APOSTROPHE = re.compile(r"(?<=\d),(?=\d{3})|['’]")
_ACCENT = re.compile("[\u0300-\u036f]")
_LETTERS_OR_DIGITS = re.compile(r"[^\W\d_]+|\d+")
_BACKGROUND_WORD = re.compile(
    r"\b(age|sex|educ\w*|region|province|urban\w*|rural|ethnic\w*|race|marital|income|employ\w*|tenure"
    r"|size|industry|nace|sector|private|degree)\b"
)


def without_markup(text: str) -> str:
    """Return the text on one line, without the HTML tags that survey platforms leave in it."""
    return " ".join(_HTML_TAG.sub(" ", text).split())


@lru_cache(maxsize=2**16)
def words(text: str) -> tuple[str, ...]:
    """Return the text's words and numbers, in lower case, without accents, and with common synonyms made one.

    For example, `respondentGender_2` gives `respondent`, `sex` and `2`, and `Don't` gives `dont`.
    """
    text = _CAMEL_CASE_BOUNDARY.sub(" ", text)
    text = _THOUSANDS_COMMA_OR_APOSTROPHE.sub("", text)
    # This Unicode form makes each accent a character of its own, which can then be removed.
    text = unicodedata.normalize("NFKD", without_markup(text)).casefold()
    text = _ACCENT.sub("", text)
    return tuple(_SYNONYMS.get(word, word) for word in _LETTERS_OR_DIGITS.findall(text))


def spaced_words(text: str) -> str:
    """Return the text's `words` with a space between them, for a regular expression to search."""
    return " ".join(words(text))


def plain_name(name: str) -> str:
    """Return a name's `words` run together, so that `birth_year` and `BirthYear` are equal."""
    return "".join(words(name))


def is_background(name: str) -> bool:
    """Return whether a column is named like something that describes people, and not like a question put to them."""
    return bool(_BACKGROUND_WORD.search(spaced_words(name)))
