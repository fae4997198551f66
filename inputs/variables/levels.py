"""Gives a categorical variable one set of levels, from the two samples' own spellings and codes.

One sample may store `1` with the value label `Male`, where the other has `male` or `(1) Male`. So each *stored level*
first gets a *name*: its value label if it has one, or else its own text. Names with the same *key* are one level.
`level_key` gives the key, which ignores letter case, padding and the way that a number is written. Each level is then
printed in one spelling.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.validation_rules import Rule, with_label
from surveyblend.inputs.values.categories import Categories, as_categories, fold, level_key, natural_order, spell
from surveyblend.inputs.values.codes import bare_key, code_and_label
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.recoding import Reading, Recoder

_MOST_RESPELLINGS_LISTED = 20
_LONGEST_LETTER_CODE = 2  # up to this length, `a` and `A` may be two codes


@dataclass
class _Coding:
    """How one sample codes the variable."""

    reading: Reading
    recoder: Recoder
    stored: Categories
    labels: dict[str, str]  # value labels, by the key of the stored code; they may be the other sample's
    names: list[str]  # one for each stored level


def match_levels(
    name: str, readings: Sequence[Reading], recoders: Sequence[Recoder], declared_levels: list[Code] | None = None
) -> list[Reading]:
    """Return each sample's reading of a variable, with the same levels in the same order.

    `readings` and `recoders` have one entry for each sample that holds the variable. If the study declares its
    `levels`, any other level breaks a rule.
    """
    codings = [_coding(reading, recoder) for reading, recoder in zip(readings, recoders, strict=True)]
    _borrow_labels(codings)
    if _more_match_without_codes(codings, declared_levels):
        for coding in codings:
            coding.names = [_without_code(text) for text in coding.names]
            coding.labels = {code: _without_code(label) for code, label in coding.labels.items()}
    for coding in codings:
        _check_merges(coding)

    if declared_levels:
        spelling_of_key = {level_key(level): spell(level) for level in declared_levels}
    else:
        spelling_of_key = _spellings_in_order(codings)
    _note_respellings(name, codings, spelling_of_key)

    aliases = _aliases(codings)
    disputed_codes = frozenset(code for coding in codings for code in coding.labels if code not in aliases)
    matched = []
    for coding in codings:
        reading = _with_common_levels(coding, spelling_of_key, aliases)
        reading = replace(reading, column=replace(reading.column, disputed_codes=disputed_codes))
        if declared_levels:
            reading = _refusing_undeclared(name, coding, reading, spelling_of_key)
        matched.append(reading)
    return matched


def with_missing_level(reading: Reading) -> Reading:
    """Return the reading with its missing values as a last level: `Missing`, or `(missing)` if that name is taken."""
    categories = as_categories(reading.column.values)
    name_is_taken = any(fold(level) == "missing" for level in categories.levels)
    levels = (*categories.levels, "(missing)" if name_is_taken else "Missing")
    codes = np.where(categories.codes < 0, len(categories.levels), categories.codes)
    column = replace(reading.column, values=Categories(codes, levels), missing_level=True)
    return replace(reading, column=column)


def _coding(reading: Reading, recoder: Recoder) -> _Coding:
    stored = as_categories(reading.column.values)
    advice = "If it is an identifier, leave it out; otherwise group its values with bands or recode."
    limits.require(len(stored.levels), limits.LEVELS, f"{reading.place}, levels", advice)

    stored = _with_missing_marks_read(stored, reading, recoder)
    labels = dict(reading.column.labels)
    return _Coding(reading, recoder, stored, labels, names=_names(stored, labels))


def _names(stored: Categories, labels: Mapping[str, str]) -> list[str]:
    return [labels.get(level_key(level), level) for level in stored.levels]


def _keys(levels: Iterable[str]) -> set[str]:
    return {level_key(level) for level in levels}


def _with_missing_marks_read(stored: Categories, reading: Reading, recoder: Recoder) -> Categories:
    """Return the categories with marks such as `NA` made missing, but only among numbers: among words it may be one."""
    is_mark = [level.casefold() in MISSING_WORDS for level in stored.levels]
    if reading.column.has_declared_order or not any(is_mark):
        return stored

    rows = counted(int(stored.where(is_mark).sum()), "row")
    if reading.column.level_is_word.any() or all(is_mark):
        marks = first_few(f'"{level}"' for level in np.compress(is_mark, stored.levels))
        advice = "If it means missing, list it in missing_codes."
        message = f"{reading.place}: {marks} in {rows} is read as a category. {advice}"
        recoder.report("warning", message, code="missing_mark_as_category", about=reading)
        return stored

    message = f"{reading.place}: NA or a like mark among numeric codes made {rows} missing."
    recoder.report("warning", message, code="missing_mark_among_codes", about=reading)
    return stored.renamed([None if mark else level for level, mark in zip(stored.levels, is_mark, strict=True)])


def _borrow_labels(codings: Sequence[_Coding]) -> None:
    """Give a sample that has bare codes the other sample's labels, unless it already holds those labels as text."""
    if len(codings) < 2:
        return
    first, second = codings
    if not first.labels and not second.labels and _keys(first.stored.levels) == _keys(second.stored.levels):
        return

    for borrower, lender in ((first, second), (second, first)):
        if borrower.labels:
            continue
        # A level such as `(1) Male` also lends a label.
        labels = lender.reading.column.as_codes().labels
        stored_keys = _keys(borrower.stored.levels)
        if len(stored_keys & set(labels)) <= len(stored_keys & _keys(labels.values())):
            continue

        borrower.labels = dict(labels)
        borrower.names = _names(borrower.stored, labels)
        borrowed = first_few(with_label(code, labels) for code in sorted(borrower.stored.levels, key=natural_order))
        message = (
            f"{borrower.reading.place} has bare codes, which are read by the other sample's labels: {borrowed}. "
            "Check them against its codebook, and confirm them with a recode."
        )
        borrower.recoder.report("warning", message, code="labels_borrowed", about=borrower.reading)


