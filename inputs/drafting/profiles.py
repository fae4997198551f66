"""What one column seems to hold: its answers, its codes for no answer, and its spread."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.drafting.words import clean
from surveyblend.inputs.outcomes.reading import YES_OR_NO
from surveyblend.inputs.readers.table import Column, Table, labelled_as_other_numbers
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import Categories, level_key, natural_order, spell
from surveyblend.inputs.values.codes import bare_key
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.recoding import ERROR_CELL
from surveyblend.inputs.variables.type_inference import FEW_VALUES, NON_ANSWER, looks_categorical, suspect_codes

_MOST_LEVELS = 4 * FEW_VALUES
_ENOUGH_COLUMNS = 5  # that label a code as no answer, for it to mean that in an unlabelled one too
QUANTILES = (0, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)


@dataclass(frozen=True)
class Level:
    text: str  # its label, or else its code
    code: Code
    rows: int


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    column: Column = field(repr=False)
    levels: tuple[Level, ...]  # the answers; none where there are too many to list
    worded: bool  # whether they are words, and not bare numbers
    quantiles: Floats | None  # if they are numbers
    missing: tuple[Level, ...]
    answered: int
    by_label: bool = False  # whether the numbers are its labels, and not its codes

    @property
    def title(self) -> str:
        """Without the column's own name in front."""
        return re.sub(rf"^{re.escape(self.name)}\s*[-:.]+\s+", "", clean(self.column.title))

    @property
    def share_answered(self) -> float:
        return self.answered / len(self.column.values)

    @property
    def binary(self) -> bool:
        return {YES_OR_NO.get(key := bare_key(each.text), key) for each in self.levels} == {"0", "1"}

    @property
    def padded(self) -> bool:
        return any(re.fullmatch(r"0\d+", each.text) for each in self.levels)

    def blank(self) -> Bools:
        numbers = self.quantiles is not None and not self.worded
        empty = np.isnan(self.column.as_codes().numbers()) if numbers else self.column.unanswered()
        return empty | self.column.matching([each.code for each in self.missing])


def profiles(table: Table) -> list[Profile]:
    """Without ids, free text, dates, select-all cells and constants."""
    labels = (item for column in table.columns.values() for item in column.labels.items())
    meanings = Counter((code, bool(NON_ANSWER.search(label))) for code, label in labels)
    usual = {
        code for (code, none), n in meanings.items() if none and n >= _ENOUGH_COLUMNS and not meanings[code, False]
    }
    made = (_profile(name, column, usual) for name, column in table.columns.items())
    return [each for each in made if each and not re.search(r"(^|[\W_])id$", each.name, re.IGNORECASE)]


def _profile(name: str, column: Column, usual: set[str]) -> Profile | None:
    codes, counts = _tally(column)
    if len(codes) < 2 or column.lists or column.decimal == "?" or column.holds_dates:
        return None
    if len(codes) > _MOST_LEVELS:
        return None if looks_categorical(column) and not _mostly_numbers(column) else _amounts(name, column, usual)
    written = [each if isinstance(each, str) else int(each) if each.is_integer() else each for each in codes]
    levels = [
        Level(column.labels.get(level_key(code), spell(code)), code, int(count))
        for code, count in zip(written, counts, strict=True)
    ]
    if not column.declared:
        levels.sort(key=lambda each: natural_order(spell(each.code)))
    missing = [each for each in levels if _is_no_answer(each, usual, column)]
    answers = [each for each in levels if each not in missing]
    if len(answers) < 2:
        return None
    if 2 * sum(not _is_number(each.text) for each in answers) < len(answers):
        return _amounts(name, column, usual, tuple(answers), tuple(missing))
    return Profile(name, column, tuple(answers), True, None, tuple(missing), sum(each.rows for each in answers))


def _tally(column: Column) -> tuple[list[float | str], Floats]:
    if isinstance(column.values, Categories):
        counts = column.values.counts()
        return [level for level, count in zip(column.values.levels, counts, strict=True) if count], counts[counts > 0]
    if len(first := pd.unique(column.values[: 20 * _MOST_LEVELS])) > _MOST_LEVELS + 1:
        return first.tolist(), np.ones(len(first))
    positions, distinct = pd.factorize(column.values)
    return distinct.tolist(), np.bincount(positions + 1, minlength=1)[1:].astype(float)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d+([.,]\d+)?", text))


def _mostly_numbers(column: Column) -> bool:
    return not isinstance(column.values, Categories) or 5 * column.words.sum() < len(column.words)


def _is_no_answer(level: Level, usual: set[str], column: Column) -> bool:
    if level.text.casefold() in MISSING_WORDS or NON_ANSWER.search(level.text) or ERROR_CELL.fullmatch(level.text):
        return True
    return level_key(level.code) in usual and level_key(level.code) not in column.labels and len(spell(level.code)) > 1


def _amounts(
    name: str, column: Column, usual: set[str], levels: tuple[Level, ...] = (), missing: tuple[Level, ...] = ()
) -> Profile | None:
    by_label = bool(labelled_as_other_numbers(column))
    if isinstance(cells := column.values, Categories):
        coded = column.as_codes()
        assert isinstance(coded.values, Categories)
        texts = [Level(text, text, int(n)) for text, n in zip(coded.values.levels, coded.values.counts(), strict=True)]
        words = [each for each, word in zip(texts, coded.words, strict=True) if word and each.rows]
        if len(words) > FEW_VALUES // 3 or (
            len(cells.levels) > _MOST_LEVELS and looks_categorical(coded) and not words
        ):
            return None
        missing = tuple(dict.fromkeys((*missing, *words)))
    numbers = column.as_codes().numbers()
    odd = [float(code) for code in usual if _is_number(code) and len(code) > 1 and code not in column.labels]
    rest = numbers[~np.isin(numbers, odd) & ~np.isnan(numbers)] if odd else numbers[:0]
    odd = [code for code in odd if len(rest) and not rest.min() - 2 < code < rest.max() + 5]  # 98 may be an age
    for code in dict.fromkeys(
        [*suspect_codes(Column(np.where(np.isin(numbers, odd), np.nan, numbers), column.labels)), *odd]
    ):
        if (rows := int((numbers == code).sum())) and all(level_key(each.code) != level_key(code) for each in missing):
            written = int(code) if code.is_integer() else code
            missing = (*missing, Level(column.labels.get(level_key(code), spell(code)), written, rows))
    lost = {level_key(each.code) for each in missing}
    levels = tuple(each for each in levels if level_key(each.code) not in lost)
    numbers = numbers[
        np.isfinite(numbers) & ~np.isin(numbers, [float(key) for key in lost if _is_number(key) and "," not in key])
    ]
    if by_label:
        if not levels or not all(_is_number(each.text) for each in levels):
            return None
        numbers = np.repeat([float(level_key(each.text)) for each in levels], [each.rows for each in levels])
    some = np.sort(numbers[:: max(len(numbers) // 5000, 1)])
    if len(some) < 2 or (len(np.unique(some)) > max(FEW_VALUES, 0.98 * len(some)) and not (some % 1).any()):
        return None
    quantiles = np.array([numbers.min(), *np.quantile(some, QUANTILES[1:-1]), numbers.max()])
    return Profile(name, column, levels, False, quantiles, missing, len(numbers), by_label)
