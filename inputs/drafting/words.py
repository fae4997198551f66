"""Splits a column's name, question or label into words, so that two files' spellings can be compared."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from surveyblend.inputs.values.codes import code_and_label

_SYNONYMS = {
    "gender": "sex",
    "woman": "female",
    "women": "female",
    "man": "male",
    "men": "male",
    "edu": "education",
    "gov": "government",
    "govt": "government",
    "gvt": "government",
}
_HTML_TAG = re.compile(r"</?[a-z]+\b[^<>]*>")
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_THOUSANDS_COMMA_OR_APOSTROPHE = re.compile(r"(?<=\d),(?=\d{3})|['’]")
_ACCENT = re.compile("[\u0300-\u036f]")
_LETTERS_OR_DIGITS = re.compile(r"[^\W\d_]+|\d+")
_BACKGROUND_WORD = re.compile(
    r"\b(r?age(cat|gr|gp|band|cl|rang)\w*|age|yob|birthy\w*|sex|educ\w*|college|degree|region|province|urban\w*|rural"
    r"|eth|ethn\w*|race\w*|hisp\w*|marital|marstat|income\w*|employ\w*|tenure|size|hhsize|industry|nace|sector|private)\b"
)
_ENDING = re.compile(r"(?<=...)(ings?|ed|ers?|es|e|(?<!s)s)$")
_STEM_LETTERS = 6  # with fewer, `interest` would be `internet`
_BARE_NUMBER = re.compile(r"[(\[]?(-?\d+(?:[.,]\d+)?)[)\].]?")


def without_markup(text: str) -> str:
    """Return the text on one line, without the HTML tags that survey platforms leave in it."""
    return " ".join(_HTML_TAG.sub(" ", text).split())


@lru_cache(maxsize=2**16)
def bare_label(text: str) -> str:
    """Return an answer's label on one line, without markup, and without a code such as that of `(5) Quebec`."""
    return code_and_label(without_markup(text)).label


def is_bare_number(text: str) -> bool:
    """Return whether a label is only a number, as `2`, `2.`, `(2)` and `(2) 2` are."""
    return bool(_BARE_NUMBER.fullmatch(bare_label(text)))


def number_in_label(text: str) -> float | None:
    """Return the number that a label is, or that it carries as `10 - Completely` does; None if it has none."""
    number = _BARE_NUMBER.fullmatch(bare_label(text))
    if number:
        return float(number[1].replace(",", "."))
    code, _ = code_and_label(text)
    return None if code is None else float(code)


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


@lru_cache(maxsize=2**16)
def stem(word: str) -> str:
    """Return the start of a word, so that `vote` and `voting` are one, as are `satisfied` and `satisfaction`."""
    if word.isdigit():
        return word
    if word.startswith("politician"):  # surveys ask about them beside politics and political parties
        return "politician"
    return _ENDING.sub("", re.sub(r"(?<=...)ies$", "y", word))[:_STEM_LETTERS]


def spaced_words(text: str) -> str:
    """Return the text's `words` with a space between them, for a regular expression to search."""
    return " ".join(words(text))


def plain_name(name: str) -> str:
    """Return a name's `words` run together, so that `birth_year` and `BirthYear` are equal."""
    return "".join(words(name))


def is_background(name: str) -> bool:
    """Return whether a column is named like something that describes people, and not like a question put to them."""
    return bool(_BACKGROUND_WORD.search(spaced_words(name)))
