"""Whom each outcome describes: its `among` condition on every row of both files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from surveyblend.errors import Finding, InputError, collecting, first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.outcomes.reading import Answers
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.plan import Plan, outcome_named
from surveyblend.inputs.values.categories import Categories

# In A and in B: 1, 0, or NaN where a missing value decides it. A has none if it lacks an outcome that is named.
Among = tuple[Floats | None, Floats]


@dataclass
class Filters:
    plan: Plan
    variables: Sequence[Mapping[str, Column]]
    lengths: Sequence[int]
    answers: Sequence[Answers]
    findings: list[Finding]
    _made: dict[str, Among | None] = field(default_factory=dict)

    def read(self) -> dict[str, Among]:
        """By the outcome's key in the study. One that cannot be read is left out, and a finding says why."""
        for entry in self.plan.study.outcomes:
            with collecting(self.findings):
                self._of(entry)
        return {entry: among for entry, among in self._made.items() if among}

    def _of(self, entry: str) -> Among | None:
        if entry not in self._made:
            self._made[entry] = None  # which also ends a circle of conditions
            if text := self.plan.study.outcomes[entry].among:
                self._made[entry] = self._evaluated(entry, text)
        return self._made[entry]

    def _evaluated(self, entry: str, text: str) -> Among | None:
        expression, truths, unmatched = self.plan.expressions[text], dict[int, Floats](), []
        named = {name: outcome_named(self.plan.study, name) for name in expression.names}
        for outcome in filter(None, named.values()):
            if weight := self.plan.study.outcomes[outcome].weight:
                raise InputError(
                    f'outcomes.{entry}.among names "{outcome}", which only those with the weight "{weight}" answered. '
                    f'Estimate it in a study of its own, with probability.weight = "{weight}" and 0 for the others.'
                )
        for side in range(2):
            columns = {name: self._column(name, outcome, side) for name, outcome in named.items()}
            if len(found := {name: each for name, each in columns.items() if each}) == len(columns):
                evaluator = Evaluator(expression, found, self.lengths[side])
                truths[side] = evaluator.condition()
                unmatched.append(evaluator.unmatched)
                self.findings += [Finding("warning", doubt) for doubt in sorted(evaluator.doubts)]
                # Whoever was not asked the question that filters this one was not asked this one either.
                for outer in filter(None, map(self._of, filter(None, named.values()))):
                    if (asked := outer[side]) is not None:
                        truths[side] = np.where(np.isnan(truths[side]) & (asked == 0), 0, truths[side])
        if 1 not in truths:
            return None
        if levels := first_few(f'"{each}"' for each in sorted(set.intersection(*unmatched))):
            self.findings.append(Finding("warning", f"{expression.key} compares with {levels}, which no row has."))
        if not any((each == 1).any() for each in truths.values()):
            raise InputError(f"outcomes.{entry}.among is true of nobody. A binomial outcome is 1 or 0 there.")
        if 0 not in truths and any(each.entry == entry and each.a is not None for each in self.answers):
            raise InputError(
                f"outcomes.{entry}.among names an outcome that only Sample B has, so it cannot choose Sample A's "
                'answers. Use missing = "leave-out" in its place, or set probability = false.'
            )
        # Margins say nothing of the people who meet a condition.
        return None if self.plan.study.margins_only else truths.get(0), truths[1]

    def _column(self, name: str, outcome: str | None, side: int) -> Column | None:
        if outcome is None:
            return self.variables[side].get(self.plan.spellings[name])
        own = [each for each in self.answers if each.entry == outcome]
        values = [y for each in own if (y := (each.a, each.b)[side]) is not None]
        if not values:
            return None
        if own[0].name == outcome:
            return Column(values[0])
        codes = np.where(np.isnan(values[0]), -1, np.argmax(values, axis=0))
        return Column(Categories(codes, tuple(each.name.removeprefix(f"{outcome}=") for each in own)))
