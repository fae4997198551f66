"""A data file after reading: only the columns that the study uses, with their codes as stored."""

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
from surveyblend.inputs.values.codes import bare_key, code_and_label, code_range
from surveyblend.inputs.values.dates import is_date

_TRUTH = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Column:
    values: Values
    labels: Mapping[str, str] = field(default_factory=dict)  # by the level key of the stored code
    title: str = ""
    decimal: numerals.Decimal = "."
    declared_missing: int = 0
    declared: bool = False  # whether someone declared these as categories, in this order
    aliases: Mapping[str, str] = field(default_factory=dict)  # once labels are the levels: code's key to label's
    missing_level: bool = False  # whether the last level stands for the missing values
    lists: bool = False  # whether its cells list the choices of a select-all question
    from_workbook: bool = False  # where #N/A is an error, and no word for missing

    @cached_property
    def level_numbers(self) -> Floats:
        """Each level as a number; NaN where it is none."""
        assert isinstance(self.values, Categories)
        numbers = numerals.parse(self.values.levels, self.decimal)
        for position in np.flatnonzero(np.isnan(numbers)):
            numbers[position] = _TRUTH.get(self.values.levels[position].casefold(), np.nan)
        return numbers

    @cached_property
    def words(self) -> Bools:
        """The levels that are neither a number nor a usual word for missing."""
        assert isinstance(self.values, Categories)
        words = np.isnan(self.level_numbers)
        for position in np.flatnonzero(words):
            words[position] = self.values.levels[position].casefold() not in numerals.MISSING_WORDS
        return words

    def numbers(self) -> Floats:
        if isinstance(self.values, Categories):
            return np.asarray(np.append(self.level_numbers, np.nan)[self.values.codes])
        return self.values

    @cached_property
    def _carried(self) -> list[tuple[str | None, str]]:
        return list(map(code_and_label, self.values.levels)) if isinstance(self.values, Categories) else []

    def as_codes(self) -> Column:
        """For use as a number: a level such as `10 - Completely` becomes its code, and the rest its label."""
        if (
            not isinstance(self.values, Categories)
            or not self.words.any()
            or not any(code for code, _ in self._carried)
        ):
            return self
        labels = {code: label for code, label in self._carried if code}
        values = self.values.renamed([code or text for code, text in self._carried])
        return replace(self, values=values, labels={**self.labels, **labels})

    @cached_property
    def holds_dates(self) -> bool:
        if not isinstance(self.values, Categories):
            return False
        texts = list(islice(compress(self.values.levels, self.words), 100))
        return 2 * sum(map(is_date, texts)) > len(texts)

    def unanswered(self) -> Bools:
        """The missing values, even if they have been made a level."""
        if self.missing_level and isinstance(self.values, Categories):
            return np.asarray(self.values.codes == len(self.values.levels) - 1)
        return is_missing(self.values)

    def matching(self, codes: Iterable[Hashable]) -> Bools:
        """The rows that hold one of these stored codes or value labels."""
        keys = {key for code in codes for key in self.stored_keys(code)}
        if isinstance(self.values, Categories):
            return self.values.where([level_key(level) in keys for level in self.values.levels])
        return np.isin(self.values, numerals.parse(sorted(keys), "."))

    def stored_keys(self, code: Hashable) -> list[str]:
        """Text is first taken for a label, since a label may itself be a number."""
        key = level_key(code)
        by_label = [stored for stored, label in self.labels.items() if level_key(label) == key]
        if key in self.aliases and not (isinstance(code, str) and key in self.aliases.values()):
            return [self.aliases[key]]
        if by_label and isinstance(code, str):
            return by_label
        return [key, *self._standing_for(code)] if key not in self._keys else [key]

    @cached_property
    def _keys(self) -> frozenset[str]:
        return frozenset(map(level_key, self.values.levels) if isinstance(self.values, Categories) else ())

    def _standing_for(self, code: Hashable) -> list[str]:
        """The stored codes in a range; or those whose text holds this code, or this label, beside the other."""
        key = level_key(code)
        if ends := code_range(code):
            stored = as_categories(self.values).levels
            own = Column(Categories(np.arange(len(stored)), stored), decimal=self.decimal).as_codes().numbers()
            return list(map(level_key, compress(stored, (ends[0] <= own) & (own <= ends[1]))))
        found = [stored for stored, label in self.labels.items() if isinstance(code, str) and bare_key(label) == key]
        levels = self.values.levels if isinstance(self.values, Categories) else ()
        pairs = zip(levels, self._carried, strict=True)
        return found + [level_key(text) for text, (own, label) in pairs if own and key in (own, level_key(label))]

    def without(self, rows: Bools) -> Column:
        """These rows set to missing, and the levels that are then unused removed."""
        if not isinstance(self.values, Categories):
            return replace(self, values=np.where(rows, np.nan, self.values))
        left = Categories(np.where(rows, -1, self.values.codes), self.values.levels)
        used = [level if count else None for level, count in zip(left.levels, left.counts(), strict=True)]
        return replace(self, values=left.renamed(used))


@dataclass(frozen=True)
class Table:
    file: str
    header: tuple[str, ...]
    columns: dict[str, Column]
    length: int
    findings: tuple[Finding, ...] = ()

    def find(self, name: str) -> Column | None:
        found = match_name(name, self.header, self.file)
        return None if found is None else self.columns.get(found)

    def place(self, name: str) -> str:
        return f'{self.file}, column "{match_name(name, self.header, self.file) or name}"'


@dataclass(frozen=True)
class Wanted:
    """The columns to read. `everything` is for drafting a study, when no names are known yet."""

    names: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()
    everything: bool = False

    def found_in(self, cells: Sequence[str]) -> int:
        return len({fold(cell) for cell in cells} & {fold(name) for name in self.names})

    def positions(self, header: Sequence[str], file: str) -> list[int]:
        chosen = {match_name(name, header, file) for name in self.names}
        chosen.update(name for pattern in self.patterns for name in match_pattern(pattern, header))
        counts = Counter(header)
        if repeated := [f'"{name}"' for name, count in counts.items() if name and count > 1 and name in chosen]:
            raise InputError(
                f"{file} has duplicate column names among those in use: {first_few(repeated)}. Rename them."
            )
        return [
            at for at, name in enumerate(header) if name and (name in chosen or (self.everything and counts[name] == 1))
        ]


def match_name(name: str, known: Iterable[str], file: str) -> str | None:
    """The exact name, or the only one that differs in case or padding alone."""
    if name in (known := list(known)):
        return name
    near = [each for each in known if fold(each) == fold(name)]
    if len(near) > 1:
        raise InputError(f'{file}: "{name}" could mean {" or ".join(map(repr, near))}. Write it exactly.')
    return near[0] if near else None


def match_pattern(pattern: str, header: Sequence[str]) -> list[str]:
    return [name for name in header if fnmatchcase(fold(name), fold(pattern))]


def labelled_as_other_numbers(column: Column) -> str:
    """A doubt about using the codes as numbers, if most labels are numbers that differ from their codes."""
    numbered = {code: label for code, label in column.labels.items() if level_key(label).lstrip("-").isdigit()}
    other = [(code, label) for code, label in numbered.items() if level_key(label) != code]
    if 2 * len(other) <= len(column.labels):
        return ""
    return f"is used by its codes, but {other[0][0]} is labelled {other[0][1]}. For the labels, use label(column)."
