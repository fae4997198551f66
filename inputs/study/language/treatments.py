"""Says what an expression does with each column's codes, so that two files' expressions can be compared.

A column's *treatment* lists, for each place where the column stands, the operations on the way from there to the
result, with their constants. In `q1 + (6 - q2)`, that of `q2` is "taken from 6, and then added to something". If two
expressions give a column the same treatment, neither allows for a difference in its coding.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator

from surveyblend.inputs.study.language.expressions import Expression, function_name

Steps = tuple[str, ...]


def treatment(expression: Expression, name: str) -> list[Steps]:
    """Return a column's treatment. It is empty if the expression reads only the column's labels or blanks."""
    return sorted(_steps_from(name, expression.tree))


def compared_constants(expression: Expression, name: str) -> list[float | str]:
    """Return the codes and labels for which the expression singles out a column's rows, by `==`, `!=` or `in`."""
    constants: list[float | str] = []
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            sides = [node.left, *node.comparators]
            if any(isinstance(side, ast.Name) and side.id == name for side in sides):
                constants += [value for side in sides for value in _constants_in(side)]
    return constants


def _constants_in(node: ast.expr) -> Iterator[float | str]:
    match node:
        case ast.Constant(value=str() | int() | float() as value):
            yield value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            yield -number
        case ast.List() | ast.Tuple():
            for element in node.elts:
                yield from _constants_in(element)


def _steps_from(name: str, node: ast.AST) -> Iterator[Steps]:
    """Yield the steps from each place where the column's codes stand inside a node, up to that node."""
    if isinstance(node, ast.Name):
        if node.id == name:
            yield ()
        return

    parts = list(ast.iter_child_nodes(node))
    for part in parts:
        if isinstance(part, ast.Name) and _passes_over_codes(node):
            continue
        for steps in _steps_from(name, part):
            yield (*steps, _step(node, part))


def _passes_over_codes(node: ast.AST) -> bool:
    """Return whether a node looks only at a column's labels or blanks, as `label(q)` and `q == 'Yes'` do."""
    if isinstance(node, ast.Call) and function_name(node) in ("label", "is_missing"):
        return True
    is_a_test = isinstance(node, ast.Compare) or (isinstance(node, ast.Call) and function_name(node) == "has")
    parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    constants = [value for part in parts for value in _constants_in(part)]
    return is_a_test and bool(constants) and all(isinstance(value, str) and not value.isdigit() for value in constants)


def _step(node: ast.AST, operand: ast.AST) -> str:
    """Return a text for what a node does to one operand. Other parts that hold columns are left unnamed."""
    texts = []
    for part in ast.iter_child_nodes(node):
        is_function = isinstance(node, ast.Call) and part is node.func
        holds_columns = not is_function and any(isinstance(inner, ast.Name) for inner in ast.walk(part))
        if part is operand:
            texts.append("operand")
        else:
            texts.append("other" if holds_columns else ast.dump(part))
    return " ".join(texts)
