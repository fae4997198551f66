"""Draws a seeded sample of mutants. A mutant is a source file with one small change, such as `+` for `-`."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import parso
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.operator import Operator
from cosmic_ray.plugins import get_operator
from parso.python.tree import Keyword
from parso.tree import NodeOrLeaf

# cosmic-ray can replace each operator by every other. Most of those only crash, as `<<` does on floats, and would
# flatter the tests. These are the replacements that still run.
_COSMIC_RAY_OPERATORS = (
    *(f"ReplaceBinaryOperator_{pair}" for pair in ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul", "Pow_Mul")),
    *(f"ReplaceBinaryOperator_{pair}" for pair in ("FloorDiv_Mul", "Mod_FloorDiv", "BitAnd_BitOr", "BitOr_BitAnd")),
    *(f"ReplaceComparisonOperator_{pair}" for pair in ("Eq_NotEq", "NotEq_Eq", "Is_IsNot", "IsNot_Is")),
    *(f"ReplaceComparisonOperator_{pair}" for pair in ("Lt_LtE", "LtE_Lt", "Gt_GtE", "GtE_Gt")),
    *(f"ReplaceComparisonOperator_{pair}" for pair in ("Lt_GtE", "LtE_Gt", "Gt_LtE", "GtE_Lt")),
    *(f"ReplaceUnaryOperator_Delete_{sign}" for sign in ("USub", "Invert", "Not")),
    *("ReplaceTrueWithFalse", "ReplaceFalseWithTrue", "ReplaceAndWithOr", "ReplaceOrWithAnd", "AddNot"),
    *("ReplaceBreakWithContinue", "ReplaceContinueWithBreak", "ZeroIterationForLoop", "NumberReplacer"),
)

_OPPOSITE_PAIRS = (("min", "max"), ("minimum", "maximum"), ("fmin", "fmax"), ("argmin", "argmax"), ("any", "all"))
_OPPOSITES = dict(_OPPOSITE_PAIRS) | {second: first for first, second in _OPPOSITE_PAIRS}
_TYPE_ALIAS = re.compile(r"_?[A-Z][a-z]\w* = ")
_COMMENT = re.compile(r"(^|\s)# .*")
_SPACE_AFTER_BRACKET = re.compile(r"(?<=[(\[{]) ")
_BLOCKS = ("file_input", "suite", "if_stmt", "for_stmt", "while_stmt", "with_stmt", "try_stmt", "funcdef", "classdef")


class Change(NamedTuple):
    """What identifies a mutant. It has no line number, so it outlasts edits elsewhere in the file."""

    file: str
    function: str  # with its class, if it has one; empty at the top level
    before: str  # the changed lines, joined by `on_one_line`
    after: str


@dataclass(frozen=True)
class Mutant:
    """One change, and what is needed to test it."""

    change: Change
    line: int
    statement_lines: range  # a test that runs none of these cannot notice the change
    source: str  # the whole file, with the change


class CallOpposite(Operator):
    """Calls `maximum` for `minimum`, `all` for `any`, and so on. Array code has these in place of comparisons."""

    def mutation_positions(self, node):
        """Yield the node's span, if it names such a function in a call."""
        if node.type == "name" and node.value in _OPPOSITES and node.get_next_leaf().value == "(":
            yield node.start_pos, node.end_pos

    def mutate(self, node, index):
        """Return the node with the opposite name."""
        node.value = _OPPOSITES[node.value]
        return node

    @classmethod
    def examples(cls):
        """Return none. cosmic-ray asks for them only to test its own operators."""
        return ()


class DropStatement(Operator):
    """Drops a statement that changes something in place: a bare call, `x += y` or `x[i] = y`."""

    def mutation_positions(self, node):
        """Yield the node's span, if it is such a statement."""
        if node.type == "atom_expr" and node.parent.type == "simple_stmt":
            yield node.start_pos, node.end_pos
        elif node.type == "expr_stmt" and node.children[1].type == "operator":
            target, sign = node.children[:2]
            if sign.value != "=" or target.get_last_leaf().value == "]":
                yield node.start_pos, node.end_pos

    def mutate(self, node, index):
        """Return `pass` in the statement's place."""
        return Keyword("pass", node.start_pos, prefix=node.get_first_leaf().prefix)

    @classmethod
    def examples(cls):
        """Return none. cosmic-ray asks for them only to test its own operators."""
        return ()


class _Candidate(NamedTuple):
    """A place at which an operator applies."""

    file: str
    function: str
    line: int
    statement_lines: range
    operator: Operator
    occurrence: int  # its number among that operator's places in the file
    name: str  # unique, and free of line numbers


