"""Computes a parsed expression on whole columns, by walking its syntax tree.

Every part of the tree gives a column, of numbers or of categories. A condition is a column of numbers: 1 for true,
0 for false, and NaN where a missing value decides it. `expressions` has already refused any syntax not handled here.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.readers.table import Column, labelled_as_other_numbers
from surveyblend.inputs.study.language import operations, rounding
from surveyblend.inputs.study.language.expressions import Expression, constant, function_name
from surveyblend.inputs.study.language.operands import Operand, comparable_days, has_fractions
from surveyblend.inputs.values import dates, select_all
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing, spell
from surveyblend.inputs.values.numerals import is_missing_word

# The operators that need numbers. ==, != and `in` also compare text, and are handled apart.
_NUMERIC_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_DATE_OPERATORS = (ast.Sub, ast.Lt, ast.LtE, ast.Gt, ast.GtE)  # those of them that also take two dates
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Evaluator:
    """Computes one expression on one set of columns, and collects what the user should be warned of.

    `columns` has a column of `length` rows for each name in the expression.
    """

    def __init__(self, expression: Expression, columns: Mapping[str, Column], length: int) -> None:
        self._tree = expression.tree
        self._key = expression.key
        self._columns = columns
        self._length = length
        self.warnings: set[Finding] = set()  # where the expression may not mean what the user thinks
        self.unmatched: set[str] = set()  # texts that were compared with a column and met in no row

    @np.errstate(all="ignore")
    def column(self) -> Column:
        """Return the expression's value. Arithmetic such as `log(0)` gives an infinity or NaN, without a warning."""
        return self._evaluate(self._tree)

    @np.errstate(all="ignore")
    def condition(self) -> Floats:
        """Return the expression's value as 1, 0 or NaN. Raise `InputError` if it has any other."""
        return self._condition(self._tree)

    def _evaluate(self, node: ast.expr) -> Column:
        match node:
            case ast.Name():
                return self._columns[node.id]
            case ast.Constant(value=str(text)):
                return Column(Categories(np.zeros(self._length, dtype=np.int32), levels=(text,)))
            case ast.BinOp():
                return Column(self._apply_numeric_operator(node.op, node.left, node.right))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return Column(1 - self._condition(node.operand))
            case ast.UnaryOp():
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return Column(sign * self._numbers(self._operand(node.operand)))
            case ast.BoolOp():
                combine = operations.any_of if isinstance(node.op, ast.Or) else operations.all_of
                return Column(combine([self._condition(part) for part in node.values]))
            case ast.Compare():
                return Column(self._chain_of_comparisons(node))
            case ast.Call():
                return self._call(function_name(node), node.args)
            case _:
                return Column(np.full(self._length, constant(node, self._key)))

    def _operand(self, node: ast.expr) -> Operand:
        name = f'"{node.id}"' if isinstance(node, ast.Name) else "a part of it"
        return Operand(self._evaluate(node), self._key, name)

    def _numbers(self, operand: Operand) -> Floats:
        """Return an operand as numbers, and note a doubt if its value labels are other numbers than its codes."""
        column = operand.as_numeric_column()
        doubt = labelled_as_other_numbers(column)
        if doubt:
            message = f"{self._key}: {operand.name} {doubt}"
            self.warnings.add(
                Finding("warning", message, code="codes_differ_from_labels", subject=operand.name.strip('"'))
            )
        return column.numbers()

    def _condition(self, node: ast.expr) -> Floats:
        values = self._numbers(self._operand(node))
        is_truth_value = (values == 0) | (values == 1) | np.isnan(values)
        if not is_truth_value.all():
            raise InputError(f"{self._key} needs a condition, such as age >= 18, but has other numbers.")
        return values

    def _apply_numeric_operator(self, operator: ast.AST, left_node: ast.expr, right_node: ast.expr) -> Floats:
        """Return the result of arithmetic or of an inequality; NaN where either side is missing."""
        left = self._operand(left_node)
        right = self._operand(right_node)
        if isinstance(operator, _DATE_OPERATORS) and (left.column.holds_dates or right.column.holds_dates):
            left_numbers, right_numbers = comparable_days(left, right)
        else:
            left_numbers = self._numbers(left)
            right_numbers = self._numbers(right)

        result = _NUMERIC_OPERATORS[type(operator)](left_numbers, right_numbers)
        return np.where(np.isnan(left_numbers) | np.isnan(right_numbers), np.nan, result)

    def _chain_of_comparisons(self, node: ast.Compare) -> Floats:
        """Return a comparison's result. `18 <= age < 65` means `18 <= age and age < 65`."""
        neighbours = pairwise([node.left, *node.comparators])
        results = []
        for operator, (left, right) in zip(node.ops, neighbours, strict=True):
            if type(operator) in _NUMERIC_OPERATORS:
                results.append(self._apply_numeric_operator(operator, left, right))
            elif isinstance(operator, ast.Eq | ast.In):
                results.append(self._equality(left, right))
            else:
                results.append(1 - self._equality(left, right))
        return operations.all_of(results)

    def _equality(self, left: ast.expr, right: ast.expr) -> Floats:
        """Return the condition `left == right`, or `left in right` if the right side is a list."""
        if isinstance(left, ast.Constant):
            return self._equality_with(subject=right, other=left)
        return self._equality_with(subject=left, other=right)

    def _equality_with(self, subject: ast.expr, other: ast.expr) -> Floats:
        operand = self._operand(subject)
        operand.refuse_lists()

        if isinstance(other, ast.Constant):
            return self._is_among(operand, [constant(other, self._key)])
        if isinstance(other, ast.List | ast.Tuple):
            return self._is_among(operand, [constant(element, self._key) for element in other.elts])

        is_equal = operations.equal(operand.column, self._evaluate(other))
        if not (is_equal == 1).any():  # as for a band that is written without its quotes: age_group == 18-29
            self.unmatched.add(ast.unparse(other))
        return is_equal

    def _is_among(self, operand: Operand, codes: list[float | str]) -> Floats:
        """Return the condition that a row holds one of these codes, labels or days."""
        values = operand.column.values
        has_any_code = np.zeros(self._length, dtype=bool)
        for code in codes:
            has_code = self._rows_with(operand, code)
            has_any_code |= has_code

            # A number that a numeric column happens to lack is no sign of a mistake.
            may_be_misspelled = isinstance(code, str) or isinstance(values, Categories)
            if may_be_misspelled and not has_code.any():
                self.unmatched.add(spell(code))
        return np.where(is_missing(values), np.nan, has_any_code)

    def _rows_with(self, operand: Operand, code: float | str) -> Bools:
        column = operand.column
        doubt = column.doubt_about([code])
        if doubt:
            self.warnings.add(Finding("warning", f"{self._key} {doubt}", code="code_has_two_meanings"))
        if isinstance(code, str) and isinstance(column.values, Categories):
            if column.holds_dates and _ISO_DAY.fullmatch(code):
                # Any time on that day matches. If the dates cannot be read, they are compared as text.
                with suppress(InputError):
                    return np.asarray(np.floor(operand.as_days()) == dates.as_days([code])[0])
            elif select_all.is_among_others(code, column.values.levels):
                message = f'{self._key} leaves out those who chose "{code}" with others. has() takes them in.'
                self.warnings.add(Finding("warning", message, code="select_all_compared_with_equals", subject=code))
        return column.matching([code])

    def _call(self, name: str, arguments: list[ast.expr]) -> Column:
        """Return the result of one of the functions that `expressions.FUNCTIONS` allows."""
        first = arguments[0]
        match name:
            case "I":
                return self._evaluate(first)
            case "is_missing":
                return Column(self._evaluate(first).unanswered().astype(float))
            case "label":
                return operations.value_labels(self._evaluate(first))
            case "where":
                condition = self._condition(first)
                return operations.choose(condition, self._evaluate(arguments[1]), self._evaluate(arguments[2]))
            case "has":
                choice_and_separator = [spell(constant(argument, self._key)) for argument in arguments[1:]]
                return Column(self._has_choice(self._evaluate(first), *choice_and_separator))
            case "from_limits":
                share_below = [float(constant(argument, self._key)) for argument in arguments[1:]]
                return operations.from_limits(self._evaluate(first), *share_below)
            case "round" | "round_half_away" | "round_half_up":
                return Column(self._rounded(name, *(self._numbers(self._operand(argument)) for argument in arguments)))
            case "year" | "month" | "day":
                times = dates.as_times(self._operand(first).as_days(only_years=name == "year"))
                return Column(np.asarray(getattr(times, name), dtype=float))
            case _:
                numbers = [self._numbers(self._operand(argument)) for argument in arguments]
                return Column(_numeric_function(name, numbers))

    def _rounded(self, function: str, numbers: Floats, digits: Floats | float = 0.0) -> Floats:
        """Return the result of a rounding function, and note it if other programs' `round` would give another."""
        rounded = rounding.FUNCTIONS[function](numbers, digits)
        if function == "round" and not np.array_equal(rounded, rounding.half_away(numbers, digits), equal_nan=True):
            message = (
                f"{self._key}: round() takes a half to the even number, as R and Python do, so 6.5 becomes 6. "
                "For 7, use round_half_away(), as in SAS and SPSS, or round_half_up(), as in Stata."
            )
            self.warnings.add(Finding("note", message, code="halves_rounded_to_even", always_shown=True))
        return rounded

    def _has_choice(self, column: Column, choice: str, separator: str | None = None) -> Floats:
        """Return the condition that a select-all cell lists this choice, which may be a code or its label."""
        if not isinstance(column.values, Categories) and has_fractions(column.values):
            raise InputError(f"{self._key}: has() was given decimal numbers. Did a spreadsheet turn 1,2 into 1.2?")

        cells = as_categories(column.values)
        spellings = {choice, *column.stored_keys(choice)}
        choosers = select_all.find_choosers(cells.levels, spellings, separator)
        if choosers.is_doubtful:
            message = (
                f'{self._key}: some cells hold "{choice}" beside other words, which may be further choices or a longer '
                "one. Give has() the text between choices as a third argument: ' ' to count those cells, or ',' not to."
            )
            self.warnings.add(Finding("warning", message, code="choices_may_be_between_spaces", subject=choice))

        has_choice = cells.where(choosers.has_choice)
        if not has_choice.any():
            self.unmatched.add(choice)

        is_blank = column.unanswered() | cells.where([is_missing_word(cell) for cell in cells.levels])
        return np.where(is_blank & ~has_choice, np.nan, has_choice)


def _numeric_function(name: str, arguments: list[Floats]) -> Floats:
    if name == "min":
        return reduce(np.minimum, arguments)
    if name == "max":
        return reduce(np.maximum, arguments)

    # Each of the others has one argument, and is NumPy's function of the same name.
    return np.asarray(getattr(np, name)(arguments[0]))
