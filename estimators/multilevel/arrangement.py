"""Lays the terms' effects out as the columns of one sparse matrix, in the order that keeps the algebra cheap.

One term, usually the areas, splits the people into blocks. An effect is *local* if all its people lie in one block, as
those of an area by sex do. Any other effect is *global*. Local effects of different blocks never meet in a row, which
gives the information matrix the shape that `arrow.py` solves.

The local columns come first, block by block. Every block has the same number of them, so a few may be empty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveyblend.estimators.multilevel.layout import Term
from surveyblend.estimators.numerics.arrays import Ints


@dataclass(frozen=True)
class Arrangement:
    """The model matrix, with the place of each term's effects in it."""

    matrix: sparse.csr_array  # patterns by columns
    columns_of_term: tuple[Ints, ...]  # each is an array of the term's levels by its lines of numbers
    block_count: int
    block_width: int

    @property
    def width(self) -> int:
        """Return the number of columns."""
        return int(self.matrix.shape[1])


@dataclass(frozen=True)
class _Blocking:
    """One way to split the people into blocks."""

    block_count: int
    block_of_level: dict[int, Ints]  # for the position of each local term
    block_width: int
    global_width: int

    @property
    def cost(self) -> float:
        """Return about how many multiplications it takes to invert the information matrix."""
        per_block = self.block_width * (self.block_width + self.global_width) ** 2
        return float(self.block_count * per_block + self.global_width**3)


def arrange(terms: Sequence[Term]) -> Arrangement:
    """Return the terms' matrix, in blocks by whichever term makes it cheapest."""
    candidates = [term for term in terms if term.numbers is None]
    blocking = min((_blocking_by(candidate, terms) for candidate in candidates), key=lambda blocks: blocks.cost)
    columns_of_term = _assign_columns(terms, blocking)

    columns = []
    values = []
    for term, term_columns in zip(terms, columns_of_term, strict=True):
        columns.append(term_columns[term.level])
        values.append(np.ones((len(term.level), 1)) if term.numbers is None else term.numbers.T)
    column_by_pattern = np.hstack(columns)
    pattern_count, entries = column_by_pattern.shape

    width = blocking.block_count * blocking.block_width + blocking.global_width
    row_starts = np.arange(pattern_count + 1) * entries
    matrix = sparse.csr_array(
        (np.hstack(values).ravel(), column_by_pattern.ravel(), row_starts), (pattern_count, width)
    )
    return Arrangement(matrix, columns_of_term, blocking.block_count, blocking.block_width)


def _blocking_by(splitting_term: Term, terms: Sequence[Term]) -> _Blocking:
    block_of_level = {}
    block_width = 0
    global_width = 0
    for position, term in enumerate(terms):
        blocks = enclosing_levels(term.level, splitting_term.level)
        # With a single block nothing is gained, so every effect counts as global.
        if blocks is None or splitting_term.level_count == 1:
            global_width += term.effect_count
        else:
            block_of_level[position] = blocks
            block_width += int(np.bincount(blocks).max()) * _lines(term)
    return _Blocking(splitting_term.level_count, block_of_level, block_width, global_width)


def enclosing_levels(fine: Ints, coarse: Ints) -> Ints | None:
    """Return the level of `coarse` that each level of `fine` lies inside; None if some level lies in two."""
    enclosing = np.zeros(int(fine.max()) + 1, dtype=np.intp)
    enclosing[fine] = coarse
    return enclosing if np.array_equal(enclosing[fine], coarse) else None


def _assign_columns(terms: Sequence[Term], blocking: _Blocking) -> tuple[Ints, ...]:
    next_in_block = 0
    next_global = blocking.block_count * blocking.block_width

    columns_of_term = []
    for position, term in enumerate(terms):
        lines = _lines(term)
        if position in blocking.block_of_level:
            blocks = blocking.block_of_level[position]
            rank = _rank_within(blocks)
            first_columns = blocks * blocking.block_width + next_in_block + rank * lines
            next_in_block += (int(rank.max()) + 1) * lines
        else:
            first_columns = next_global + np.arange(term.level_count) * lines
            next_global += term.effect_count
        columns_of_term.append(first_columns[:, None] + np.arange(lines))
    return tuple(columns_of_term)


def _lines(term: Term) -> int:
    return 1 if term.numbers is None else len(term.numbers)


def _rank_within(blocks: Ints) -> Ints:
    """Return each level's number among the levels of its own block, from 0."""
    order = blocks.argsort(kind="stable")
    first_of_block = np.searchsorted(blocks[order], blocks[order])
    rank = np.empty_like(blocks)
    rank[order] = np.arange(len(blocks)) - first_of_block
    return rank