def draw(sources: Mapping[str, str], seed: int, count: int) -> list[Mutant]:
    """Return `count` mutants of these files, whose texts are given by path, or all of them if there are fewer.

    The mutants are ranked by a hash of the seed and of the code that each changes. So a smaller sample is the start
    of a larger one, and an edit to one function leaves the other functions' mutants in the sample.
    """
    operators = [get_operator(f"core/{name}")() for name in _COSMIC_RAY_OPERATORS] + [CallOpposite(), DropStatement()]
    candidates = [candidate for file in sources for candidate in _candidates(file, sources[file], operators)]
    candidates.sort(key=lambda candidate: hashlib.sha256(f"{seed} {candidate.name}".encode()).digest())

    mutants: dict[Change, Mutant] = {}
    for candidate in candidates:
        if len(mutants) >= count:
            break
        mutant = _mutant(candidate, sources[candidate.file])
        if mutant is not None:
            mutants.setdefault(mutant.change, mutant)
    return list(mutants.values())


def on_one_line(code: str) -> str:
    """Return the code without its comments, and with its white space reduced to single spaces."""
    words = _COMMENT.sub("", code).split()
    return _SPACE_AFTER_BRACKET.sub("", " ".join(words))


def _candidates(file: str, source: str, operators: list[Operator]) -> Iterator[_Candidate]:
    lines = parso.split_lines(source)
    nodes = list(ast_nodes(get_ast(source)))
    times_named: Counter[str] = Counter()

    for operator in operators:
        places = [(node, start) for node in nodes for start, _ in operator.mutation_positions(node)]
        for occurrence, (node, (line, _)) in enumerate(places):
            if _is_about_types(node):
                continue
            function = _enclosing_function(node)
            name = f"{file} {function} {on_one_line(lines[line - 1])} {type(operator).__name__}"
            times_named[name] += 1
            yield _Candidate(
                file=file,
                function=function,
                line=line,
                statement_lines=_statement_lines(node, line),
                operator=operator,
                occurrence=occurrence,
                name=f"{name} {times_named[name]}",
            )


def _mutant(candidate: _Candidate, source: str) -> Mutant | None:
    """Return the candidate's mutant; None if it is not valid Python, as when the `*` in a signature becomes `/`."""
    mutated = mutate_code(source, candidate.operator, candidate.occurrence)
    try:
        compile(mutated, candidate.file, "exec")
    except SyntaxError:
        return None

    # Keep only the lines that differ.
    before = parso.split_lines(source)[candidate.line - 1 :]
    after = parso.split_lines(mutated)[candidate.line - 1 :]
    while before and after and before[-1] == after[-1]:
        before.pop()
        after.pop()

    change = Change(candidate.file, candidate.function, on_one_line("\n".join(before)), on_one_line("\n".join(after)))
    return Mutant(change, candidate.line, candidate.statement_lines, mutated)


def _with_ancestors(node: NodeOrLeaf | None) -> Iterator[NodeOrLeaf]:
    while node is not None:
        yield node
        node = node.parent


def _is_about_types(node: NodeOrLeaf) -> bool:
    """Return whether the node is in an annotation, a type alias, or an assertion, which only narrows a type."""
    for part in _with_ancestors(node):
        parent = part.parent
        if part.type in ("tfpdef", "assert_stmt"):
            return True
        if part.type == "expr_stmt" and _TYPE_ALIAS.match(part.get_code(include_prefix=False)):
            return True
        if parent is not None and parent.type == "funcdef" and part is parent.annotation:
            return True
        if parent is not None and parent.type == "annassign" and part is parent.children[1]:
            return True
    return False


def _enclosing_function(node: NodeOrLeaf) -> str:
    names = [part.name.value for part in _with_ancestors(node) if part.type in ("funcdef", "classdef")]
    return ".".join(reversed(names))


def _statement_lines(node: NodeOrLeaf, line: int) -> range:
    """Return the lines of the statement that holds the node, or only of its header if that opens a block."""
    if node.type in _BLOCKS:
        # The change is to a condition, or to what a loop runs over.
        header = [child for child in node.children if child.type != "suite" and child.start_pos[0] <= line]
        return range(node.start_pos[0], header[-1].end_pos[0] + 1)

    statement = next(part for part in _with_ancestors(node) if part.parent.type in _BLOCKS)
    last_leaf = statement.get_last_leaf()
    return range(statement.start_pos[0], last_leaf.start_pos[0] + 1)
