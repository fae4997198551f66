"""Turns one file's columns into the study's terms: missing codes, expressions, recodes, and numbers from text.

A fault in the data is not raised here. The file's `Recoder` notes a `Rule` for each requirement, to be checked later
with all the others, and makes the faulty values missing so that reading can go on. The user so learns of every
problem at once.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from surveyblend.errors import Finding, InputError, Severity, counted, first_few, suggestion
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.cross_checks import CrossCheck
from surveyblend.inputs.readers.table import Column, Table, labelled_as_other_numbers, match_name
from surveyblend.inputs.study.keys import Code, Origin
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.expressions import Expression
from surveyblend.inputs.study.language.stray_text import advice_on_text
from surveyblend.inputs.study.language.treatments import compared_constants
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing
from surveyblend.inputs.values.codes import code_range
from surveyblend.inputs.variables.advice import IF_CATEGORIES, ONLY_IF_NO_ANSWER, code_warnings, mixed_coding_warnings
from surveyblend.inputs.variables.conditions import evaluation_warnings
from surveyblend.inputs.variables.questions import Question, Reference
from surveyblend.inputs.variables.recode_map import ELSE, missing_marks, recode_targets

# What a spreadsheet shows in place of a formula that failed.
ERROR_CELL = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|SPILL!|CALC!)|Err:\d{3}")

Evaluated = TypeVar("Evaluated")


@dataclass(frozen=True)
class Reading:
    """One sample's column, as far as it has been recoded, and where it came from."""

    column: Column
    place: str  # the file and column, as a message names them
    refused: Bools | None = None  # rows that are missing because a rule refuses them, and need no second error

    @property
    def numbers(self) -> Floats:
        """Return the values as numbers, with NaN where one is missing or is no number."""
        return self.column.numbers()

    def refusing(self, rows: Bools, column: Column) -> Reading:
        """Return the reading with `column` as its values, and with these rows refused too."""
        refused = rows if self.refused is None else rows | self.refused
        return Reading(column, self.place, refused)


