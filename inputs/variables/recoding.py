"""One sample's columns in the study's terms: expressions, missing codes, recodes, and numbers from text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surveyblend.errors import Finding, InputError, Severity, counted, first_few, suggestion
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.readers.table import Column, Table, labelled_as_other_numbers
from surveyblend.inputs.study.keys import Code, Origin
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.expressions import Expression
from surveyblend.inputs.validation_rules import LARGEST, Rule, with_label
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing, spell
from surveyblend.inputs.values.codes import code_range
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.recode_map import ELSE, recode_targets
from surveyblend.inputs.variables.type_inference import suspect_codes

ERROR_CELL = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|SPILL!|CALC!)|Err:\d{3}")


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

    def warn_of_suspect_codes(self, reading: Reading, then: str = "") -> None:
        """`then` is what else the study needs once the column has missing values."""
        if codes := list(map(spell, suspect_codes(reading.column))):
            advice = f"If so, add missing_codes = [{', '.join(codes)}]{then}."
            held = ", ".join(with_label(code, reading.column.labels) for code in codes)
            self.say("warning", f"{reading.place} holds {held}, which may stand for a missing answer. {advice}")

    def stored(
        self, name: str, advice: str = "Check its name in the study file.", codes: Sequence[Code] = ()
    ) -> Reading | None:
        """`codes` mean missing."""
        column, place = self.table.find(name), self.table.place(name)
        if place not in self._required:
            self._required.add(place)
            advice = advice if column else f"{suggestion(name, self.table.header).strip()} {advice}".strip()
            self.rules.append(Rule("exists", place, column.values if column else None, "a missing column", advice))
            if column and column.declared_missing:
                rows = counted(column.declared_missing, "row")
                self.say("note", f"{place}: the file declares the code in {rows} as missing.")
        return self._without_errors(self._without_codes(Reading(column, place), codes)) if column else None

    def _without_errors(self, reading: Reading) -> Reading:
        column, cells = reading.column, reading.column.values
        if not isinstance(cells, Categories):
            return reading
        faulty = [bool(ERROR_CELL.fullmatch(x)) or (column.from_workbook and x == "#N/A") for x in cells.levels]
        if not any(faulty):
            return reading
        advice, sound = "Mend the formula, or list the error in missing_codes.", np.flatnonzero(np.logical_not(faulty))
        self.rules.append(Rule("in_set", reading.place, cells, "a spreadsheet's error", advice, sound.tolist()))
        return reading.refusing(cells.where(faulty), column.without(cells.where(faulty)))

    def read(self, name: str, origin: Origin, key: str, then: str = "") -> Reading | None:
        if origin.expression:
            reading = self._computed(name, self.expressions[origin.expression], origin.missing_codes, then)
        else:
            advice = f'To read another, set {key} = {{ column = "NAME" }}.'
            reading = self.stored(origin.column or name, advice, origin.missing_codes)
        return self.recoded(reading, origin.recode, key) if reading and origin.recode else reading

    def _computed(self, name: str, expression: Expression, codes: list[Code], then: str) -> Reading | None:
        """Missing codes apply to the columns that go in: 2026 − (−9) is no code that anyone would list."""
        stored = {each: self.stored(each, codes=codes) for each in expression.names}
        inputs = {each: reading for each, reading in stored.items() if reading}
        if len(inputs) < len(stored):
            return None
        for reading in inputs.values():
            self.warn_of_suspect_codes(reading, then)
        columns = {each: reading.column for each, reading in inputs.items()}
        evaluator = Evaluator(expression, columns, self.table.length)
        try:
            column = evaluator.column()
        except InputError as error:
            self.say("error", f"{self.table.file}: {error}")
            return None
        if evaluator.unmatched:
            self.say("warning", f"{expression.key} compares with {first_few(evaluator.unmatched)}, which no row has.")
        self.findings += [Finding("warning", doubt) for doubt in sorted(evaluator.doubts)]
        refused = [reading.refused for reading in inputs.values() if reading.refused is not None]
        return Reading(column, f'{self.table.file}, variable "{name}"', np.any(refused, axis=0) if refused else None)

    def chosen(self, condition: str) -> Bools:
        """The rows of which a condition on the file's own columns is true."""
        expression, everyone = self.expressions[condition], np.ones(self.table.length, dtype=bool)
        stored = {name: self.stored(name) for name in expression.names}
        columns = {name: reading.column for name, reading in stored.items() if reading}
        if len(columns) < len(stored):
            return everyone
        evaluator = Evaluator(expression, columns, self.table.length)
        try:
            truth = evaluator.condition()
        except InputError as error:
            self.say("error", f"{self.table.file}: {error}")
            return everyone
        if evaluator.unmatched:
            self.say("warning", f"{expression.key} compares with {first_few(evaluator.unmatched)}, which no row has.")
        self.findings += [Finding("warning", doubt) for doubt in sorted(evaluator.doubts)]
        if blank := int(np.isnan(truth).sum()):
            self.say("warning", f"{expression.key} leaves out {counted(blank, 'row')} of which it cannot tell.")
        return np.asarray(truth == 1)

    def _without_codes(self, reading: Reading, codes: Sequence[Code]) -> Reading:
        if not codes or not (rows := reading.column.matching(codes)).any():
            return reading
        self.say("note", f"{reading.place}: missing_codes made {counted(int(rows.sum()), 'row')} missing.")
        return replace(reading, column=reading.column.without(rows))

    def recoded(self, reading: Reading, recode: dict[str, list[Code]], key: str) -> Reading:
        column, stored = reading.column, as_categories(reading.column.values)
        if column.lists and any(code == ELSE or code_range(code) for codes in recode.values() for code in codes):
            self.say("error", f'{reading.place} lists several choices in a cell. Use has(), not "else" or a range.')
        targets = recode_targets(column, stored.levels, recode)
        among_numbers = isinstance(column.values, Categories) and not column.words.any()
        allowed = [
            target is not None or (among_numbers and level.casefold() in MISSING_WORDS)
            for level, target in zip(stored.levels, targets, strict=True)
        ]
        advice = f"List each once in {key}.recode, or in missing_codes."
        problem = "a value that the recode does not list"
        listed = np.flatnonzero(allowed).tolist()
        self.rules.append(Rule("in_set", reading.place, stored, problem, advice, listed, labels=column.labels))
        recoded = Column(stored.renamed(targets, list(recode)), title=column.title, declared=True)
        return reading.refusing(stored.where(np.logical_not(allowed)), recoded)

    def numeric(self, reading: Reading, every_row: bool = False) -> Reading:
        column, place = reading.column.as_codes(), reading.place
        if differs := labelled_as_other_numbers(column):
            self.say("warning", f"{place} {differs}")
        if isinstance(column.values, Categories):
            if column.decimal == "?":
                self.say(
                    "error",
                    f"{place}: in numbers such as 1,234 or 1.234 the mark could be a decimal mark or a thousands "
                    'separator. Set decimal = "," or decimal = "." for this sample.',
                )
            advice = "Correct them." if every_row else 'List them in missing_codes, or set type = "categorical".'
            advice = "Its cells list several choices: use has(column, choice)." if column.lists else advice
            numbers, words = column.numbers(), column.values.where(column.words)
            blank, problem = np.isnan(numbers) & ~words, "text that is not a number"
            self.rules.append(Rule("present", place, numbers, problem, advice, (), blank, every_row, column.values))
            if marked := int((blank & ~is_missing(column.values)).sum()):
                self.say("note", f"{place}: NA or a like mark among numbers made {counted(marked, 'row')} missing.")
            reading = reading.refusing(words, Column(numbers, column.labels, column.title))
        limits, problem = (-LARGEST, LARGEST), "an infinite or absurdly large value"
        self.rules.append(Rule("between", place, reading.numbers, problem, "Correct it.", limits, None, every_row))
        return reading
