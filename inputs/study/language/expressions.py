"""Parses a study's conditions and expressions, such as `age >= 18 & region %in% ['North', 'East']`.

They look like Python, with some spellings from R and pandas, but are never run as Python. The text is respelled,
Python's parser makes a syntax tree of it, and every node of the tree is checked against what is allowed. `evaluation`
then computes the tree. Throughout, `key` is the text's place in the study, with which each message starts.
"""

from __future__ import annotations

import ast
import keyword
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs import limits


class _ArgumentCount(NamedTuple):
    fewest: int
    most: int


_ONE_ARGUMENT = _ArgumentCount(fewest=1, most=1)
# The functions that an expression may call. `evaluation` computes them.
FUNCTIONS = {
    "I": _ONE_ARGUMENT,
    "abs": _ONE_ARGUMENT,
    "ceil": _ONE_ARGUMENT,
    "exp": _ONE_ARGUMENT,
    "floor": _ONE_ARGUMENT,
    "is_missing": _ONE_ARGUMENT,
    "log": _ONE_ARGUMENT,
    "log10": _ONE_ARGUMENT,
    "log1p": _ONE_ARGUMENT,
    "log2": _ONE_ARGUMENT,
    "sqrt": _ONE_ARGUMENT,
    "day": _ONE_ARGUMENT,
    "label": _ONE_ARGUMENT,
    "month": _ONE_ARGUMENT,
    "year": _ONE_ARGUMENT,
    "from_limits": _ArgumentCount(fewest=1, most=2),
    "has": _ArgumentCount(fewest=2, most=3),
    "round": _ArgumentCount(fewest=1, most=2),
    "round_half_away": _ArgumentCount(fewest=1, most=2),
    "round_half_up": _ArgumentCount(fewest=1, most=2),
    "min": _ArgumentCount(fewest=2, most=20),
    "max": _ArgumentCount(fewest=2, most=20),
    "where": _ArgumentCount(fewest=3, most=3),
}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_TRUTH_NAMES = {"true": True, "TRUE": True, "false": False, "FALSE": False}
_LARGEST_CONSTANT = 1e300  # safely below the largest float

