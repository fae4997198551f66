"""Makes the multilevel model's terms from a formula, and from the study's groupings.

Unlike the other models, a categorical variable has an effect for every level, so a level that a sample lacks is no
problem. A term that splits the people just as an earlier one does is left out, since the data could not tell them
apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.multilevel.arrangement import enclosing_levels
from surveyblend.estimators.multilevel.layout import Term, TermKind, intercept
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.model_matrix.blocks import NumericBlock, make_block
from surveyblend.inputs.multilevel.patterns import Patterns, crossed
from surveyblend.inputs.study.keys import Domains
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.formula import Ingredient
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, Values, as_categories, is_missing
from surveyblend.inputs.variables.conditions import evaluate_condition

_FEWEST_LEVELS_WITH_A_RANK = 3  # with two, the rank is the variable itself


@dataclass(frozen=True)
class _Part:
    """One factor of a term, on every pattern: either levels or numbers."""

    name: str
    codes: Ints | None = None
    numbers: Floats | None = None  # lines by patterns


class TermBuilder:
    """Collects the terms. `rows_of_pattern` counts each pattern's rows in the samples, to standardise numbers by."""

    def __init__(self, plan: Plan, patterns: Patterns, rows_of_pattern: Floats) -> None:
        self._plan = plan
        self._patterns = patterns
        self._rows_of_pattern = rows_of_pattern
        self.terms = [intercept(patterns.count)]

    def add_formula_term(self, ingredients: Sequence[Ingredient]) -> None:
        """Add a term of a formula, after the main effects of its categorical factors and the slope of its numbers."""
        parts = [self._part(ingredient) for ingredient in ingredients]
        numeric = [part for part in parts if part.numbers is not None]
        for part in parts:
            if part.codes is not None:
                self._add([part])
        self._add(numeric)
        self._add(parts)

    def add_variable(self, name: str) -> None:
        """Add a variable's main effect, or its slope."""
        self._add([self._part_of_values(name, self._patterns.variables[name].values)])

    def add_grouping(self, entry: Domains) -> tuple[int, ...]:
        """Add the terms that let each domain of a grouping differ from the rest. Return their positions."""
        parts = []
        for name in (self._plan.spellings[name] for name in entry.by):
            parts.append(_Part(name, codes=as_categories(self._patterns.variables[name].values).codes))

        positions = [self._add([part]) for part in parts]
        positions.append(self._add(parts))
        if entry.where:
            variables = self._patterns.variables
            truth = evaluate_condition(self._plan, entry.where, [variables], [self._patterns.count], [])[0]
            condition = _Part(entry.name or entry.where, codes=(truth == 1).astype(np.intp))
            # A condition that only gathers some levels of a term adds nothing to that term.
            positions.append(self._add([condition], unless_told_by_another=True))
            positions.append(self._add([condition, *parts], unless_told_by_another=True))
        return tuple(sorted(set(positions) - {0}))

    def add_ranks(self) -> None:
        """Add the slope over the ranks of each ordered variable, so that a gradient in the bias is not shrunk away."""
        for name, column in self._patterns.variables.items():
            if self._plan.variables[name].is_ordered and isinstance(column.values, Categories):
                level = crossed([column.values.codes], self._patterns.count)
                has_an_order = level.max() + 1 - column.missing_level >= _FEWEST_LEVELS_WITH_A_RANK
                if has_an_order and self._position_of_alike(level, None) is not None:
                    self._add([_Part(f"rank({name})", numbers=self._ranks(level, column.unanswered())[None])])

    def _ranks(self, level: Ints, is_unanswered: np.ndarray) -> Floats:
        """The level for a missing value has no place in the order, so it gets the mean rank."""
        mean_rank = np.average(level[~is_unanswered], weights=self._rows_of_pattern[~is_unanswered])
        return np.where(is_unanswered, mean_rank, level)

    def _part(self, ingredient: Ingredient) -> _Part:
        spellings = self._plan.spellings
        variables = {name: self._patterns.variables[spellings[name]] for name in ingredient.expression.names}
        values = Evaluator(ingredient.expression, variables, self._patterns.count).column().values
        if ingredient.transform == "C" or (isinstance(values, Categories) and not ingredient.transform):
            if is_missing(values).any():
                raise InputError(f"{ingredient.expression.key}: {ingredient.text} is undefined in some rows or cells.")
            return _Part(ingredient.text, codes=as_categories(values).codes)

        block = make_block(ingredient, [variables], [self._patterns.count])
        assert isinstance(block, NumericBlock)
        return _Part(ingredient.text, numbers=block.numbers[0])

    def _part_of_values(self, name: str, values: Values) -> _Part:
        if isinstance(values, Categories):
            return _Part(name, codes=values.codes)
        return _Part(name, numbers=values[None])

    def _add(self, parts: Sequence[_Part], unless_told_by_another: bool = False) -> int:
        """Return the position of the product of these parts, which is added unless the model has it already."""
        factors = [part.codes for part in parts if part.codes is not None]
        level = crossed(factors, self._patterns.count)
        numbers = self._standardised_product([part.numbers for part in parts if part.numbers is not None])
        if numbers is not None and not len(numbers):  # every line was constant
            return 0

        position = self._position_of_alike(level, numbers)
        if position is None and unless_told_by_another:
            position = self._position_of_finer(level)
        if position is not None:
            return position

        kind = TermKind.INTERACTION
        if not factors:
            kind = TermKind.SLOPE
        elif len(parts) == 1:
            kind = TermKind.MAIN_EFFECT
        self.terms.append(Term(":".join(part.name for part in parts), kind, level, numbers))
        return len(self.terms) - 1

    def _standardised_product(self, blocks: Sequence[Floats]) -> Floats | None:
        """Return every product of one standardised line from each block; None if there is no block."""
        if not blocks:
            return None
        product = np.ones((1, self._patterns.count))
        for block in blocks:
            product = (product[:, None] * self._standardised(block)[None]).reshape(-1, self._patterns.count)
        return product

    def _standardised(self, lines: Floats) -> Floats:
        sampled = lines[:, self._rows_of_pattern > 0]
        varying = lines[np.ptp(sampled, axis=1) > 0]
        shares = self._rows_of_pattern / self._rows_of_pattern.sum()
        centred = varying - (varying @ shares)[:, None]
        return np.asarray(centred / np.sqrt(centred**2 @ shares)[:, None])

    def _position_of_alike(self, level: Ints, numbers: Floats | None) -> int | None:
        for position, term in enumerate(self.terms):
            same_levels = term.level_count == level.max() + 1 and enclosing_levels(level, term.level) is not None
            if same_levels and _same_numbers(term.numbers, numbers):
                return position
        return None

    def _position_of_finer(self, level: Ints) -> int | None:
        for position, term in enumerate(self.terms):
            if term.is_factor and enclosing_levels(term.level, level) is not None:
                return position
        return None


def _same_numbers(one: Floats | None, other: Floats | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and bool(np.allclose(one, other))
