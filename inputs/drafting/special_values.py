"""Works out what a value means when it is not a plain answer: no answer at all, or an amount in disguise.

In a column of numbers, a special value is a word such as `<0.5`, or a code far from the other numbers, such as 88.
Taking one for a missing answer moves the mean if it was an amount, so that is done only on good evidence: a label such
as "Refused", or a rare code with no label. "None" is zero. Anything else is a question for the user.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import NamedTuple

from surveyblend.inputs.drafting.profiles import Level, SpecialValue
from surveyblend.inputs.drafting.toml_text import percent
from surveyblend.inputs.drafting.words import bare_label, is_bare_number
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.values import meanings
from surveyblend.inputs.values.categories import level_key, spell
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.recoding import ERROR_CELL

# A run warns only of the commonest labels for no answer. A draft is read by a person, and so may take in more.
_FURTHER_NON_ANSWER = re.compile(
    r"^(inap|iap|niu|dk|rf)\b|^n/?a ?:|not in universe|break ?-?off|no (\S+ ){0,2}(interview|data)\b"
    r"|not (shown|reached)|don.?t (recogni[sz]e|remember|recall)|can.?t (remember|recall)|^[-?.]+$",
    re.IGNORECASE,
)
_NEVER = frozenset({"never", "jamais", "nunca", "nie", "nooit"})  # zero times, but no age or year
_SHARE_OF_A_LOWER_LIMIT = 0.5  # the usual stand-in for an amount too small to measure
_COLUMNS_FOR_A_CONVENTION = 5  # that use a code or a label in one way, for it to be the file's convention
_MOST_UNLABELLED_MISSING = 0.05  # of the rows; a commoner code, such as 88 for "none", may well be an answer


class Conventions(NamedTuple):
    """How a whole file marks a missing answer. Codes are given by their level keys."""

    missing_keys: set[str]  # the codes that several columns label as no answer, and that none labels as an answer
    negative_labels: set[str]  # the labels that several columns give to a negative code


def conventions_of(table: Table) -> Conventions:
    """Return the conventions that the file's value labels show."""
    times_missing: Counter[str] = Counter()
    times_negative: Counter[str] = Counter()
    answer_keys = set()
    for column in table.columns.values():
        for key, label in column.labels.items():
            if says_no_answer(label):
                times_missing[key] += 1
            else:
                answer_keys.add(key)
            if key.startswith("-"):
                times_negative[label] += 1

    missing_keys = {key for key, times in times_missing.items() if times >= _COLUMNS_FOR_A_CONVENTION}
    # A single digit is too often a real answer to be judged by the file's other columns.
    return Conventions(
        missing_keys={key for key in missing_keys - answer_keys if len(key) > 1},
        negative_labels={label for label, times in times_negative.items() if times >= _COLUMNS_FOR_A_CONVENTION},
    )


def says_no_answer(text: str) -> bool:
    """Return whether a label or a cell says that there was no answer."""
    if text.casefold() in MISSING_WORDS or ERROR_CELL.fullmatch(text):
        return True
    label = bare_label(text)
    return meanings.means_no_answer(label) or bool(_FURTHER_NON_ANSWER.search(label))


def means_no_answer(level: Level, column: Column, conventions: Conventions) -> bool:
    """Return whether a level's label marks no answer, by its words or by the file's use of it on a negative code."""
    if says_no_answer(level.text):
        return True
    if isinstance(level.code, str) or level.code >= 0 or level.text not in conventions.negative_labels:
        return False
    # A scale from −2 to 2 has negative codes too. It labels the mirror image of its lowest, and nothing above that.
    negative_answers = [float(key) for key, label in column.labels.items() if _is_negative_answer(key, label)]
    lowest = min(negative_answers, default=level.code)
    is_on_a_scale = level_key(-lowest) in column.labels and level_key(1 - lowest) not in column.labels
    return not is_on_a_scale and not says_zero(level.text)


def _is_negative_answer(key: str, label: str) -> bool:
    return bool(re.fullmatch(r"-\d+(\.\d+)?", key)) and not says_no_answer(label)


def interpret(level: Level, column: Column, *, lowest: float, highest: float) -> SpecialValue | None:
    """Return what a special value stands for; None if it is taken for a missing answer.

    `lowest` and `highest` are the column's ordinary numbers. A label that says "no answer" has been dealt with.
    """
    row_count = len(column.values)
    label = bare_label(level.text)
    shown = level.text if level.text == spell(level.code) else f"{spell(level.code)} ({label})"
    held = f"{shown} in {percent(level.rows / row_count)} of its rows"

    is_bare_code = level.text == spell(level.code) and is_bare_number(level.text)
    if is_bare_code:
        if level.text.startswith("-") or level.rows <= _MOST_UNLABELLED_MISSING * row_count:
            return None
        question = f"{held}. List it in missing_codes, or use where() to give it an amount, such as 0 for none."
        return SpecialValue(level, amount=None, question=question)

    # "None" is no amount if the column has zeros of its own, or is far from zero, as years are.
    if says_zero(label) and 0 < lowest <= highest / 2:
        return SpecialValue(level, amount=0)
    if meanings.is_limit(label):
        amount = float(meanings.amounts_at_limits([label], column.decimal, _SHARE_OF_A_LOWER_LIMIT)[0])
        if not math.isnan(amount):
            question = f"{held}, which the expression takes as {spell(amount)}. Confirm it, or give another amount."
            return SpecialValue(level, amount, question)
    question = f"{held}. Use where() to give it an amount; or, if it is no answer, list it in missing_codes."
    return SpecialValue(level, amount=None, question=question)


def says_zero(text: str) -> bool:
    """Return whether a label says that the amount is zero, as "None" does."""
    label = bare_label(text)
    return meanings.means_zero(label) and label.casefold() not in _NEVER
