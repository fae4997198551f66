"""Guesses which columns of two files hold the same thing."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from surveyblend.inputs.coding.guesses import FEW_VALUES, NON_ANSWER, distinct_if_few, looks_categorical, suspect_codes
from surveyblend.inputs.coding.outcomes import YES_OR_NO
from surveyblend.inputs.table import Column
from surveyblend.inputs.values import Categories, as_categories, fold, is_missing, level_key, natural_order

_SYNONYMS = {"gender": "sex", "education": "educ", "edu": "educ"}


@dataclass(frozen=True)
class Profile:
    name: str
    title: str
    levels: tuple[str, ...]  # as labelled; empty where there are too many to list
    categorical: bool
    missing_codes: tuple[float | str, ...]
    has_missing: bool
    identifier: bool

    @property
    def keys(self) -> frozenset[str]:
        return frozenset(map(level_key, self.levels))

    @property
    def binary(self) -> bool:
        return {YES_OR_NO.get(key, key) for key in self.keys} == {"0", "1"}


def profile(name: str, column: Column) -> Profile:
    categorical = looks_categorical(column)
    codes: list[float | str] = []
    if not categorical:
        codes += suspect_codes(column)
        column = Column(np.where(np.isin(column.numbers(), codes), np.nan, column.numbers()), title=column.title)
    levels: list[str] = []
    listable = categorical or distinct_if_few(column.numbers()) is not None
    stored = as_categories(column.values)
    if listable and len(stored.levels) <= 4 * FEW_VALUES:
        levels = [column.labels.get(level_key(level), level) for level in sorted(stored.levels, key=natural_order)]
        codes += [level for level in levels if NON_ANSWER.search(level)]
    numbers = None if isinstance(column.values, Categories) else column.values
    whole = numbers is None or bool((np.isnan(numbers) | (numbers == np.round(numbers))).all())
    unique = whole and len(stored.levels) > max(FEW_VALUES, 0.9 * len(stored))
    identifier = unique or (categorical and not levels) or bool(re.search(r"(^|[\W_])id$", name, re.IGNORECASE))
    has_missing = bool(codes) or bool(is_missing(column.values).any())
    answers = tuple(level for level in levels if level not in codes)
    return Profile(name, column.title, answers, categorical, tuple(codes), has_missing, identifier)


def _plain(name: str) -> str:
    plain = re.sub(r"[\W_]", "", fold(name))
    return _SYNONYMS.get(plain, plain)


def _alike(a: Profile, b: Profile) -> bool:
    first, second = sorted((_plain(a.name), _plain(b.name)), key=len)
    if re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return False
    return (len(first) >= 3 and second.startswith(first)) or SequenceMatcher(None, first, second).ratio() > 0.8


_EVIDENCE: dict[str, Callable[[Profile, Profile], bool]] = {
    "name": lambda a, b: fold(a.name) == fold(b.name),
    "label": lambda a, b: any(
        fold(one) == fold(other) != "" for one in (a.title, a.name) for other in (b.title, b.name)
    ),
    "similar names": lambda a, b: _plain(a.name) == _plain(b.name) or _alike(a, b),
    "values": lambda a, b: a.keys == b.keys and not a.binary and any(re.search(r"[^\W\d]", key) for key in a.keys),
}


def pair_columns(a: list[Profile], b: list[Profile]) -> list[tuple[Profile, Profile, str]]:
    """The strongest evidence first. A column with two equally good partners gets none."""
    pairs, order = [], {each.name: position for position, each in enumerate(a)}
    for evidence, agree in _EVIDENCE.items():
        found = [(one, other) for one in a for other in b if agree(one, other)]
        for one, other in found:
            if sum(x is one or y is other for x, y in found) == 1:
                pairs.append((one, other, evidence))
                a, b = [each for each in a if each is not one], [each for each in b if each is not other]
    return sorted(pairs, key=lambda pair: order[pair[0].name])
