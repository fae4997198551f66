"""A data file after reading: a `Table` of the `Column`s that the study wants, with their codes as stored.

- A column's values are numbers, or else categories: the distinct texts (levels) and each row's position among them.
  A column of a text file is usually categories even if its texts are numbers, so that `02` keeps its spelling.
- The study is the user's file of settings, which names columns, codes and labels.
- A value label is the text that a file gives to a stored code, such as "Female" for 2.
- A level may carry its code inside its text, as `(5) Quebec` does.
- Codes, levels and labels are compared by their level key, in which `02` equals `2`, and `Male` equals `male `.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import compress, islice

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.values import numerals
from surveyblend.inputs.values.categories import Categories, Values, as_categories, fold, is_missing, level_key
from surveyblend.inputs.values.codes import CodeAndLabel, CodeRange, bare_key, code_and_label, code_range
from surveyblend.inputs.values.dates import is_date

_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_LEVELS_TO_TEST_FOR_DATES = 100


@dataclass(frozen=True)
class Column:
    """One column's values, and what the file says about them."""

    values: Values
    labels: Mapping[str, str] = field(default_factory=dict)  # the value labels, by the level key of the stored code
    title: str = ""  # the question's text
    decimal: numerals.Decimal = "."  # the decimal mark of the levels that are numbers; "?" if it is undecided
    declared_missing: int = 0  # how many rows held a code that the file itself declares as missing
    has_declared_order: bool = False  # whether someone declared these as categories, in this order
    # Recoding may replace the stored codes by their labels. This then leads from a code's key to its label's key.
    label_key_of_code: Mapping[str, str] = field(default_factory=dict)
    disputed_codes: frozenset[str] = frozenset()  # the keys of those codes that the samples label in two ways
    missing_level: bool = False  # whether the last level stands for the missing values
    is_select_all: bool = False  # whether the cells list the choices of a select-all question
    from_workbook: bool = False  # in a workbook #N/A is an error, and no word for missing

    @cached_property
    def level_numbers(self) -> Floats:
        """Return each level as a number, with 1 and 0 for true and false; NaN for any other. Only for categories."""
        assert isinstance(self.values, Categories)
        numbers = numerals.parse(self.values.levels, self.decimal)
        for position in np.flatnonzero(np.isnan(numbers)):
            numbers[position] = _TRUTH_VALUES.get(self.values.levels[position].casefold(), np.nan)
        return numbers

    @cached_property
    def level_is_word(self) -> Bools:
        """Return which levels are neither a number nor a usual word for missing, such as NA. Only for categories."""
        assert isinstance(self.values, Categories)
        is_word = np.isnan(self.level_numbers)
        for position in np.flatnonzero(is_word):
            is_word[position] = not numerals.is_missing_word(self.values.levels[position])
        return is_word

    @cached_property
    def holds_dates(self) -> bool:
        """Return whether most of the levels that are words look like dates."""
        if not isinstance(self.values, Categories):
            return False
        first_words = list(islice(compress(self.values.levels, self.level_is_word), _LEVELS_TO_TEST_FOR_DATES))
        date_count = sum(1 for word in first_words if is_date(word))
        return date_count > len(first_words) / 2

    def numbers(self) -> Floats:
        """Return each row as a number; NaN where it is missing or is no number."""
        if isinstance(self.values, Categories):
            return self.values.numbers_by_row(self.level_numbers)
        return self.values

    def as_codes(self) -> Column:
        """Return the column for use as numbers: a level such as `10 - Completely` becomes 10, with that label."""
        if not isinstance(self.values, Categories) or not self.level_is_word.any():
            return self
        carried_labels = {code: label for code, label in self._split_levels if code}
        if not carried_labels:
            return self

        values = self.values.renamed([code or label for code, label in self._split_levels])
        return replace(self, values=values, labels={**self.labels, **carried_labels})

    def unanswered(self) -> Bools:
        """Return which rows are missing, even if the missing values have been made a level."""
        if self.missing_level and isinstance(self.values, Categories):
            return np.asarray(self.values.codes == len(self.values.levels) - 1)
        return is_missing(self.values)

    def without(self, rows: Bools) -> Column:
        """Return the column with these rows set to missing, and without the levels that are then unused."""
        if not isinstance(self.values, Categories):
            return replace(self, values=np.where(rows, np.nan, self.values))

        blanked = Categories(np.where(rows, -1, self.values.codes), self.values.levels)
        levels_in_use = [level if count else None for level, count in zip(self._levels, blanked.counts(), strict=True)]
        return replace(self, values=blanked.renamed(levels_in_use))

    def matching(self, codes: Iterable[Hashable]) -> Bools:
        """Return which rows hold one of these stored codes, value labels or ranges of codes."""
        keys = {key for code in codes for key in self.stored_keys(code)}
        if isinstance(self.values, Categories):
            return self.values.where([level_key(level) in keys for level in self.values.levels])
        return np.isin(self.values, numerals.parse(sorted(keys), "."))

    def stored_keys(self, code: Hashable) -> list[str]:
        """Return the level keys of the stored values that a code, label or range in the study may mean.

        Text is first taken for a label, since a label may itself be a number.
        """
        key = level_key(code)
        is_text = isinstance(code, str)

        if key in self.label_key_of_code:  # the labels have become the levels, and this is the code of one
            is_also_a_label = is_text and key in self.label_key_of_code.values()
            if not is_also_a_label:
                return [self.label_key_of_code[key]]

        if is_text:
            labelled_so = [stored for stored, label in self.labels.items() if level_key(label) == key]
            if labelled_so:
                return labelled_so

        if key in self._level_keys:
            return [key]
        ends = code_range(code)
        if ends is not None:
            labels_in_range = [label for code, label in self.label_key_of_code.items() if ends.holds(code)]
            return [key, *self._keys_in_range(ends), *labels_in_range]
        return [key, *self._keys_matching_in_part(key, is_text)]

    def doubt_about(self, codes: Iterable[Hashable]) -> str:
        """Return the end of a warning, if these codes or ranges name one that the samples label in two ways."""
        named = set()
        for code in codes:
            ends = code_range(code)
            named |= {key for key in self.disputed_codes if key == level_key(code) or (ends and ends.holds(key))}
        named -= self._level_keys
        if not named:
            return ""
        return f"names {first_few(sorted(named))}, which the samples label in two ways. Write the labels, not codes."

    def _keys_in_range(self, ends: CodeRange) -> list[str]:
        """Return the keys of the stored values that are, or that carry, a code in this range."""
        levels = as_categories(self.values).levels
        one_row_a_level = Column(Categories(np.arange(len(levels)), levels), decimal=self.decimal)
        codes = one_row_a_level.as_codes().numbers()

        in_range = (ends.lowest <= codes) & (codes <= ends.highest)
        return [level_key(level) for level in compress(levels, in_range)]

    def _keys_matching_in_part(self, key: str, is_text: bool) -> list[str]:
        """Return the keys of the stored values whose level or label, such as `(5) Quebec`, has `key` as one part."""
        keys = []
        if is_text:
            keys += [stored for stored, label in self.labels.items() if bare_key(label) == key]
        for level, (code, label) in zip(self._levels, self._split_levels, strict=True):
            if code and key in (code, level_key(label)):
                keys.append(level_key(level))
        return keys

    @property
    def _levels(self) -> tuple[str, ...]:
        return self.values.levels if isinstance(self.values, Categories) else ()

    @cached_property
    def _level_keys(self) -> frozenset[str]:
        return frozenset(level_key(level) for level in self._levels)

    @cached_property
    def _split_levels(self) -> list[CodeAndLabel]:
        """Return each level as the code that it carries, if any, and the rest of its text."""
        return [code_and_label(level) for level in self._levels]