# R's and pandas' operators become Python's words, which have the precedence that their users expect.
_PYTHON_SPELLING = {
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "!": " not ",
    "~": " not ",
    "^": "**",
    "%in%": " in ",
    "\n": " ",
    "#": "?",  # a syntax error, where Python would drop the rest of the text as a comment
}
_TOKEN = re.compile(
    r"""
      '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" | !=    # matched only so that nothing inside them is respelled
    | `[^`]*`                                       # a name in backticks
    | &&? | \|\|? | %in% | [!~^\n\#]                # the spellings above
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Expression:
    """A condition or an expression that holds only what is allowed."""

    key: str  # where in the study it stands, such as "domains[2].where"
    tree: ast.expr

    @property
    def names(self) -> tuple[str, ...]:
        """Return the columns or variables that the expression uses, each once, in order."""
        return tuple(dict.fromkeys(_names_in(self.tree)))


def parse_expression(text: str, key: str) -> Expression:
    """Return the parsed text. Raise `InputError` if it cannot be read, or holds something that is not allowed."""
    return checked(parse_tree(text, key), key)


def checked(tree: ast.expr, key: str) -> Expression:
    """Return the tree as an expression. Raise `InputError` if it holds something that is not allowed."""
    _check(tree, key)
    return Expression(key, tree)


def parse_tree(text: str, key: str) -> ast.expr:
    """Return a text's syntax tree, with each column's name as it was written. It is not safe until it is `checked`."""
    limits.require(len(text), limits.FORMULA_LENGTH, f"{key}, length")
    python_text, quoted_names = _respelled(text)

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(python_text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"{key} cannot be read as an expression. Compare with ==, quote text and codes such as '02', "
            "and put `backticks` around a name with spaces."
        ) from None

    limits.require(_depth(tree), limits.NESTING, f"{key}, nesting")
    with_names: ast.expr = _NameRestorer(quoted_names).visit(tree)
    return with_names


def _respelled(text: str) -> tuple[str, dict[str, str]]:
    """Return the text in Python's spelling, and each name that was in backticks, by the placeholder in its place."""
    quoted_names: dict[str, str] = {}

    def respell(match: re.Match[str]) -> str:
        token = match[0]
        if not token.startswith("`"):
            return _PYTHON_SPELLING.get(token, token)

        placeholder = f"_quoted_name_{len(quoted_names)}_"
        quoted_names[placeholder] = token.strip("`")
        return f" {placeholder} "

    return _TOKEN.sub(respell, text), quoted_names


def _depth(tree: ast.expr) -> int:
    """Return the number of levels below the root. No recursion is used, since the tree may be too deep for it."""
    depth = 0
    level = list(ast.iter_child_nodes(tree))
    while level:
        depth += 1
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    return depth


class _NameRestorer(ast.NodeTransformer):
    """Gives the names in a tree the meaning that they have in a study."""

    def __init__(self, quoted_names: Mapping[str, str]) -> None:
        self._quoted_names = quoted_names

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Return `true` or `FALSE` as a constant, and a placeholder as the name that was in backticks."""
        if node.id in _TRUTH_NAMES:
            return ast.Constant(_TRUTH_NAMES[node.id])
        return ast.Name(self._quoted_names.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        """Return `sch.wide` as one column's name, as in R. Any other attribute is left as it is, to be refused."""
        before_the_dot = self.visit(node.value)
        if isinstance(before_the_dot, ast.Name) and not node.attr.startswith("__"):
            return ast.Name(f"{before_the_dot.id}.{node.attr}")
        return node


def written_name(name: str) -> str:
    """Return a column's name as an expression must write it: in backticks, unless it is a plain word."""
    is_plain = name.isidentifier() and not keyword.iskeyword(name) and name not in _TRUTH_NAMES
    return name if is_plain else f"`{name}`"


def function_name(call: ast.Call) -> str:
    """Return the name of the function that is called, with `np.log` counting as `log`; empty if it has no name."""
    return call.func.id.removeprefix("np.") if isinstance(call.func, ast.Name) else ""


def constant(node: ast.expr, key: str) -> float | str:
    """Return the number or the quoted text that a node holds. Raise `InputError` if it holds anything else."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.Constant(value=int(number) | float(number)) if abs(number) < _LARGEST_CONSTANT:
            return float(number)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return -float(constant(node.operand, key))
    raise InputError(f"{key} has something other than a number or quoted text where one is needed.")


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return the expressions directly inside a node. A function's own name is not among them."""
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _names_in(node: ast.expr) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    for operand in _operands(node):
        yield from _names_in(operand)


def _check(node: ast.expr, key: str) -> None:
    """Raise `InputError` unless the node, and everything inside it, is of a kind that is listed here."""
    still_to_check = _operands(node)
    match node:
        case ast.Name() | ast.BoolOp() | ast.UnaryOp():
            pass
        case ast.BinOp() if isinstance(node.op, _ARITHMETIC):
            pass
        case ast.Constant():
            constant(node, key)
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.List(elts=listed) | ast.Tuple(elts=listed)]):
            # This is the one place where a list may stand, and it may hold only constants.
            for element in listed:
                constant(element, key)
            still_to_check = [node.left]
        case ast.Compare() if not any(isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot) for op in node.ops):
            pass
        case ast.Call():
            _check_call(node, key)
        case _:
            raise InputError(
                f"{key} has syntax that is not allowed. Use columns, constants, arithmetic, comparisons, "
                "in [...], and, or, not, and the listed functions."
            )

    for operand in still_to_check:
        _check(operand, key)


def _check_call(call: ast.Call, key: str) -> None:
    name = function_name(call)
    if name not in FUNCTIONS or call.keywords:
        advice = suggestion(name, FUNCTIONS)
        raise InputError(f"{key} has a call that is not allowed. The functions are {', '.join(FUNCTIONS)}.{advice}")

    allowed = FUNCTIONS[name]
    if not allowed.fewest <= len(call.args) <= allowed.most:
        raise InputError(f"{key} gives {name}() the wrong number of arguments.")
    if name == "from_limits" and len(call.args) == 2:
        share = constant(call.args[1], key)
        if isinstance(share, str) or not 0 <= share <= 1:
            raise InputError(f"{key}: the second argument of from_limits() is a share of the limit, from 0 to 1.")
    if name == "has":
        constant(call.args[1], key)  # the choice to look for
        separators = [constant(argument, key) for argument in call.args[2:]]
        if not all(separator and isinstance(separator, str) for separator in separators):
            raise InputError(f"{key}: the third argument of has() is the text between choices, such as ' ' or ';'.")
