"""Keeps the calls in a model formula, such as `log(income)`, out of the sight of formulaic's parser.

formulaic would reformat each call as Python, where `^` binds loosely: `I((age - 45)^2)` would lose its brackets. So
each call is replaced by a placeholder name while formulaic expands the terms, and is parsed by us afterwards.
"""

from __future__ import annotations

import ast
from typing import NamedTuple

from formulaic.parser.algos.sanitize_tokens import sanitize_python_code
from formulaic.parser.algos.tokenize import tokenize

from surveyblend.errors import InputError
from surveyblend.inputs.study.language.expressions import parse_tree


class HiddenCalls(NamedTuple):
    """A formula whose calls were taken out."""

    formula: str  # with a placeholder, in backticks, where each call was
    calls: dict[str, str]  # the text of each call, by its placeholder


def hide_calls(formula: str, key: str) -> HiddenCalls:
    """Return the formula with a placeholder for each call. `key` is the formula's place in the study, for messages.

    Calls that differ only in spelling get one placeholder, so that formulaic sees them as one factor.
    """
    call_tokens = [token for token in tokenize(formula) if token.kind.value == "python"]
    placeholder_of_meaning: dict[str, str] = {}
    calls: dict[str, str] = {}

    # From the end, so that a replacement does not move the calls that are still to be replaced.
    for token in reversed(call_tokens):
        meaning = _meaning(token.token, key)
        if meaning not in placeholder_of_meaning:
            placeholder = f"\0{len(calls)}"  # no column's name starts with a null character
            placeholder_of_meaning[meaning] = placeholder
            calls[placeholder] = _tidied(token.token, meaning, key)

        # An expression may also stand in braces, and the token's end does not count the closing one.
        is_in_braces = formula[token.source_start] == "{"
        end = token.source_end + (2 if is_in_braces else 1)
        formula = f"{formula[: token.source_start]}`{placeholder_of_meaning[meaning]}`{formula[end:]}"
    return HiddenCalls(formula, calls)


def _meaning(call: str, key: str) -> str:
    """Return a text that is equal for two calls if, and only if, they have the same syntax tree."""
    return ast.dump(parse_tree(call, key))


def _tidied(call: str, meaning: str, key: str) -> str:
    """Return formulaic's spelling of a call, which then names the term; or the user's, if the two differ in meaning."""
    try:
        tidy_call = str(sanitize_python_code(call))
        return tidy_call if _meaning(tidy_call, key) == meaning else call
    except (SyntaxError, LookupError, InputError):
        return call
