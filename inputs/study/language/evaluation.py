"""Computes a parsed expression on whole columns. A condition is 1, 0, or NaN where a missing value decides it."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column, labelled_as_other_numbers
from surveyblend.inputs.study.language.expressions import Expression, constant, function_name
from surveyblend.inputs.values import dates
from surveyblend.inputs.values import select_all as choices
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing, level_key, spell
from surveyblend.inputs.values.numerals import MISSING_WORDS

_OPERATORS: dict[type, Callable[..., Any]] = {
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
_PRODUCTS = (ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)


class Evaluator:
    def __init__(self, expression: Expression, columns: Mapping[str, Column], length: int) -> None:
        self._expression, self._key, self._columns, self._length = expression, expression.key, columns, length
        self.doubts: set[str] = set()
        self.unmatched: set[str] = set()  # texts that were compared with a column and met in no row

    @np.errstate(all="ignore")
    def column(self) -> Column:
        return self._evaluate(self._expression.tree)

    @np.errstate(all="ignore")
    def condition(self) -> Floats:
        return self._truth(self._expression.tree)

    def _evaluate(self, node: ast.expr) -> Column:
        match node:
            case ast.Name():
                return self._columns[node.id]
            case ast.Constant(value=str(text)):
                return Column(Categories(np.zeros(self._length, dtype=np.int32), (text,)))
            case ast.BinOp():
                return Column(self._apply(node.op, node.left, node.right))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return Column(1 - self._truth(node.operand))
            case ast.UnaryOp():
                return Column(self._numbers(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1))
            case ast.BoolOp():
                return Column(_logical([self._truth(each) for each in node.values], isinstance(node.op, ast.Or)))
            case ast.Compare():
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return Column(_logical([self._compare(op, *pair) for op, pair in pairs], False))
            case ast.Call():
                return self._call(function_name(node), node.args)
        return Column(np.full(self._length, constant(node, self._key)))

    def _numbers(self, node: ast.expr) -> Floats:
        return self._as_numbers(self._evaluate(node), node)

    def _as_numbers(self, column: Column, node: ast.expr) -> Floats:
        column = column.as_codes()
        if isinstance(column.values, Categories):
            name = _named(node)
            if column.words.any():
                self._refuse_lists(column, node)
                rows = np.flatnonzero(column.values.where(column.words))[:5] + 1
                raise InputError(
                    f"{self._key} needs numbers, but {name} holds text (first in rows {', '.join(map(str, rows))}). "
                    "Compare it with == or in, or list the texts in missing_codes."
                )
            if column.decimal == "?":
                raise InputError(f'{self._key}: {name} has ambiguous numbers such as 1,234. Set decimal to "." or ",".')
        if differs := labelled_as_other_numbers(column):
            self.doubts.add(f"{self._key}: {_named(node)} {differs}")
        return column.numbers()

    def _truth(self, node: ast.expr) -> Floats:
        values = self._numbers(node)
        if not ((values == 0) | (values == 1) | np.isnan(values)).all():
            raise InputError(f"{self._key} needs a condition, such as age >= 18, but has other numbers.")
        return values

    def _apply(self, op: ast.AST, left: ast.expr, right: ast.expr) -> Floats:
        sides = self._evaluate(left), self._evaluate(right)
        if all(each.holds_dates for each in sides) and not isinstance(op, (ast.Add, *_PRODUCTS)):
            x, y = self._comparable_days(sides, (left, right))
        else:
            x, y = map(self._as_numbers, sides, (left, right))
        return np.where(np.isnan(x) | np.isnan(y), np.nan, _OPERATORS[type(op)](x, y))

    def _compare(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Floats:
        if type(op) in _OPERATORS:
            return self._apply(op, left, right)
        if isinstance(left, ast.Constant):
            left, right = right, left
        if isinstance(right, ast.List | ast.Tuple | ast.Constant):
            items = [right] if isinstance(right, ast.Constant) else right.elts
            equal = self._among(left, [constant(item, self._key) for item in items])
        else:
            self._refuse_lists(first := self._evaluate(left), left)
            equal = _equal(first, self._evaluate(right))
            if not (equal == 1).any():  # such as a band written without its quotes
                self.unmatched.add(ast.unparse(right))
        return equal if isinstance(op, ast.Eq | ast.In) else 1 - equal

    def _refuse_lists(self, column: Column, node: ast.expr) -> None:
        if column.lists:
            raise InputError(f"{self._key}: {_named(node)} lists several choices in a cell. Use has(column, choice).")

    def _days(self, column: Column, node: ast.expr, only_years: bool = False) -> Floats:
        if not isinstance(column.values, Categories):
            if not np.isnan(column.values).all():
                raise InputError(f"{self._key} needs dates, but {_named(node)} holds numbers.")
            return column.values
        try:
            days = dates.as_days(column.values.levels, only_years)
        except InputError as error:
            raise InputError(f"{self._key}, {_named(node)}: {error}") from None
        marks = np.isnan(column.level_numbers) & ~column.words
        if len(rows := np.flatnonzero(column.values.where(np.isnan(days) & ~marks))[:5] + 1):
            raise InputError(
                f"{self._key} needs dates such as 2026-03-01, but {_named(node)} holds other text (first in rows "
                f"{', '.join(map(str, rows))}). Correct it, or list it in missing_codes."
            )
        return np.asarray(np.append(days, np.nan)[column.values.codes])

    def _comparable_days(self, sides: Sequence[Column], nodes: Sequence[ast.expr]) -> tuple[Floats, Floats]:
        """Beside a date with no time of day, a time counts as its day: `<= '2026-03-31'` takes in all of that day."""
        x, y = map(self._days, sides, nodes)
        return (np.floor(x), np.floor(y)) if any(not np.nan_to_num(each % 1).any() for each in (x, y)) else (x, y)

    def _among(self, node: ast.expr, codes: list[float | str]) -> Floats:
        found, column = np.zeros(self._length, dtype=bool), self._evaluate(node)
        self._refuse_lists(column, node)
        for code in codes:
            rows = column.matching([code])
            if isinstance(code, str) and isinstance(column.values, Categories):
                if column.holds_dates and re.fullmatch(r"\d{4}-\d\d-\d\d", code):
                    with suppress(InputError):
                        rows = np.floor(self._days(column, node)) == dates.as_days([code])[0]
                elif choices.is_among_others(code, column.values.levels):
                    self.doubts.add(
                        f'{self._key} leaves out those who chose "{code}" with others. has() takes them in.'
                    )
            if not rows.any() and (isinstance(code, str) or isinstance(column.values, Categories)):
                self.unmatched.add(spell(code))
            found |= rows
        return np.where(is_missing(column.values), np.nan, found)

    def _call(self, name: str, arguments: list[ast.expr]) -> Column:
        if name == "I":
            return self._evaluate(arguments[0])
        if name == "is_missing":
            return Column(self._evaluate(arguments[0]).unanswered().astype(float))
        if name == "where":
            return _choose(self._truth(arguments[0]), self._evaluate(arguments[1]), self._evaluate(arguments[2]))
        if name == "has":
            return self._has(self._evaluate(arguments[0]), spell(constant(arguments[1], self._key)))
        if name == "label":
            column = self._evaluate(arguments[0])
            stored = as_categories(column.values)
            labels = [column.labels.get(level_key(level), level) for level in stored.levels]
            return Column(stored.renamed(labels))
        if name in ("year", "month", "day"):
            times = dates.as_times(self._days(self._evaluate(arguments[0]), arguments[0], name == "year"))
            return Column(np.asarray(getattr(times, name), dtype=float))
        values = [self._numbers(argument) for argument in arguments]
        if name in ("min", "max"):
            return Column(reduce(np.minimum if name == "min" else np.maximum, values))
        if name == "round" and len(values) == 2:
            return Column(np.round(values[0] * 10 ** values[1]) / 10 ** values[1])
        return Column(getattr(np, name)(values[0]))

    def _has(self, column: Column, choice: str) -> Column:
        cells, keys = as_categories(column.values), {choice, *column.stored_keys(choice)}
        if not isinstance(column.values, Categories) and np.nan_to_num(column.values % 1).any():
            raise InputError(f"{self._key}: has() was given decimal numbers. Did a spreadsheet turn 1,2 into 1.2?")
        if not (
            found := cells.where([any(choices.has_choice(cell, key) for key in keys) for cell in cells.levels])
        ).any():
            self.unmatched.add(choice)
        blank = column.unanswered() | cells.where([cell.casefold() in MISSING_WORDS for cell in cells.levels])
        return Column(np.where(blank & ~found, np.nan, found))


def _named(node: ast.expr) -> str:
    return f'"{node.id}"' if isinstance(node, ast.Name) else "a part of it"


def _logical(parts: list[Floats], decisive: bool) -> Floats:
    """`or` is decided by one true part and `and` by one false part, whatever else is missing."""
    stacked = np.array(parts)
    undecided = np.where(np.isnan(stacked).any(axis=0), np.nan, not decisive)
    return np.where((stacked == decisive).any(axis=0), decisive, undecided)


def _equal(left: Column, right: Column) -> Floats:
    missing = is_missing(left.values) | is_missing(right.values)
    if not isinstance(left.values, Categories) and not isinstance(right.values, Categories):
        return np.where(missing, np.nan, left.values == right.values)
    first, second = _on_shared_levels(left, right, level_key)
    return np.where(missing, np.nan, first.codes == second.codes)


def _choose(condition: Floats, yes: Column, no: Column) -> Column:
    if not any(isinstance(each.values, Categories) and each.words.any() for each in (yes, no)):
        if "?" in (yes.decimal, no.decimal):
            raise InputError('where() was given ambiguous numbers such as 1,234. Set decimal to "." or ",".')
        return Column(np.where(np.isnan(condition), np.nan, np.where(condition == 1, yes.numbers(), no.numbers())))
    first, second = _on_shared_levels(yes, no, str)
    codes = np.where(np.isnan(condition), -1, np.where(condition == 1, first.codes, second.codes))
    return Column(Categories(codes, first.levels))


def _on_shared_levels(left: Column, right: Column, name: Callable[[str], str]) -> tuple[Categories, Categories]:
    first, second = as_categories(left.values), as_categories(right.values)
    names = [[name(level) for level in each.levels] for each in (first, second)]
    levels = list(dict.fromkeys(names[0] + names[1]))
    return first.renamed(names[0], levels), second.renamed(names[1], levels)