def _more_match_without_codes(codings: Sequence[_Coding], declared_levels: list[Code] | None) -> bool:
    """Return whether more levels match once `(5) Quebec` is `Quebec`. Samples that agree keep their spelling."""
    name_lists = [coding.names for coding in codings]
    if declared_levels:
        name_lists.append([spell(level) for level in declared_levels])

    def count_in_common(key_of: Callable[[str], str]) -> int:
        key_sets = [set(map(key_of, names)) for names in name_lists]
        return len(set.intersection(*key_sets))

    return count_in_common(bare_key) > count_in_common(level_key)


def _without_code(text: str) -> str:
    _, label = code_and_label(text)
    return label


def _without_zero_decimals(level: str) -> str:
    """Return `2` for `2.0` or `2,00`, and any other text as it is."""
    return re.sub(r"^([+-]?[0-9]+)[.,]00?$", r"\1", level)


def _check_merges(coding: _Coding) -> None:
    """Warn of names in one file that become one level. Refuse them if they may be meant as two."""
    names_by_key: dict[str, list[str]] = {}
    for name in coding.names:
        names_by_key.setdefault(level_key(name), []).append(name)

    place = coding.reading.place
    for spellings in names_by_key.values():
        if len(spellings) == 1:
            continue
        quoted = " and ".join(f'"{spelling}"' for spelling in spellings)
        if not _differ_by_a_slip(spellings):
            advice = "Say with recode whether they are one level or two."
            raise InputError(Finding("error", f"{place}: two different levels would merge. {advice}", quoted))
        message = f"{place}: {quoted} are merged into one level. If they differ, use recode."
        coding.recoder.report("warning", message, code="levels_merged", about=coding.reading)