@dataclass(frozen=True)
class Table:
    """The columns that were read from one file."""

    file: str  # as messages call it
    header: tuple[str, ...]  # the names of all the file's columns, read or not
    columns: dict[str, Column]  # those that were read, by their names in the header
    row_count: int  # the number of rows
    findings: tuple[Finding, ...] = ()  # the warnings and notes from reading

    def find(self, name: str) -> Column | None:
        """Return the column with this name, whatever its letter case or padding; None if it was not read."""
        name_in_header = match_name(name, self.header, self.file)
        return None if name_in_header is None else self.columns.get(name_in_header)

    def place(self, name: str) -> str:
        """Return the words by which a message points to a column, such as `panel.csv, column "Age"`."""
        name_in_header = match_name(name, self.header, self.file)
        return f'{self.file}, column "{name_in_header or name}"'


@dataclass(frozen=True)
class Wanted:
    """The columns to read from a file. The file need not have them all."""

    names: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()  # with wildcards, such as `wt_rep*`
    everything: bool = False  # for drafting a study, when no names are known yet

    def count_in(self, cells: Sequence[str]) -> int:
        """Return how many of the wanted names are among a row's cells."""
        folded_cells = {fold(cell) for cell in cells}
        folded_names = {fold(name) for name in self.names}
        return len(folded_cells & folded_names)

    def positions(self, header: Sequence[str], file: str) -> list[int]:
        """Return the positions of the wanted columns in the header. Refuse a name in use that the header repeats."""
        in_use = {match_name(name, header, file) for name in self.names}
        in_use.update(match_patterns(self.patterns, header))

        occurrences = Counter(name for name in header if name)  # a column without a name is never read
        repeated = [f'"{name}"' for name, count in occurrences.items() if count > 1 and name in in_use]
        if repeated:
            names = first_few(repeated)
            raise InputError(f"{file} has duplicate column names among those in use: {names}. Rename them.")

        positions = []
        for position, name in enumerate(header):
            if occurrences[name] == 1 and (self.everything or name in in_use):
                positions.append(position)
        return positions


