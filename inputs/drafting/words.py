"""How alike two names, questions or labels are."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from rapidfuzz import fuzz
from rapidfuzz.distance import LCSseq
from scipy import sparse

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.outcomes.reading import YES_OR_NO
from surveyblend.inputs.values.codes import code_and_label

_FILLER = frozenset(
    "a about an and any are as at be by did do does for from has have how i in is it me much of on or r should that "  # noqa: SIM905
    "the their there this to was were what which who will with would you your".split()
)
_NEGATIONS = frozenset({"no", "not", "non", "none", "never", "neither", "without", "dont"})
_SAME = {"gender": "sex", "woman": "female", "women": "female", "man": "male", "men": "male", "edu": "education"}
_STEM = 5
_BACKGROUND = re.compile(
    r"\b(age|sex|educ\w*|region|province|urban\w*|rural|ethnic\w*|race|marital|income|employ\w*|tenure|size|industry|nace|sector|private|degree)\b"
)


def clean(text: str) -> str:
    """Without markup, on one line."""
    return " ".join(re.sub(r"<(/?[a-z]+\b[^<>]*)>", " ", text).split())


@lru_cache(maxsize=2**16)
def words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=\d),(?=\d{3})|['’]", lambda found: " " * (not found[0]), text)
    plain = unicodedata.normalize("NFKD", clean(spaced)).casefold()
    return tuple(_SAME.get(each, each) for each in re.findall(r"[^\W\d_]+|\d+", re.sub("[\u0300-\u036f]", "", plain)))


def is_background(name: str) -> bool:
    """Whether it is named like something that describes people, and not like a question put to them."""
    return bool(_BACKGROUND.search(" ".join(words(name))))


def likeness_of_texts(first: Sequence[str], second: Sequence[str]) -> Floats:
    """The cosine between their words, in which a rare word counts for more. Asides in square brackets do not count."""
    bags = [
        {word[:_STEM] for word in words(re.sub(r"\[[^]]*]", "", text)) if word not in _FILLER}
        for text in (*first, *second)
    ]
    counts = Counter(word for bag in bags for word in bag)
    places = {word: at for at, word in enumerate(counts)}
    rows = np.repeat(np.arange(len(bags)), [len(bag) for bag in bags])
    held = [word for bag in bags for word in bag]
    weights = np.log1p(len(bags) / np.array([counts[word] for word in held], dtype=float))
    weights /= np.sqrt(np.bincount(rows, weights**2, len(bags)))[rows]
    vectors = sparse.csr_array((weights, (rows, [places[word] for word in held])), shape=(len(bags), len(places) + 1))
    return np.asarray((vectors[: len(first)] @ vectors[len(first) :].T).toarray())


@lru_cache(maxsize=2**18)
def likeness_of_labels(first: str, second: str) -> float:
    """1 for the same words. 0 where a number or a negation differs, however alike the rest is."""
    one, other = (words(code_and_label(text)[1]) for text in (first, second))
    if one == other or YES_OR_NO.get("".join(one), "".join(one)) == YES_OR_NO.get("".join(other), "".join(other)):
        return 1.0
    if _abbreviates(one, other) or _abbreviates(other, one):
        return 0.75
    bags = [set(each) - _FILLER or set(each) for each in (one, other)]
    if len({(bool(bag & _NEGATIONS), frozenset(filter(str.isdigit, bag))) for bag in bags}) > 1 or not all(bags):
        return 0.0
    fewer, more = sorted(bags, key=len)
    shared = sum(any(_same_word(word, each) for each in more) for word in fewer)
    return 0.55 * shared / len(fewer) + 0.4 * shared / (len(fewer) + len(more) - shared)


def _same_word(one: str, other: str) -> bool:
    """The first letters must agree, or `increased` would be `decreased`."""
    return one == other or (one[:3] == other[:3] and not one.isdigit() and fuzz.ratio(one, other) >= 80)


def _abbreviates(short: Sequence[str], long: Sequence[str]) -> bool:
    """As `BC`, `Sask` and `Nfld` do."""
    letters, full = "".join(short), [word for word in long if word not in _FILLER]
    if not (letters.isalpha() and full) or letters in (*_NEGATIONS, *long) or len(letters) > 5:
        return False
    if letters in ("".join(word[0] for word in full), "".join(word[0] for word in full if word != "party")):
        return True
    skeleton = len(letters) > 2 and not re.search("[aeiou]", letters[1:]) and letters[0] == full[0][0]
    skeleton = skeleton and LCSseq.similarity(letters, full[0]) == len(letters)
    return skeleton or (len(letters) > 2 and full[0].startswith(letters))
