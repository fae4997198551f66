"""Brings one file's codes for a question to another's, where their labels leave no doubt how.

A column's *codebook* says what its numeric codes mean. It comes from the file's value labels, or from levels that
carry their code, as `5 - Very good` does. An *answer* is a label that does not mean "no answer". The *reference* is
the codebook whose codes are kept. A *translation* gives each code of another codebook the reference's code for the
same answer.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, as_categories, level_key, spell
from surveyblend.inputs.values.codes import bare_key, code_and_label
from surveyblend.inputs.values.meanings import SENTINELS, means_no_answer

_NUMERIC_CODE = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_LONGEST_QUOTED_LABEL = 40


@dataclass(frozen=True)
class Codebook:
    """What one column's numeric codes mean."""

    column: Column

    @cached_property
    def _coded(self) -> Column:
        return self.column.as_codes()

    @cached_property
    def labels(self) -> dict[float, str]:
        """Return each code's label, without any code that it carries. One that only repeats its code is left out."""
        labels = {}
        for code, label in self._coded.labels.items():
            words = _without_own_code(label, code)
            if _NUMERIC_CODE.fullmatch(code) and level_key(words) != code:
                labels[float(code)] = words
        return labels

    @cached_property
    def answers(self) -> dict[str, float]:
        """Return each answer's code, by the level key of its label. A label that several codes share is left out."""
        codes_with_label = Counter(level_key(label) for label in self.labels.values())
        return {
            level_key(label): code
            for code, label in self.labels.items()
            if codes_with_label[level_key(label)] == 1 and not means_no_answer(label)
        }

    @cached_property
    def numbers(self) -> Floats:
        """Return each row's code; NaN where it has none."""
        return self._coded.numbers()

    @cached_property
    def stored_codes(self) -> set[float]:
        """Return the codes that some row holds."""
        return set(pd.unique(self.numbers[~np.isnan(self.numbers)]).tolist())

    @cached_property
    def codes_in_use(self) -> set[float]:
        """Return the codes that some row holds, other than those that are labelled as no answer."""
        return self.stored_codes - {code for code, label in self.labels.items() if means_no_answer(label)}

    def was_given(self, answer: str) -> bool:
        """Return whether some row holds an answer, which is a key of `answers`."""
        return self.answers[answer] in self.stored_codes

    def may_mean_missing(self, code: float) -> bool:
        """Return whether a code is a sentinel such as 99 that has no label."""
        return code in SENTINELS and code not in self.labels

    def quoted(self, answer: str) -> str:
        """Return an answer's code and label, as in `5 "Very good"`. `answer` is a key of `answers`."""
        code = self.answers[answer]
        return f'{spell(code)} "{self.labels[code][:_LONGEST_QUOTED_LABEL]}"'


def _without_own_code(label: str, code: str) -> str:
    """Return `Very good` for `(5) Very good`, and for `5 Very good` as the label of 5. `5 days` stays whole."""
    words = code_and_label(label).label
    first_word, _, rest = words.partition(" ")
    return rest if first_word == code and rest[:1].isupper() else words


class Line(NamedTuple):
    """The translation of a scale that is shifted, reversed or both: a code x becomes `offset + direction * x`."""

    direction: int  # 1 or −1
    offset: float

    def applied_to(self, code: float) -> float:
        """Return what a code becomes."""
        return self.offset + self.direction * code

    def written_for(self, name: str) -> str:
        """Return the line as an expression of a column, such as `6 - health`."""
        if self.direction < 0:
            return f"{spell(self.offset)} - {name}"
        return f"{name} {'-' if self.offset < 0 else '+'} {spell(abs(self.offset))}"


class Translation(NamedTuple):
    """The reference's code for each of another codebook's. A code that is not listed stays as it is."""

    new_codes: dict[float, float]
    line: Line | None  # if one line gives them all


def disputed_answers(reference: Codebook, other: Codebook) -> list[str]:
    """Return the answers that matter to which the two codebooks give different codes."""
    return [key for key in answers_that_matter(reference, other) if reference.answers[key] != other.answers[key]]


def describe_dispute(reference: Codebook, other: Codebook, reference_name: str) -> str:
    """Return a phrase such as `has 1 "Good", 2 "Bad", where a.sav has 2 "Good", 1 "Bad"`."""
    answers = sorted(disputed_answers(reference, other), key=other.answers.__getitem__)
    extremes = list(dict.fromkeys([answers[0], answers[-1]]))
    in_other = first_few(map(other.quoted, extremes))
    in_reference = first_few(map(reference.quoted, extremes))
    return f"has {in_other}, where {reference_name} has {in_reference}"


def _shared_answers(reference: Codebook, other: Codebook) -> list[str]:
    return [key for key in other.answers if key in reference.answers]


