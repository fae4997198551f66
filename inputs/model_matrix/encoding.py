"""One model matrix for both samples, filled in place: at ten million rows there is no room for a copy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.streamed import StreamedMatrix
from surveyblend.inputs import limits
from surveyblend.inputs.model_matrix.blocks import Block, make_block
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.type_inference import distinct_if_few

_LARGEST_KEPT = 200_000_000  # cells of Sample B's matrix: 1.6 GB


@dataclass(frozen=True)
class Encoding:
    names: tuple[str, ...]
    matrices: list[Matrix]
    centre: Floats
    scale: Floats
    cells: list[tuple[str, list[Categories]]]  # each categorical term, and its levels in each sample
    terms: tuple[str, ...]  # of each column after the intercept


@dataclass(frozen=True)
class _Filler:
    """Makes chosen rows of one sample's matrix, as (original − centre) / scale."""

    columns: list[list[tuple[Block, int]]]  # each is a product of blocks' columns
    sample: int
    centre: Floats
    scale: Floats

    def __call__(self, rows: Ints | slice) -> Floats:
        values = np.empty((len(self.centre), rows.stop - rows.start if isinstance(rows, slice) else len(rows)))
        values[0] = 1
        for line, column, centre, scale in zip(values[1:], self.columns, self.centre[1:], self.scale[1:], strict=True):
            parts = (block.column(self.sample, index, rows) for block, index in column)
            np.subtract(reduce(np.multiply, parts), centre, out=line)
            line *= 1 / scale
        return values


def encode(formula: Formula, samples: Sequence[Mapping[str, Column]], lengths: Sequence[int]) -> Encoding:
    ingredients = {each.text: each for term in formula.terms for each in term}
    blocks = {text: make_block(each, samples, lengths) for text, each in ingredients.items()}
    expanded = list(_expanded(formula, blocks))
    terms = [[blocks[text] for text in term] for term in expanded]
    width = 1 + sum(math.prod(len(block.names) for block in term) for term in terms)
    limits.require(width, limits.MODEL_COLUMNS, f"{formula.key}, columns", "Group levels, or drop interactions.")
    limits.require(width * sum(lengths), limits.CELLS, f"{formula.key}, rows times columns")
    columns = [list(zip(term, picks, strict=True)) for term in terms for picks in product(*map(_positions, term))]
    fillers = [_Filler(columns, sample, np.zeros(width), np.ones(width)) for sample in range(len(lengths))]
    centre, scale = _standard_units(fillers, lengths)
    matrices: list[Matrix] = []
    for sample, length in enumerate(lengths):
        fill = _Filler(columns, sample, centre, scale)
        pattern, first = _patterns(list(blocks.values()), sample, length)
        if sample and first is None and width * length > _LARGEST_KEPT:
            matrices.append(StreamedMatrix(fill, length, np.arange(width)))
        else:
            matrices.append(Matrix(fill(slice(0, length) if first is None else first), pattern))
    names = ("Intercept", *(":".join(block.names[index] for block, index in column) for column in columns))
    cells = [
        (":".join(texts), _crossed(term, len(lengths)))
        for texts, term in zip(expanded, terms, strict=True)
        if all(block.categories for block in term)
    ]
    widths = (math.prod(len(block.names) for block in term) for term in terms)
    of_columns = tuple(":".join(texts) for texts, count in zip(expanded, widths, strict=True) for _ in range(count))
    return Encoding(names, matrices, centre, scale, cells, of_columns)


def _positions(block: Block) -> range:
    return range(len(block.names))


def _expanded(formula: Formula, blocks: Mapping[str, Block]) -> Iterator[list[str]]:
    """A term spans every combination of its levels, so it brings in the lower terms that the formula leaves out."""
    seen = {frozenset[str]()}
    for term in sorted(formula.terms, key=len):
        texts = [each.text for each in term]
        categorical = [text for text in texts if blocks[text].categories]
        limits.require(len(categorical), 8, f"{formula.key}, categorical variables in one interaction")
        for size in range(len(categorical), -1, -1):
            for left_out in combinations(categorical, size):
                if frozenset(part := [text for text in texts if text not in left_out]) not in seen:
                    seen.add(frozenset(part))
                    yield part


def _patterns(blocks: list[Block], sample: int, length: int) -> tuple[Ints, Ints] | tuple[None, None]:
    """Each row's number among the distinct rows, and one row of each; None where few rows repeat."""
    lines = [line for block in blocks if block.numbers for line in block.numbers[sample]]
    distinct = [few for line in lines if (few := distinct_if_few(line, 200)) is not None]
    if len(distinct) < len(lines):
        return None, None
    pattern = np.zeros(length, dtype=np.intp)
    coded = [block.categories[sample].codes for block in blocks if block.categories]
    for codes in (*coded, *(np.searchsorted(few, line) for few, line in zip(distinct, lines, strict=True))):
        if pattern.max() > 2**40:
            pattern = pd.factorize(pattern)[0]
        pattern = pattern * (int(codes.max()) + 1) + codes
    pattern, keys = pd.factorize(pattern, sort=True)
    if len(keys) > length / 2:
        return None, None
    first = np.zeros(len(keys), dtype=np.intp)
    first[pattern] = np.arange(length)
    return pattern, first


def _standard_units(fillers: list[_Filler], lengths: Sequence[int]) -> tuple[Floats, Floats]:
    """So that income in cents fits as well as age in years. No result depends on them, so some rows suffice."""
    some = [fill(np.arange(0, length, 1 + length // 10_000)) for fill, length in zip(fillers, lengths, strict=True)]
    pooled = np.hstack(some)
    centre, scale = pooled.mean(axis=1), np.where(np.ptp(pooled, axis=1) > 0, pooled.std(axis=1), 1)
    centre[0] = 0
    return centre, scale


def _crossed(term: list[Block], samples: int) -> list[Categories]:
    factors = [block.categories for block in term if block.categories]
    levels = tuple(" & ".join(cell) for cell in product(*(factor[0].levels for factor in factors)))
    shape = [len(factor[0].levels) for factor in factors]
    if len(factors) == 1:
        return factors[0]
    return [
        Categories(np.asarray(np.ravel_multi_index([factor[sample].codes for factor in factors], shape)), levels)
        for sample in range(samples)
    ]