@dataclass
class Recoder:
    """Reads one file's columns, and collects their rules and findings.

    A method returns None for a column that cannot be read. A rule or a finding then gives the reason.
    """

    table: Table
    expressions: dict[str, Expression]  # the study's, by their text
    rules: list[Rule] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    cross_checks: list[CrossCheck] = field(default_factory=list)
    references: dict[str, Reference] = field(default_factory=dict)  # for a population table's labels, by variable
    _name_by_place: dict[str, str] = field(default_factory=dict)  # the user's name for each column read so far

    def report(
        self, severity: Severity, message: str, *, code: str = "invalid_input", about: Reading | None = None
    ) -> None:
        """Add a finding. If it is `about` a column, that column's name is its subject."""
        subject = self._name_by_place.get(about.place, "") if about else ""
        self.findings.append(Finding(severity, message, code=code, subject=subject))

    def named_rules(self) -> tuple[Rule, ...]:
        """Return the rules so far, each with the user's name for its column."""
        return tuple(replace(rule, column=self._name_by_place.get(rule.place, rule.column)) for rule in self.rules)

    def question(self, name: str, origin: Origin, key: str) -> Question:
        """Return how this file holds a variable or outcome. The arguments are those of `read`."""
        expression = self.expressions[origin.expression] if origin.expression else None
        return Question(name, key, origin, self.table, expression)

    def read(self, name: str, origin: Origin, key: str, further_advice: str = "") -> Reading | None:
        """Return a variable or outcome from the column or expression that `origin` gives, after its recode.

        `key` is the origin's key in the study, for messages. For `further_advice`, see `code_warnings`.
        """
        if origin.expression:
            reading = self._computed(name, self.expressions[origin.expression], origin.missing_codes, further_advice)
        else:
            advice = f'To read another, set {key} = {{ column = "NAME" }}.'
            reading = self.read_column(origin.column or name, advice, origin.missing_codes)

        if reading and origin.recode:
            return self.recoded(reading, origin.recode, key)
        return reading

    def read_column(
        self, name: str, advice: str = "Check its name in the study file.", missing_codes: Sequence[Code] = ()
    ) -> Reading | None:
        """Return one of the file's columns, with `missing_codes` made missing. `advice` is for when it is absent."""
        column = self.table.find(name)
        place = self.table.place(name)
        is_first_reading = place not in self._name_by_place
        self._name_by_place[place] = match_name(name, self.table.header, self.table.file) or name

        if column is None:
            if is_first_reading:
                advice = f"{suggestion(name, self.table.header).strip()} {advice}".strip()
                self.rules.append(Rule("exists", place, None, "a missing column", advice))
            return None

        reading = Reading(column, place)
        if is_first_reading:
            self.rules.append(Rule("exists", place, column.values, "a missing column", advice))
            if column.declared_missing:
                message = (
                    f"{place}: the file declares the code in {counted(column.declared_missing, 'row')} as missing."
                )
                self.report("note", message, code="file_declares_missing", about=reading)
        return self._without_error_cells(self._without_missing_codes(reading, missing_codes))

    def _without_missing_codes(self, reading: Reading, missing_codes: Sequence[Code]) -> Reading:
        if not missing_codes:
            return reading
        rows = reading.column.matching(missing_codes)
        if not rows.any():
            return reading
        message = f"{reading.place}: missing_codes made {counted(int(rows.sum()), 'row')} missing."
        self.report("note", message, code="missing_codes_applied", about=reading)
        return replace(reading, column=reading.column.without(rows))

    def _without_error_cells(self, reading: Reading) -> Reading:
        column = reading.column
        cells = column.values
        if not isinstance(cells, Categories):
            return reading
        # Outside a workbook, #N/A is a usual mark for a missing value.
        is_error = [
            bool(ERROR_CELL.fullmatch(level)) or (column.from_workbook and level == "#N/A") for level in cells.levels
        ]
        if not any(is_error):
            return reading

        sound_levels = np.flatnonzero(np.logical_not(is_error)).tolist()
        advice = "Mend the formula. If it fails only where there is no answer, list the error in missing_codes."
        self.rules.append(Rule("in_set", reading.place, cells, "a spreadsheet's error", advice, allowed=sound_levels))
        rows = cells.where(is_error)
        return reading.refusing(rows, column.without(rows))

    def _computed(
        self, name: str, expression: Expression, missing_codes: Sequence[Code], further_advice: str
    ) -> Reading | None:
        # Missing codes apply to the columns that go in: 2026 − (−9) is no code that anyone would list.
        inputs = self.inputs_of(expression, missing_codes)
        if inputs is None:
            return None
        for input_name, reading in inputs.items():
            self.warn_of_suspect_codes(reading, further_advice, compared_constants(expression, input_name))
        column = self.evaluate(expression, inputs, Evaluator.column)
        if column is None:
            return None

        place = f'{self.table.file}, variable "{name}"'
        self._name_by_place[place] = name
        refused = [reading.refused for reading in inputs.values() if reading.refused is not None]
        return Reading(column, place, np.any(refused, axis=0) if refused else None)

    def inputs_of(self, expression: Expression, missing_codes: Sequence[Code] = ()) -> dict[str, Reading] | None:
        """Return the file's columns that an expression names; None if any is absent."""
        # All are looked for, so that every absent one is reported.
        readings = {name: self.read_column(name, missing_codes=missing_codes) for name in expression.names}
        present = {name: reading for name, reading in readings.items() if reading}
        return present if len(present) == len(readings) else None

    def evaluate(
        self, expression: Expression, inputs: Mapping[str, Reading], method: Callable[[Evaluator], Evaluated]
    ) -> Evaluated | None:
        """Return an expression's value on these inputs. `method` is `Evaluator.column` or `Evaluator.condition`."""
        columns = {name: reading.column for name, reading in inputs.items()}
        evaluator = Evaluator(expression, columns, self.table.row_count)
        try:
            value = method(evaluator)
        except InputError as error:
            self.report("error", f"{self.table.file}: {error}")
            return None

        if evaluator.unmatched:
            message = f"{expression.key} compares with {first_few(sorted(evaluator.unmatched))}, which no row has."
            self.report("warning", message, code="comparison_with_absent_level")
        self.findings += evaluation_warnings(evaluator)
        return value

    def recoded(self, reading: Reading, recode: dict[str, list[Code]], key: str) -> Reading:
        """Return the reading with the recode's new levels, in its order. A value that it does not list breaks a rule.

        `key` is the study's key for the table that holds the recode.
        """
        column = reading.column
        listed_codes = [code for codes in recode.values() for code in codes]
        if column.is_select_all and any(code == ELSE or code_range(code) for code in listed_codes):
            self.report("error", f'{reading.place} lists several choices in a cell. Use has(), not "else" or a range.')
        doubt = column.doubt_about(listed_codes)
        if doubt:
            self.report("warning", f"{key}.recode {doubt}", code="code_has_two_meanings")

        stored = as_categories(column.values)
        targets = recode_targets(column, stored.levels, recode)
        is_mark = missing_marks(column, stored.levels)
        is_allowed = [target is not None or mark for target, mark in zip(targets, is_mark, strict=True)]
        rule = Rule(
            test="in_set",
            place=reading.place,
            values=stored,
            problem="a value that the recode does not list",
            advice=f"List each once in {key}.recode. {ONLY_IF_NO_ANSWER}",
            allowed=np.flatnonzero(is_allowed).tolist(),
            labels=column.labels,
        )
        self.rules.append(rule)

        recoded = Column(stored.renamed(targets, list(recode)), title=column.title, has_declared_order=True)
        return reading.refusing(stored.where(np.logical_not(is_allowed)), recoded)

    def numeric(self, reading: Reading, every_row: bool = False) -> Reading:
        """Return the reading as numbers, with rules against other text and absurd values.

        `every_row` is for a design variable, whose rules also cover the rows outside the study's `keep`.
        """
        column = self.as_codes(reading)
        doubt = labelled_as_other_numbers(column)
        if doubt:
            self.report("warning", f"{reading.place} {doubt}", code="codes_differ_from_labels", about=reading)
        if isinstance(column.values, Categories):
            reading = self._parsed(replace(reading, column=column), column.values, every_row)

        rule = Rule(
            test="between",
            place=reading.place,
            values=reading.numbers,
            problem="an infinite or absurdly large value",
            advice="Correct it.",
            allowed=(-LARGEST, LARGEST),
            every_row=every_row,
        )
        self.rules.append(rule)
        return reading

    def as_codes(self, reading: Reading) -> Column:
        """Return `Column.as_codes` of the reading, and warn if that merges different answers."""
        self.findings += mixed_coding_warnings(reading.column, reading.place, self._name_of(reading))
        return reading.column.as_codes()

    def _parsed(self, reading: Reading, texts: Categories, every_row: bool) -> Reading:
        """Return a column of text as numbers. A mark such as `NA` is missing, and any other word breaks a rule."""
        column = reading.column
        if column.decimal == "?":
            self.report(
                "error",
                f"{reading.place}: in numbers such as 1,234 or 1.234 the mark could be a decimal mark or a thousands "
                'separator. Set decimal = "," or decimal = "." for this sample.',
            )

        if column.is_select_all:
            advice = "Its cells list several choices: use has(column, choice)."
        elif every_row:
            advice = "Correct them."
        else:
            advice = f"{advice_on_text(column, self._name_of(reading))} {IF_CATEGORIES}"
        numbers = column.numbers()
        is_word = texts.where(column.level_is_word)
        is_blank = np.isnan(numbers) & ~is_word
        rule = Rule(
            test="present",
            place=reading.place,
            values=numbers,
            problem="text that is not a number",
            advice=advice,
            excused=is_blank,
            every_row=every_row,
            as_written=texts,
        )
        self.rules.append(rule)

        marked = int((is_blank & ~is_missing(texts)).sum())
        if marked:
            message = f"{reading.place}: NA or a like mark among numbers made {counted(marked, 'row')} missing."
            self.report("note", message, code="missing_mark_among_numbers", about=reading)
        return reading.refusing(is_word, Column(numbers, column.labels, column.title))

    def warn_of_suspect_codes(self, reading: Reading, further_advice: str = "", settled: Sequence[Code] = ()) -> None:
        """Warn of numbers, such as −9 or 88, that may not be amounts. `code_warnings` explains the arguments."""
        self.findings += code_warnings(reading.column, reading.place, self._name_of(reading), further_advice, settled)

    def _name_of(self, reading: Reading) -> str:
        return self._name_by_place.get(reading.place, "COLUMN")