def answers_that_matter(reference: Codebook, other: Codebook) -> list[str]:
    """Return the shared answers that somebody gave; or if nobody gave any, the ends of a scale that enclose the rest.

    Files often keep the labels of codes that were made missing, and those need not agree.
    """
    shared = _shared_answers(reference, other)
    given = [key for key in shared if reference.was_given(key) or other.was_given(key)]
    if given or not shared:
        return given

    codes = [other.answers[key] for key in shared]
    return shared if all(min(codes) < code < max(codes) for code in other.codes_in_use) else []


def find_translation(reference: Codebook, other: Codebook) -> Translation | None:
    """Return how the other codebook's codes become the reference's; None if they need not, or if it is in doubt."""
    if not disputed_answers(reference, other):
        return None
    translation = _along_a_line(reference, other) or _label_by_label(reference, other)
    if translation is None:
        return None

    # A code that stays, such as 9 for "Refused", must not come to mean an answer.
    staying = other.stored_codes - set(translation.new_codes)
    taken = {*translation.new_codes.values(), *reference.answers.values()}
    all_may_stay = all(other.may_mean_missing(code) for code in staying & other.codes_in_use)
    return translation if all_may_stay and not staying & taken else None


def _along_a_line(reference: Codebook, other: Codebook) -> Translation | None:
    """Return the translation of a scale. Two answers fix its line, which then carries the points between them."""
    must_fit = answers_that_matter(reference, other)
    for direction in (1, -1):
        line = Line(direction, offset=reference.answers[must_fit[0]] - direction * other.answers[must_fit[0]])
        fitting = [
            key
            for key in _shared_answers(reference, other)
            if line.applied_to(other.answers[key]) == reference.answers[key]
        ]
        if len(fitting) >= 2 and set(must_fit) <= set(fitting):
            fitting_codes = [other.answers[key] for key in fitting]
            codes = other.codes_in_use | set(other.answers.values())
            points = [code for code in codes if min(fitting_codes) <= code <= max(fitting_codes)]
            return Translation({code: line.applied_to(code) for code in points}, line)
    return None


def _label_by_label(reference: Codebook, other: Codebook) -> Translation | None:
    """Return the translation of answers in another order. Scales with different answers have none."""
    shared = _shared_answers(reference, other)
    unshared_in_reference = reference.codes_in_use - {reference.answers[key] for key in shared}
    if not all(reference.may_mean_missing(code) for code in unshared_in_reference):
        return None
    return Translation({other.answers[key]: reference.answers[key] for key in shared}, line=None)


def translated(reference: Codebook, other: Codebook, translation: Translation) -> Column:
    """Return the other codebook's column in the reference's codes, spelled and labelled as the reference has them."""
    column = other.column
    moved_keys = {level_key(code) for code in translation.new_codes}
    labels = {code: label for code, label in column.labels.items() if code not in moved_keys}
    for code, new_code in translation.new_codes.items():
        own_label = "" if new_code in reference.labels else other.labels.get(code)
        label = reference.column.labels.get(level_key(new_code), own_label)
        if label:
            labels[level_key(new_code)] = label

    holds_text = isinstance(column.values, Categories) or isinstance(reference.column.values, Categories)
    if not holds_text:
        moved = pd.Series(other.numbers).map(translation.new_codes).to_numpy(float)
        return replace(column, values=np.where(np.isnan(moved), other.numbers, moved), labels=labels)

    spelling_of_code = {code: level for level, code in _code_of_each_level(reference.column).items()}
    levels = []
    for level, code in _code_of_each_level(column).items():
        if code in translation.new_codes:
            new_code = translation.new_codes[code]
            levels.append(spelling_of_code.get(new_code, spell(new_code)))
        else:
            levels.append(level)
    return replace(column, values=as_categories(column.values).renamed(levels), labels=labels)


def _code_of_each_level(column: Column) -> dict[str, float]:
    levels = as_categories(column.values).levels
    one_row_a_level = Column(Categories(np.arange(len(levels)), levels), decimal=column.decimal)
    return dict(zip(levels, one_row_a_level.as_codes().numbers().tolist(), strict=True))


def with_words_as_codes(reference: Codebook, column: Column) -> Column:
    """Return a column that spells out the reference's value labels with their codes; and any other column as it is.

    If it has numbers among its words, nothing shows which way those run, so it too stays as it is.
    """
    if not reference.column.labels or not isinstance(column.values, Categories):
        return column
    if np.isfinite(column.as_codes().numbers()).any():
        return column

    codes_of_label: dict[str, list[str]] = {}
    for code, label in reference.column.labels.items():
        codes_of_label.setdefault(bare_key(label), []).append(code)
    code_of_label = {label: codes[0] for label, codes in codes_of_label.items() if len(codes) == 1}

    levels = [code_of_label.get(level_key(level), level) for level in column.values.levels]
    if tuple(levels) == column.values.levels:
        return column
    return replace(column, values=column.values.renamed(levels), labels=reference.column.labels)
