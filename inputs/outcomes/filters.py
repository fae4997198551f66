"""Evaluates each outcome's `among` condition, which says who was asked, on every row of both files.

A condition may name variables and other outcomes, as in `smokes == 1`. Its *truth* in a row is 1, 0, or NaN where a
missing value leaves it undecided. An *entry* is an outcome's key in the study.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding, InputError, collecting
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.outcomes.reading import Answers
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.column_lists import as_toml
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.expressions import Expression
from surveyblend.inputs.study.plan import Plan, outcome_named
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.conditions import evaluation_warnings, unmatched_level_warnings

# A *side* is the position of a sample in a pair.
_SIDE_A = 0
_SIDE_B = 1


class Among(NamedTuple):
    """A condition's truth in each row of Sample A and of Sample B."""

    a: Floats | None  # None if Sample A cannot tell, as when it lacks an outcome that the condition names
    b: Floats


@dataclass
class Filters:
    """Evaluates the `among` conditions, and adds any errors and warnings to `findings`."""

    plan: Plan
    variables: Sequence[Mapping[str, Column]]  # by side
    lengths: Sequence[int]  # by side
    answers: Sequence[Answers]
    findings: list[Finding]
    _among_by_entry: dict[str, Among | None] = field(default_factory=dict)

    def read(self) -> dict[str, Among]:
        """Return the truth of each entry's condition. One that cannot be read is left out, and a finding says why."""
        for entry in self.plan.study.outcomes:
            with collecting(self.findings):
                self._among(entry)
        return {entry: among for entry, among in self._among_by_entry.items() if among is not None}

    def _among(self, entry: str) -> Among | None:
        """Return the truth of an entry's condition, if it has one. It is evaluated only once."""
        if entry not in self._among_by_entry:
            self._among_by_entry[entry] = None  # this ends a circle of conditions that name each other
            condition = self.plan.study.outcomes[entry].among
            if condition:
                self._among_by_entry[entry] = self._evaluate(entry, self.plan.expressions[condition])
        return self._among_by_entry[entry]

    def _evaluate(self, entry: str, expression: Expression) -> Among | None:
        named_entries = self._entries_named_in(expression)
        self._refuse_follow_up_outcomes(entry, named_entries)

        truth_by_side: dict[int, Floats] = {}
        evaluators = []
        for side in (_SIDE_A, _SIDE_B):
            columns = self._columns(expression, side)
            if columns is not None:
                evaluator = Evaluator(expression, columns, self.lengths[side])
                evaluators.append(evaluator)
                truth = evaluator.condition()
                self.findings += evaluation_warnings(evaluator)
                truth_by_side[side] = self._false_where_skipped(truth, named_entries, side)
        if _SIDE_B not in truth_by_side:  # an error already reports the column that is lacking
            return None
        self.findings += unmatched_level_warnings(expression, evaluators)

        if not any((truth == 1).any() for truth in truth_by_side.values()):
            raise InputError(f"outcomes.{entry}.among is true of nobody. A binomial outcome is 1 or 0 there.")
        has_answers_in_a = any(answers.entry == entry and answers.a is not None for answers in self.answers)
        if has_answers_in_a and _SIDE_A not in truth_by_side:
            raise InputError(
                f"outcomes.{entry}.among names an outcome that only Sample B has, so it cannot choose Sample A's "
                'answers. Use missing = "leave-out" in its place, or set probability = false.'
            )

        # Margins say nothing of the people who meet a condition.
        truth_in_a = None if self.plan.study.margins_only else truth_by_side.get(_SIDE_A)
        return Among(a=truth_in_a, b=truth_by_side[_SIDE_B])

    def _entries_named_in(self, expression: Expression) -> list[str]:
        entries = [outcome_named(self.plan.study, name) for name in expression.names]
        return [entry for entry in entries if entry]

    def _refuse_follow_up_outcomes(self, entry: str, named_entries: list[str]) -> None:
        for named in named_entries:
            weight = self.plan.study.outcomes[named].weight
            if weight:
                raise InputError(
                    f'outcomes.{entry}.among names "{named}", which only those with the weight {as_toml(weight)} '
                    f"answered. Estimate it in a study of its own, with probability.weight = {as_toml(weight)} and "
                    "0 for the others."
                )

    def _false_where_skipped(self, truth: Floats, named_entries: list[str], side: int) -> Floats:
        """Return the truth with 0 in the undecided rows that were not asked a question that the condition names.

        Whoever was not asked the question that filters this one was not asked this one either.
        """
        for named in named_entries:
            earlier_filter = self._among(named)
            asked = None if earlier_filter is None else earlier_filter[side]
            if asked is not None:
                truth = np.where(np.isnan(truth) & (asked == 0), 0, truth)
        return truth

    def _columns(self, expression: Expression, side: int) -> dict[str, Column] | None:
        """Return one sample's column for each name in the condition; None if that sample lacks any."""
        columns = {}
        for name in expression.names:
            entry = outcome_named(self.plan.study, name)
            column = self._outcome_column(entry, side) if entry else self.variables[side].get(self.plan.spellings[name])
            if column is None:
                return None
            columns[name] = column
        return columns

    def _outcome_column(self, entry: str, side: int) -> Column | None:
        """Return one sample's answers to an entry as one column; None if that sample lacks them."""
        outcomes = [answers for answers in self.answers if answers.entry == entry]
        in_sample = [answers.a if side == _SIDE_A else answers.b for answers in outcomes]
        values = [y for y in in_sample if y is not None]
        if not values:
            return None
        categories = tuple(answers.category for answers in outcomes if answers.category is not None)
        if not categories:
            return Column(values[0])

        # Each category's values are 1 in its own rows and 0 in the others.
        codes = np.where(np.isnan(values[0]), -1, np.argmax(values, axis=0))
        return Column(Categories(codes, categories))
