"""Answers to a select-all question, where one cell lists several choices, such as `1,3`, `Radio; TV` or `bus train`.

The difficulty is that a list of codes can look like a number: `1,5` may be one and a half, and `1,234` a thousand
and more. Likewise `bus train` is two choices, and `school bus` one. So a column is judged by all its distinct cells
together.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from surveyblend.inputs.values.categories import fold, level_key
from surveyblend.inputs.values.numerals import MISSING_WORDS, is_missing_word

_CODE = r"(0|[1-9]\d{0,2})"
_LIST_OF_CODES = rf"{_CODE}(( ?[,;|] ?| ){_CODE})+"
_SINGLE_CODE = r"-?\d{1,3}"
_NUMBER_IN_THOUSANDS = re.compile(r"\d{1,3}([, ]\d{3})+(,\d+)?")
_BETWEEN_CHOICES = r"\s*[,;|]\s*"

_USUAL_FRACTIONS = {5, 25, 75}  # the digits after the comma in halves and quarters
_UNSEEN_CODES = 3  # the last few choices of a question may never occur alone, nor first in a list


class Choosers(NamedTuple):
    """The cells of a column that hold one choice."""

    has_choice: list[bool]  # for each distinct cell
    is_doubtful: bool  # whether a space in some cell could either part two choices or belong to one


def are_lists(texts: pa.Array) -> bool:
    """Return whether a column's distinct cells list codes. `1,2` and `2,3` do, but `1,5` and `2,5` are halves."""
    looks_like_list = pc.match_substring_regex(texts, f"^{_LIST_OF_CODES}$")
    if not pc.any(looks_like_list).as_py():
        return False

    other_cells = texts.filter(pc.invert(looks_like_list))
    if not _are_single_codes_or_missing(other_cells):
        return False

    lists = texts.filter(looks_like_list).to_pylist()
    with_one_separator = [cell for cell in lists if cell.count(",") + cell.count(" ") == 1]
    if any(_NUMBER_IN_THOUSANDS.fullmatch(cell) for cell in with_one_separator):
        return False

    could_be_decimals = all(re.fullmatch(r"\d+,\d+", cell) for cell in lists)
    if could_be_decimals:
        return _are_pairs_of_codes(lists, other_cells.to_pylist())
    return not all(_NUMBER_IN_THOUSANDS.fullmatch(cell) for cell in lists)


def _are_single_codes_or_missing(cells: pa.Array) -> bool:
    is_code = pc.match_substring_regex(cells, f"^{_SINGLE_CODE}$")
    words = cells.filter(pc.invert(is_code))
    if len(words) > len(MISSING_WORDS):  # spares a column of free text its conversion to Python
        return False
    return all(is_missing_word(word) for word in words.to_pylist())


def _are_pairs_of_codes(cells: Sequence[str], single_cells: Sequence[str]) -> bool:
    """Return whether cells such as `1,2` hold two codes each, and not numbers with a decimal comma."""
    pairs = []
    for cell in cells:
        before_comma, after_comma = cell.split(",")
        pairs.append((int(before_comma), int(after_comma)))

    second_codes = {second for _, second in pairs}
    if second_codes <= _USUAL_FRACTIONS:
        return False
    if any(first == 0 or first == second for first, second in pairs):  # as in the decimals 0,3 and 2,2
        return False

    known_codes = {first for first, _ in pairs}
    known_codes |= {int(cell) for cell in single_cells if cell.isdigit()}
    if second_codes <= known_codes:
        return True

    always_rising = all(first < second for first, second in pairs)
    return always_rising and max(second_codes) <= max(known_codes) + _UNSEEN_CODES


def find_choosers(cells: Sequence[str], spellings: Collection[str], separator: str | None = None) -> Choosers:
    """Return which of a column's distinct cells hold a choice, in any of its `spellings`.

    Unless the `separator` between choices is given, spaces count as one only where the column shows that they are.
    """
    if separator is not None:
        pattern = rf"\s*{re.escape(separator.strip())}\s*" if separator.strip() else " "
        return Choosers([_is_listed(cell, spellings, pattern) for cell in cells], is_doubtful=False)

    between_marks = [any(_has_choice(cell, spelling) for spelling in spellings) for cell in cells]
    between_spaces = [_is_listed(cell, spellings, " ") for cell in cells]
    either_way = [marks or spaces for marks, spaces in zip(between_marks, between_spaces, strict=True)]
    folded_cells = {fold(cell) for cell in cells}
    if either_way == between_marks or _lists_of_lone_choices(folded_cells):
        return Choosers(between_marks, is_doubtful=False)

    if not _cells_joined_by_a_space(folded_cells):
        has_marks = any(re.search(_BETWEEN_CHOICES, cell) for cell in folded_cells)
        return Choosers(between_marks, is_doubtful=not has_marks)

    # A word that is never seen without the choice may be a part of another, as in `school bus`.
    words_beside: set[str] = set()
    words_apart = {word for spelling in spellings for word in fold(spelling).split()}
    for cell, is_chooser in zip(cells, either_way, strict=True):
        (words_beside if is_chooser else words_apart).update(fold(cell).split())
    return Choosers(either_way, is_doubtful=not words_beside <= words_apart)


def _has_choice(cell: str, choice: str) -> bool:
    """Return whether a cell is this choice, or lists it among codes, or between commas, semicolons or bars."""
    if re.fullmatch(_LIST_OF_CODES, cell):
        return level_key(choice) in re.findall(r"\d+", cell)
    return _is_listed(cell, [choice], _BETWEEN_CHOICES)


def _is_listed(cell: str, spellings: Collection[str], separator_pattern: str) -> bool:
    for spelling in spellings:
        # The cell is searched and not split, since a choice in words may itself hold a comma.
        between_separators = rf"(^|{separator_pattern}){re.escape(fold(spelling))}({separator_pattern}|$)"
        if level_key(cell) == level_key(spelling) or re.search(between_separators, fold(cell)):
            return True
    return False


def _lists_of_lone_choices(folded_cells: set[str], separator_pattern: str = _BETWEEN_CHOICES) -> list[list[str]]:
    """Return the choices of each cell that lists several, all of which also occur alone in a cell."""
    lists = [re.split(separator_pattern, cell) for cell in folded_cells]
    return [choices for choices in lists if len(choices) > 1 and set(choices) <= folded_cells]


def _cells_joined_by_a_space(folded_cells: set[str]) -> bool:
    """Return whether some cell is made of other cells, with spaces between them."""
    if _lists_of_lone_choices(folded_cells, " "):
        return True
    for cell in folded_cells:
        for space in re.finditer(" ", cell):
            if {cell[: space.start()], cell[space.end() :]} <= folded_cells:
                return True
    return False


def is_among_others(choice: str, cells: Sequence[str]) -> bool:
    """Return whether some cell lists this choice beside others, all of which also occur alone in a cell."""
    folded_cells = {fold(cell) for cell in cells}
    lists = _lists_of_lone_choices(folded_cells)

    # Regions such as `North East` are also made of other cells, but there a word keeps to one place.
    spaced_lists = _lists_of_lone_choices(folded_cells, " ")
    leading_words = {word for choices in spaced_lists for word in choices[:-1]}
    following_words = {word for choices in spaced_lists for word in choices[1:]}
    if leading_words & following_words:
        lists += spaced_lists
    return any(fold(choice) in choices for choices in lists)
