"""Parses a model formula, such as `age + sex * region + bs(income, df=4)`, into its terms.

A term is a main effect or an interaction: `sex * region` has the terms `sex`, `region` and `sex:region`. Each factor of
a term is an `Ingredient`. The formulaic library expands the terms, but never evaluates them, since it would run any
Python. Throughout, `key` is the formula's place in the study, with which each message starts.
"""

from __future__ import annotations

import ast
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from surveyblend.errors import InputError
from surveyblend.inputs import limits
from surveyblend.inputs.study.language.calls import hide_calls
from surveyblend.inputs.study.language.expressions import Expression, checked, constant, function_name, parse_tree

# A transform turns one variable into model columns. These are the options of each; the first may be given by position.
TRANSFORMS = {
    "C": (),  # treats it as categorical
    "center": (),
    "scale": (),
    "poly": ("degree",),
    "bs": ("df", "degree", "knots"),  # a B-spline
    "cr": ("df", "knots"),  # a natural cubic spline
}
_LARGEST_OPTION = 30  # for a degree, the degrees of freedom, or the number of knots

_POWER_SYMBOLS = ("**", "^")
_HIGHEST_POWER = 10
_SLACK_IN_TERMS = 20  # the bound on a formula's terms counts repeats, so it may exceed the limit this many times
_COUNTLESS_TERMS = 1e18  # the bound stops growing here, so that it cannot overflow

# What formulaic raises for a formula that it cannot read.
_PARSER_ERRORS = (
    FormulaicError,
    SyntaxError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    RuntimeError,
    MemoryError,
)


@dataclass(frozen=True)
class Ingredient:
    """One factor of a term: an expression, perhaps inside a transform."""

    text: str  # the whole factor, such as "bs(log(income), df=4)"
    expression: Expression  # what is computed from the variables: there, log(income)
    transform: str = ""  # one of `TRANSFORMS`, or empty
    options: Mapping[str, Any] = field(default_factory=dict)  # of the transform


Term = tuple[Ingredient, ...]


@dataclass(frozen=True)
class Formula:
    """The right side of a model, expanded into terms."""

    key: str  # where in the study it stands, such as "models.selection"
    terms: tuple[Term, ...]  # the intercept is implied
    idle_powers: tuple[str, ...] = ()  # variables raised to a power outside I(), to no effect

    @property
    def text(self) -> str:
        """Return the expanded formula, such as `sex + region + sex:region`; "1" if it has only the intercept."""
        term_texts = [":".join(factor.text for factor in term) for term in self.terms]
        return " + ".join(term_texts) or "1"

    @property
    def names(self) -> tuple[str, ...]:
        """Return the variables that the formula uses, each once, in order."""
        names: list[str] = []
        for term in self.terms:
            for factor in term:
                names += factor.expression.names
        return tuple(dict.fromkeys(names))

    @property
    def identity(self) -> frozenset[frozenset[str]]:
        """Return a value that is equal for formulas that differ only in the order of their terms or factors."""
        return frozenset(_term_identity(term) for term in self.terms)

    def union(self, other: Formula) -> Formula:
        """Return this formula, followed by the terms that only `other` has."""
        known_terms = self.identity
        new_terms = [term for term in other.terms if _term_identity(term) not in known_terms]
        return Formula(self.key, (*self.terms, *new_terms))


def _term_identity(term: Term) -> frozenset[str]:
    return frozenset(factor.text for factor in term)


def parse_formula(text: str, key: str) -> Formula:
    """Return the parsed formula. Raise `InputError` if it cannot be read, is too large, or lacks its intercept."""
    limits.require(len(text), limits.FORMULA_LENGTH, f"{key}, length")
    text = text.strip().removeprefix("~")

    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        with warnings.catch_warnings(action="ignore"):
            text_without_calls, calls = hide_calls(text, key)
            tree = parser.get_ast(text_without_calls)
            limits.require(_most_terms(tree, key), _SLACK_IN_TERMS * limits.MODEL_COLUMNS, f"{key}, terms")
            library_terms = list(parser.get_terms(text_without_calls).root)
    except InputError:  # it is a ValueError too, and already has a better message
        raise
    except _PARSER_ERRORS:
        raise InputError(
            f'{key} cannot be read as a formula. Write the covariates alone, such as "age + sex * region", '
            "with `backticks` around a name with spaces."
        ) from None

    intercept = next((term for term in library_terms if _is_intercept(term)), None)
    if intercept is None or not text.strip():
        raise InputError(f'{key} must keep its intercept. For a model with nothing else, write "1".')
    limits.require(len(library_terms), limits.MODEL_COLUMNS, f"{key}, terms")

    terms = []
    for term in library_terms:
        if term is not intercept:
            terms.append(tuple(_ingredient(factor, calls, key) for factor in term.factors))

    idle_powers = tuple(calls.get(name, name) for name in _idle_powers(tree))
    return Formula(key, tuple(terms), idle_powers)