def match_name(name: str, known: Iterable[str], file: str) -> str | None:
    """Return the known name that is exactly `name`, or else the one that differs only in letter case or padding.

    Return None if there is none, and raise `InputError` if there are several.
    """
    known_names = list(known)
    if name in known_names:
        return name

    near_names = [candidate for candidate in known_names if fold(candidate) == fold(name)]
    if len(near_names) > 1:
        alternatives = " or ".join(repr(candidate) for candidate in near_names)
        raise InputError(f'{file}: "{name}" could mean {alternatives}. Write it exactly.')
    return near_names[0] if near_names else None


def match_pattern(pattern: str, header: Sequence[str]) -> list[str]:
    """Return the names in the header that match a pattern with wildcards, whatever their letter case or padding."""
    return [name for name in header if fnmatchcase(fold(name), fold(pattern))]


def match_patterns(patterns: Iterable[str], header: Sequence[str]) -> list[str]:
    """Return the names that match the first pattern, then those that match the second, and so on, each once."""
    folded_names = [(name, fold(name)) for name in header]
    folded_patterns = map(fold, patterns)
    matches = (name for pattern in folded_patterns for name, folded in folded_names if fnmatchcase(folded, pattern))
    return list(dict.fromkeys(matches))


def labelled_as_other_numbers(column: Column) -> str:
    """Return a doubt about using the codes as numbers, if most labels are other numbers, as when 66 means 1985.

    The doubt is the end of a sentence that begins with the column's name. It is empty if there is no doubt.
    """
    differing = {}
    for code, label in column.labels.items():
        label_key = level_key(label)
        if label_key.lstrip("-").isdigit() and label_key != code:
            differing[code] = label
    if len(differing) <= len(column.labels) / 2:
        return ""

    code, label = next(iter(differing.items()))
    return f"is used by its codes, but {code} is labelled {label}. For the labels, use label(column)."
