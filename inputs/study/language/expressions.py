"""Parses conditions and expressions. They look like Python but are never run as Python: see evaluation.py."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs import limits

# The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(
        ("I", "abs", "ceil", "exp", "floor", "is_missing", "log", "log10", "log1p", "log2", "sqrt"), (1, 1)
    ),
    **dict.fromkeys(("day", "label", "month", "year"), (1, 1)),
    "has": (2, 2),
    "round": (1, 2),
    "min": (2, 20),
    "max": (2, 20),
    "where": (3, 3),
}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|!=|&&?|\|\|?|%in%|[!~^\n#]""")
# R's and pandas' spellings, with the precedence that their users expect.
_SPELLINGS = {"&": " and ", "|": " or ", "!": " not ", "~": " not ", "^": "**", "%": " in ", "\n": " ", "#": "?"}
_TRUTH = {"true": True, "TRUE": True, "false": False, "FALSE": False}


@dataclass(frozen=True)
class Expression:
    key: str  # where in the study it stands
    tree: ast.expr

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_names(self.tree)))


def parse_expression(text: str, key: str) -> Expression:
    return checked(parse_tree(text, key), key)


def checked(tree: ast.expr, key: str) -> Expression:
    _check(tree, key)
    return Expression(key, tree)


def parse_tree(text: str, key: str) -> ast.expr:
    """The syntax alone, with each column's name restored. Nothing is allowed until `checked` has seen it."""
    limits.require(len(text), limits.FORMULA_LENGTH, f"{key}, length")
    quoted: dict[str, str] = {}

    def respell(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] == "`":
            quoted[placeholder := f"_quoted_name_{len(quoted)}_"] = token[1:-1]
            return f" {placeholder} "
        return token if token[0] in "'\"" or token == "!=" else _SPELLINGS[token[0]]

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_TOKEN.sub(respell, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"{key} cannot be read as an expression. Compare with ==, quote text and codes such as '02', "
            "and put `backticks` around a name with spaces."
        ) from None
    depth, nodes = 0, list[ast.AST]([tree])
    while nodes := [child for node in nodes for child in ast.iter_child_nodes(node)]:
        depth += 1
    limits.require(depth, limits.NESTING, f"{key}, nesting")
    named: ast.expr = _Names(quoted).visit(tree)
    return named


class _Names(ast.NodeTransformer):
    def __init__(self, quoted: Mapping[str, str]) -> None:
        self._quoted = quoted

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(_TRUTH[node.id]) if node.id in _TRUTH else ast.Name(self._quoted.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        """`sch.wide` is a column's name, as in R."""
        owner = self.visit(node.value)
        if isinstance(owner, ast.Name) and not node.attr.startswith("__"):
            return ast.Name(f"{owner.id}.{node.attr}")
        return node


def function_name(call: ast.Call) -> str:
    return call.func.id.removeprefix("np.") if isinstance(call.func, ast.Name) else ""


def operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _names(node: ast.expr) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    for child in operands(node):
        yield from _names(child)


def constant(node: ast.expr, key: str) -> float | str:
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e300:
            return float(number)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return -float(constant(node.operand, key))
    raise InputError(f"{key} has something other than a number or quoted text where one is needed.")


def _check(node: ast.expr, key: str) -> None:
    children = operands(node)
    match node:
        case ast.Constant():
            constant(node, key)
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.List(elts=items) | ast.Tuple(elts=items)]):
            children = [node.left]
            for item in items:
                constant(item, key)
        case ast.Compare() if not any(isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot) for op in node.ops):
            pass
        case ast.Call(keywords=[]) if (name := function_name(node)) in FUNCTIONS:
            if not FUNCTIONS[name][0] <= len(node.args) <= FUNCTIONS[name][1]:
                raise InputError(f"{key} gives {name}() the wrong number of arguments.")
            if name == "has":
                constant(node.args[1], key)
        case ast.Call():
            advice = suggestion(function_name(node), FUNCTIONS)
            raise InputError(f"{key} has a call that is not allowed. The functions are {', '.join(FUNCTIONS)}.{advice}")
        case ast.Name() | ast.BoolOp() | ast.UnaryOp():
            pass
        case ast.BinOp() if isinstance(node.op, _ARITHMETIC):
            pass
        case _:
            raise InputError(
                f"{key} has syntax that is not allowed. Use columns, constants, arithmetic, comparisons, "
                "in [...], and, or, not, and the listed functions."
            )
    for child in children:
        _check(child, key)
