"""One sample's columns in the study's terms: expressions, missing codes, recodes, and numbers from text."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from surveyblend.errors import Finding, InputError, Severity, counted, first_few, suggestion
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.coding.guesses import suspect_codes
from surveyblend.inputs.coding.rules import LARGEST, Rule
from surveyblend.inputs.language.evaluation import Evaluator
from surveyblend.inputs.language.expressions import Expression
from surveyblend.inputs.numerals import MISSING_WORDS
from surveyblend.inputs.study import Code, Origin
from surveyblend.inputs.table import Column, Table
from surveyblend.inputs.values import Categories, as_categories, is_missing, level_key, spell


@dataclass(frozen=True)
class Reading:
    column: Column
    place: str
    refused: Bools | None = None  # rows that are missing because a rule refuses them

    @property
    def numbers(self) -> Floats:
        return self.column.numbers()

    def refusing(self, rows: Bools, column: Column) -> Reading:
        return Reading(column, self.place, rows if self.refused is None else rows | self.refused)


@dataclass
class Recoder:
    """Collects the rules and findings of one sample as its columns are read. None stands for a column that failed."""

    table: Table
    expressions: dict[str, Expression]
    rules: list[Rule] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    _required: set[str] = field(default_factory=set)

    def say(self, severity: Severity, message: str) -> None:
        self.findings.append(Finding(severity, message))

    def warn_of_suspect_codes(self, reading: Reading) -> None:
        if codes := ", ".join(map(spell, suspect_codes(reading.column))):
            advice = f"If so, add missing_codes = [{codes}]."
            self.say("warning", f"{reading.place} holds {codes}, which may stand for a missing answer. {advice}")

    def stored(self, name: str, advice: str = "Check its name in the study file.") -> Reading | None:
        column, place = self.table.find(name), self.table.place(name)
        if place not in self._required:
            self._required.add(place)
            advice = advice if column else f"{suggestion(name, self.table.header).strip()} {advice}".strip()
            self.rules.append(Rule("exists", place, column.values if column else None, "a missing column", advice))
            if column and column.declared_missing:
                rows = counted(column.declared_missing, "row")
                self.say("note", f"{place}: the file declares the code in {rows} as missing.")
        return Reading(column, place) if column else None

    def read(self, name: str, origin: Origin, key: str) -> Reading | None:
        if origin.expression:
            reading = self._computed(name, self.expressions[origin.expression], origin.missing_codes)
        else:
            reading = self.stored(origin.column or name, f'To read another, set {key} = {{ column = "NAME" }}.')
            reading = reading and self._without_codes(reading, origin.missing_codes)
        return self.recoded(reading, origin.recode, key) if reading and origin.recode else reading

    def _computed(self, name: str, expression: Expression, codes: list[Code]) -> Reading | None:
        """Missing codes apply to the columns that go in: 2026 − (−9) is no code that anyone would list."""
        stored = {each: self.stored(each) for each in expression.names}
        inputs = {each: self._without_codes(reading, codes) for each, reading in stored.items() if reading}
        if len(inputs) < len(stored):
            return None
        for reading in inputs.values():
            self.warn_of_suspect_codes(reading)
        columns = {each: reading.column for each, reading in inputs.items()}
        evaluator = Evaluator(expression, columns, self.table.length)
        try:
            column = evaluator.column()
        except InputError as error:
            self.say("error", f"{self.table.file}: {error}")
            return None
        if evaluator.unmatched:
            self.say("warning", f"{expression.key} compares with {first_few(evaluator.unmatched)}, which no row has.")
        return Reading(column, f'{self.table.file}, variable "{name}"')

    def _without_codes(self, reading: Reading, codes: list[Code]) -> Reading:
        if not codes or not (rows := reading.column.matching(codes)).any():
            return reading
        self.say("note", f"{reading.place}: missing_codes made {counted(int(rows.sum()), 'row')} missing.")
        return replace(reading, column=reading.column.without(rows))

    def recoded(self, reading: Reading, recode: dict[str, list[Code]], key: str) -> Reading:
        column, stored = reading.column, as_categories(reading.column.values)
        # An exact spelling comes first, so that `01` and `1` can go different ways.
        exact = {spell(code): level for level, codes in recode.items() for code in codes if not column.labels}
        keyed: dict[str, set[str]] = {}
        for level, codes in recode.items():
            for code in codes:
                for stored_key in column.stored_keys(code):
                    keyed.setdefault(stored_key, set()).add(level)
        targets = [exact.get(level) or _only(keyed.get(level_key(level))) for level in stored.levels]
        among_numbers = isinstance(column.values, Categories) and not column.words.any()
        allowed = [
            target is not None or (among_numbers and level.casefold() in MISSING_WORDS)
            for level, target in zip(stored.levels, targets, strict=True)
        ]
        advice = f"List each once in {key}.recode, or in missing_codes."
        problem = "a value that the recode does not list"
        self.rules.append(Rule("in_set", reading.place, stored, problem, advice, np.flatnonzero(allowed).tolist()))
        recoded = Column(stored.renamed(targets, list(recode)), declared=True)
        return reading.refusing(stored.where(np.logical_not(allowed)), recoded)

    def numeric(self, reading: Reading, every_row: bool = False) -> Reading:
        column, place = reading.column, reading.place
        if isinstance(column.values, Categories):
            if column.decimal == "?":
                self.say(
                    "error",
                    f"{place}: in numbers such as 1,234 or 1.234 the mark could be a decimal mark or a thousands "
                    'separator. Set decimal = "," or decimal = "." for this sample.',
                )
            advice = "Correct them." if every_row else 'List them in missing_codes, or set type = "categorical".'
            numbers, words = column.numbers(), column.values.where(column.words)
            blank, problem = np.isnan(numbers) & ~words, "text that is not a number"
            self.rules.append(Rule("present", place, numbers, problem, advice, (), blank, every_row, column.values))
            if marked := int((blank & ~is_missing(column.values)).sum()):
                self.say("note", f"{place}: NA or a like mark among numbers made {counted(marked, 'row')} missing.")
            reading = reading.refusing(words, Column(numbers, column.labels))
        limits, problem = (-LARGEST, LARGEST), "an infinite or absurdly large value"
        self.rules.append(Rule("between", place, reading.numbers, problem, "Correct it.", limits, None, every_row))
        return reading


def _only(levels: set[str] | None) -> str | None:
    return next(iter(levels)) if levels and len(levels) == 1 else None
