"""Keeps the calls in a formula out of formulaic's sight.

It would reformat each one as Python, where `^` binds loosely: `I((age - 45)^2)` would lose its brackets.
"""

from __future__ import annotations

import ast
from contextlib import suppress

from formulaic.parser.algos.sanitize_tokens import sanitize_python_code
from formulaic.parser.algos.tokenize import tokenize

from surveyblend.errors import InputError
from surveyblend.inputs.study.language.expressions import parse_tree


def hide_calls(formula: str, key: str) -> tuple[str, dict[str, str]]:
    """The formula with a name in place of each call, and the call that each name stands for."""
    hidden: dict[str, tuple[str, str]] = {}
    for token in reversed([each for each in tokenize(formula) if each.kind.value == "python"]):
        meaning = ast.dump(parse_tree(token.token, key))
        name, _ = hidden.setdefault(meaning, (f"\0{len(hidden)}", _tidied(token.token, meaning, key)))
        end = token.source_end + (2 if formula[token.source_start] == "{" else 1)
        formula = f"{formula[: token.source_start]}`{name}`{formula[end:]}"
    return formula, dict(hidden.values())


def _tidied(call: str, meaning: str, key: str) -> str:
    """formulaic's spelling names the term, wherever it means the same."""
    with suppress(SyntaxError, LookupError, InputError):
        if ast.dump(parse_tree(tidy := sanitize_python_code(call), key)) == meaning:
            return str(tidy)
    return call