def _differ_by_a_slip(spellings: list[str]) -> bool:
    """`male` and `Male` are a slip. `1.1` and `1.10`, `a` and `A`, or two codes with one label, may be two levels."""
    differ_only_in_form = len({fold(_without_zero_decimals(spelling)) for spelling in spellings}) == 1
    share_a_label = len(set(spellings)) < len(spellings)
    are_letter_codes = len(spellings[0]) <= _LONGEST_LETTER_CODE and spellings[0].isalpha()
    return differ_only_in_form and not share_a_label and not are_letter_codes


def _spellings_in_order(codings: Sequence[_Coding]) -> dict[str, str]:
    """Return the spelling to print for each level's key, in the order to print them. Sample A's spelling wins."""
    spelling_of_key: dict[str, str] = {}
    for coding in codings:
        for name in sorted(coding.names):
            spelling_of_key.setdefault(level_key(name), unicodedata.normalize("NFC", _without_zero_decimals(name)))

    # A level's first mention decides its place: in a declared order, then by labelled code, then in natural order.
    mentions: list[str] = []
    for coding in codings:
        if coding.reading.column.has_declared_order:
            mentions += coding.names
    for coding in codings:
        mentions += [coding.labels[code] for code in sorted(coding.labels, key=natural_order)]
    mentions += sorted(spelling_of_key.values(), key=natural_order)
    return {key: spelling_of_key[key] for key in map(level_key, mentions) if key in spelling_of_key}


def _note_respellings(variable_name: str, codings: Sequence[_Coding], spelling_of_key: Mapping[str, str]) -> None:
    respellings = []
    for name in sorted({name for coding in codings for name in coding.names}):
        spelling = spelling_of_key.get(level_key(name), name)
        if spelling != name:
            respellings.append(f'"{name}" as "{spelling}"')

    if respellings:
        message = f'Variable "{variable_name}": read {first_few(respellings, _MOST_RESPELLINGS_LISTED)}.'
        codings[0].recoder.findings.append(Finding("note", message, code="levels_respelled", subject=variable_name))


def _aliases(codings: Sequence[_Coding]) -> dict[str, str]:
    """Return the key of the level for each stored code that conditions may still use in its place.

    A code stays usable only if it means the same in both samples.
    """
    label_of_code = {code: label for coding in codings for code, label in coding.labels.items()}
    return {
        code: level_key(label)
        for code, label in label_of_code.items()
        if all(level_key(coding.labels.get(code, label)) == level_key(label) for coding in codings)
    }


def _with_common_levels(coding: _Coding, spelling_of_key: Mapping[str, str], aliases: Mapping[str, str]) -> Reading:
    """Return the sample's reading with the common levels. A stored level that is none of them becomes missing."""
    spellings = [spelling_of_key.get(level_key(name)) for name in coding.names]
    values = coding.stored.renamed(spellings, list(spelling_of_key.values()))
    original = coding.reading.column
    column = Column(
        values,
        title=original.title,
        has_declared_order=True,
        label_key_of_code=aliases,
        is_select_all=original.is_select_all,
    )
    return replace(coding.reading, column=column)


def _refusing_undeclared(
    variable_name: str, coding: _Coding, matched: Reading, spelling_of_key: Mapping[str, str]
) -> Reading:
    """Add the rule that every level is a declared one, and return `matched` with the rows that break it marked."""
    undeclared = [level_key(name) not in spelling_of_key for name in coding.names]
    rule = Rule(
        test="in_set",
        place=matched.place,
        values=coding.stored,
        problem="an undeclared level",
        advice=f"Add it to variables.{variable_name}.levels, or recode it.",
        allowed=np.flatnonzero(np.logical_not(undeclared)).tolist(),
        labels=coding.reading.column.labels,
    )
    coding.recoder.rules.append(rule)
    return matched.refusing(coding.stored.where(undeclared), matched.column)
