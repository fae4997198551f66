"""Model formulas. formulaic expands the terms; it never evaluates them, since it would run any Python."""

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

# The options of each transform; the first may also be given by position.
TRANSFORMS = {
    "C": (),
    "center": (),
    "scale": (),
    "poly": ("degree",),
    "bs": ("df", "degree", "knots"),
    "cr": ("df", "knots"),
}


@dataclass(frozen=True)
class Ingredient:
    """One factor of a term: an expression, perhaps inside a transform."""

    text: str
    expression: Expression
    transform: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)


Term = tuple[Ingredient, ...]


@dataclass(frozen=True)
class Formula:
    key: str
    terms: tuple[Term, ...]  # the intercept is implied
    idle_powers: tuple[str, ...] = ()  # variables raised to a power outside I(), to no effect

    @property
    def text(self) -> str:
        return " + ".join(":".join(each.text for each in term) for term in self.terms) or "1"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for each in term for name in each.expression.names))

    @property
    def identity(self) -> frozenset[frozenset[str]]:
        """Equal for formulas that differ only in order."""
        return frozenset(map(_identity, self.terms))

    def union(self, other: Formula) -> Formula:
        own = self.identity
        return Formula(self.key, (*self.terms, *(term for term in other.terms if _identity(term) not in own)))


def _identity(term: Term) -> frozenset[str]:
    return frozenset(each.text for each in term)


def parse_formula(text: str, key: str) -> Formula:
    limits.require(len(text), limits.FORMULA_LENGTH, f"{key}, length")
    text = text.strip().removeprefix("~")
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        with warnings.catch_warnings(action="ignore"):
            text, calls = hide_calls(text, key)
            tree = parser.get_ast(text)
            limits.require(_most_terms(tree, key), 20 * limits.MODEL_COLUMNS, f"{key}, terms")
            terms = [list(term.factors) for term in parser.get_terms(text).root]
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, MemoryError):
        raise InputError(
            f'{key} cannot be read as a formula. Write the covariates alone, such as "age + sex * region", '
            "with `backticks` around a name with spaces."
        ) from None
    intercept = [term for term in terms if [(each.expr, each.eval_method.value) for each in term] == [("1", "literal")]]
    if not intercept or not text.strip():
        raise InputError(f'{key} must keep its intercept. For a model with nothing else, write "1".')
    limits.require(len(terms), limits.MODEL_COLUMNS, f"{key}, terms")
    others = (term for term in terms if term is not intercept[0])
    made = tuple(tuple(_ingredient(factor, calls, key) for factor in term) for term in others)
    return Formula(key, made, tuple(calls.get(name, name) for name in _idle_powers(tree)))


def _idle_powers(node: Any) -> Iterator[str]:
    """A power crosses terms, so that of a single variable is the variable itself."""
    if hasattr(node, "operator"):
        if node.operator.symbol in ("**", "^") and not hasattr(node.args[0], "operator"):
            yield node.args[0].token
        for argument in node.args:
            yield from _idle_powers(argument)


def _most_terms(node: Any, key: str) -> float:
    """A bound on the work of expanding the formula, found before any of it is done."""
    if not hasattr(node, "operator"):
        return 1
    sizes = [_most_terms(argument, key) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = int(node.args[1].token)
        limits.require(power, 10, f"{key}, order of interactions")
        return min(sizes[0] ** power, 1e18)
    return min(sum(sizes) + (0 if node.operator.symbol in ("+", "-") else math.prod(sizes)), 1e18)


def _ingredient(factor: Any, calls: Mapping[str, str], key: str) -> Ingredient:
    if factor.eval_method.value == "literal":
        raise InputError(
            f"{key} has the constant {factor.expr} as a term. Put arithmetic inside I(), as in I(2 * age)."
        )
    if (text := calls.get(factor.expr)) is None:
        return Ingredient(factor.expr, Expression(key, ast.Name(factor.expr)))
    tree = parse_tree(text, key)
    if not isinstance(tree, ast.Call) or (transform := function_name(tree)) not in TRANSFORMS or not tree.args:
        return Ingredient(text, checked(tree, key))
    allowed = TRANSFORMS[transform]
    given = dict(zip(allowed[:1], tree.args[1:], strict=False)) | {str(each.arg): each.value for each in tree.keywords}
    if set(given) - set(allowed) or len(given) != len(tree.args) - 1 + len(tree.keywords):
        raise InputError(f"{key}: {transform}() takes one variable and {', '.join(allowed) or 'nothing else'}.")
    options = {name: _option(name, node, key) for name, node in given.items()}
    return Ingredient(text, checked(tree.args[0], key), transform, options)


def _option(name: str, node: ast.expr, key: str) -> int | list[float]:
    if name == "knots":
        knots = [constant(each, key) for each in node.elts] if isinstance(node, ast.List | ast.Tuple) else []
        if not 0 < len(knots) <= 30 or any(isinstance(knot, str) for knot in knots):
            raise InputError(f"{key}: knots is a list of 1 to 30 numbers.")
        return sorted(map(float, knots))
    number = constant(node, key)
    if number not in range(1, 31):
        raise InputError(f"{key}: {name} is a whole number from 1 to 30.")
    return int(number)
