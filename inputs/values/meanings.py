"""What a label, a word or a conspicuous number says about an answer: that there was none, or that it is an amount.

A *sentinel* is a number that surveys often use for a missing answer, such as −9, 98 or 777. A *limit* is a text that
stands for an amount beyond what was measured, such as `<0.5` or `65+`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.values import numerals
from surveyblend.inputs.values.codes import bare_key

# A value label that says that there was no answer, in English, French, Spanish, German, Dutch or Polish.
NON_ANSWER = re.compile(
    r"refus|don.{0,3}t know|do not know|missing|no (answer|response)|not (answered|applicable|asked|stated|ascertained)"
    r"|inapplicable|unknown|prefer not|rather not say|undetermined|left blank|skipped|declined? to|can.?t (say|choose)"
    r"|^(dk|n/?a|dk/\w+|not sure|unsure|valid skip)$"
    r"|ne sai[st] pas|sans réponse|no sabe|no contesta|^ns/nc$|wei(ß|ss) nicht|keine angabe|weet niet|nie wiem",
    re.IGNORECASE,
)
_ZERO = re.compile(
    r"none( at all)?|zero|nil|nothing|never|(no|zero|0) (days?|times?|hours?|nights?|visits?|drinks?|children)"
    r"|aucune?|jamais|ningun[oa]|nunca|keine?|nie|geen|nooit"
)

_NINES = [10**digits - offset for digits in range(2, 10) for offset in (1, 2, 3)]  # 99, 98, 97, 999, …
_REPEATED_DIGITS = [66, 77, 88, 666, 777, 888, 6666, 7777, 8888]
_LONG_SENTINELS = _NINES + _REPEATED_DIGITS
SENTINELS = frozenset([9, *range(-9, 0), *_LONG_SENTINELS, *(-code for code in _LONG_SENTINELS)])

_LIMIT = r"(?P<limit>[0-9.,]*[0-9])"
_BELOW = re.compile(rf"(?:<=?|≤|less than|under|below) ?{_LIMIT}", re.IGNORECASE)
_ABOVE = re.compile(rf"(?:>=?|≥|more than|over|above) ?{_LIMIT}", re.IGNORECASE)
_OR_MORE = re.compile(rf"{_LIMIT} ?(?:\+|(?:or|and) (?:more|over|older|above))", re.IGNORECASE)


def means_no_answer(text: str) -> bool:
    """Return whether a label or a cell says that there was no answer, as "Refused" does."""
    return bool(NON_ANSWER.search(text) or NON_ANSWER.search(bare_key(text)))


def means_zero(text: str) -> bool:
    """Return whether a label or a cell says that the amount is zero, as "None" does."""
    return bool(_ZERO.fullmatch(bare_key(text)))


def is_limit(text: str) -> bool:
    """Return whether a cell gives a limit in place of an amount."""
    return _match_limit(text) is not None


def amounts_at_limits(texts: Sequence[str], mark: numerals.Decimal, share_below: float) -> Floats:
    """Return an amount for each text that is a limit, and NaN for any other. `mark` is the decimal mark.

    An amount above a limit counts as the limit, and one below it as `share_below` times the limit.
    """
    matches = [_match_limit(text) for text in texts]
    limits = numerals.parse([match["limit"] if match else "" for match in matches], mark)
    is_below = [match is not None and match.re is _BELOW for match in matches]
    return np.where(is_below, share_below * limits, limits)


def _match_limit(text: str) -> re.Match[str] | None:
    return _BELOW.fullmatch(text) or _ABOVE.fullmatch(text) or _OR_MORE.fullmatch(text)