def _is_intercept(library_term: Any) -> bool:
    factors = list(library_term.factors)
    return len(factors) == 1 and _is_constant(factors[0]) and factors[0].expr == "1"


def _is_constant(library_factor: Any) -> bool:
    return bool(library_factor.eval_method.value == "literal")


def _is_operation(node: Any) -> bool:
    """Return whether a node of formulaic's syntax tree is an operator with its arguments, and not a single token."""
    return hasattr(node, "operator")


def _idle_powers(node: Any) -> Iterator[str]:
    """Yield each single factor that is raised to a power. A power crosses terms, so `age ** 2` is only `age`."""
    if not _is_operation(node):
        return

    if node.operator.symbol in _POWER_SYMBOLS and not _is_operation(node.args[0]):
        yield node.args[0].token
    for argument in node.args:
        yield from _idle_powers(argument)


def _most_terms(node: Any, key: str) -> float:
    """Return a bound on the work of expanding this part of the formula, before any of that work is done."""
    if not _is_operation(node):
        return 1

    sizes = [_most_terms(argument, key) for argument in node.args]
    if node.operator.symbol in _POWER_SYMBOLS:
        power = int(node.args[1].token)
        limits.require(power, _HIGHEST_POWER, f"{key}, order of interactions")
        bound = sizes[0] ** power
    elif node.operator.symbol in ("+", "-"):
        bound = sum(sizes)
    else:
        bound = sum(sizes) + math.prod(sizes)  # as for `*`, which gives the main effects and every interaction
    return min(bound, _COUNTLESS_TERMS)


def _ingredient(library_factor: Any, calls: Mapping[str, str], key: str) -> Ingredient:
    """Return one of formulaic's factors, which is a variable's name or else a placeholder for one of the `calls`."""
    name = library_factor.expr
    if _is_constant(library_factor):
        raise InputError(f"{key} has the constant {name} as a term. Put arithmetic inside I(), as in I(2 * age).")
    if name not in calls:
        return Ingredient(name, Expression(key, ast.Name(name)))

    text = calls[name]
    tree = parse_tree(text, key)
    if isinstance(tree, ast.Call) and function_name(tree) in TRANSFORMS and tree.args:
        options = _transform_options(tree, key)
        return Ingredient(text, checked(tree.args[0], key), transform=function_name(tree), options=options)
    return Ingredient(text, checked(tree, key))


def _transform_options(call: ast.Call, key: str) -> dict[str, int | list[float]]:
    """Return the options in the call of a transform, whose first argument is the variable."""
    transform = function_name(call)
    allowed = TRANSFORMS[transform]
    by_position = call.args[1:]

    given = {}
    if allowed and by_position:
        given[allowed[0]] = by_position[0]
    for keyword in call.keywords:
        given[str(keyword.arg)] = keyword.value

    has_unknown_option = any(name not in allowed for name in given)
    has_surplus_argument = len(given) != len(by_position) + len(call.keywords)  # or one option is given twice
    if has_unknown_option or has_surplus_argument:
        raise InputError(f"{key}: {transform}() takes one variable and {', '.join(allowed) or 'nothing else'}.")

    options: dict[str, int | list[float]] = {}
    for name, node in given.items():
        options[name] = _knots(node, key) if name == "knots" else _whole_number(name, node, key)
    return options


def _knots(node: ast.expr, key: str) -> list[float]:
    elements = node.elts if isinstance(node, ast.List | ast.Tuple) else []
    knots = [constant(element, key) for element in elements]
    if not 1 <= len(knots) <= _LARGEST_OPTION or any(isinstance(knot, str) for knot in knots):
        raise InputError(f"{key}: knots is a list of 1 to {_LARGEST_OPTION} numbers.")
    return sorted(float(knot) for knot in knots)


def _whole_number(name: str, node: ast.expr, key: str) -> int:
    number = constant(node, key)
    if number not in range(1, _LARGEST_OPTION + 1):
        raise InputError(f"{key}: {name} is a whole number from 1 to {_LARGEST_OPTION}.")
    return int(number)
