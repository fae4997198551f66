"""Compares the samples' rows in each level of a model's categorical term, and decides what a gap means.

A *gap* is a level that only one sample has. Sampling leaves gaps among *areas*: the levels of a variable that makes
domains, or that has many levels. The study then runs with a warning, and each fit that needs such a level is
unavailable. Any other gap is refused, and so is one among areas that is surely a difference of coding.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyblend.errors import Finding, Severity, counted, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.advice import written_level, written_name, written_text
from surveyblend.inputs.values.categories import Categories

_FEWEST_LEVELS_OF_AREAS = 10
_BEYOND_CHANCE = 1e-6  # the chance of missing some levels; small, since Sample B's shares are not the population's
_UNLIKELY = 0.05  # the same, for Sample A, whose few clusters may miss even a large area
_MOST_LEVELS_LISTED = 8
_MOST_LEVELS_IN_ADVICE = 60


@dataclass(frozen=True)
class LevelOverlap:
    """One categorical term on both samples' rows in use, with the same levels in both."""

    samples: Samples
    term: str  # a variable's name; or an interaction, or a function of variables, as the model writes it
    variables: frozenset[str]  # those that the term is made from
    a: Categories
    b: Categories

    @cached_property
    def _rows_in_a(self) -> Floats:
        return self.a.counts()

    @cached_property
    def _rows_in_b(self) -> Floats:
        return self.b.counts()

    @property
    def _only_in_a(self) -> Bools:
        return np.asarray((self._rows_in_a > 0) & (self._rows_in_b == 0))

    @property
    def _only_in_b(self) -> Bools:
        return np.asarray((self._rows_in_b > 0) & (self._rows_in_a == 0))

    @property
    def _is_one_variable(self) -> bool:
        return self.term in self.variables

    @property
    def _place(self) -> str:
        return f'{self.samples.files}, {"variable" if self._is_one_variable else "term"} "{self.term}"'

    @cached_property
    def _has_areas(self) -> bool:
        plan = self.samples.plan
        for name in self.variables - {plan.wave_variable}:
            values = self.samples.b.in_use.variables[name].values
            has_many_levels = isinstance(values, Categories) and len(values.levels) >= _FEWEST_LEVELS_OF_AREAS
            if name in plan.groupings or has_many_levels:
                return True
        return False

    def gap_check(self) -> CrossCheck:
        """Return the check that both samples have each level that either has."""
        is_in_either = self._rows_in_a + self._rows_in_b > 0
        may_have_gaps = self._has_areas or self.samples.plan.study.multilevel is not None  # that model needs no overlap
        is_refused = not may_have_gaps or self._is_coded_apart() or self._is_beyond_a_table()
        return CrossCheck(
            sample="both",
            place=self._place,
            column=self.term,
            problem="a level in only one sample",
            severity="error" if is_refused else "warning",
            code="level_in_one_sample",
            figures=np.where(is_in_either, np.minimum(self._rows_in_a, self._rows_in_b), np.nan),
            expected=Between(lowest=1),
            message=self._refusal if is_refused else self._warning,
            values=self._gaps_and_their_cure if is_refused else self._gaps,
        )

    def overfull_findings(self, d: Floats) -> Iterator[Finding]:
        """Yield a finding if Sample B has more rows in some level than Sample A's weights `d` say there are people."""
        totals_in_a = self.a.counts(d)
        overfull = np.flatnonzero((self._rows_in_a > 0) & (self._rows_in_b >= totals_in_a))
        if not len(overfull):
            return
        message = (
            f"{self._place}: Sample B has more rows than Sample A's weights total in "
            f"{counted(len(overfull), 'level')}, so the selection model has no solution. Merge levels with recode, "
            f'or take "{self.term}" out of models.selection.'
        )
        # Sample A may all but miss an area, but a table counts everyone in it.
        severity: Severity = "warning" if self._has_areas and self.samples.plan.study.has_a else "error"
        values = self._listed(overfull, totals_in_a, "weighted in")
        yield Finding(severity, message, values, code="level_overfull_in_b", subject=self.term)

    def _is_coded_apart(self) -> bool:
        """Return whether each sample has levels of its own, and too many rows in some for the other to miss them."""
        if not (self._only_in_a.any() and self._only_in_b.any()):
            return False
        share_nothing = not ((self._rows_in_a > 0) & (self._rows_in_b > 0)).any()
        b_cannot_miss = self._chance_that_b_misses() < _BEYOND_CHANCE
        return share_nothing or (b_cannot_miss and self._chance_that_a_misses() < _UNLIKELY)

    def _is_beyond_a_table(self) -> bool:
        """Return whether cells in place of Sample A lack a level of B, or have one that is too large for B to miss."""
        study = self.samples.plan.study
        if study.has_a:
            return False
        b_must_have_each = study.multilevel is None or not self._has_areas
        return bool(self._only_in_b.any()) or (b_must_have_each and self._chance_that_b_misses() < _BEYOND_CHANCE)

    def _chance_that_a_misses(self) -> float:
        """Return the chance that Sample A misses the largest level that only B has. It draws whole clusters."""
        clusters = self.samples.clusters_of_a
        draws = len(self.a) if clusters is None else len(np.unique(clusters))
        share = self._rows_in_b[self._only_in_b].max(initial=0) / len(self.b)
        return float((1 - share) ** draws)

    def _chance_that_b_misses(self) -> float:
        """Return the chance that the largest level that only A has is absent from Sample B."""
        if self.samples.plan.study.has_a:
            # One row with a large weight is no evidence of a large level, so one is left out.
            share = max(self._rows_in_a[self._only_in_a].max(initial=0) - 1, 0) / len(self.a)
        else:
            counts = self.a.counts(self.samples.design.weights[self.samples.a.in_use.rows])
            share = counts[self._only_in_a].max(initial=0) / counts.sum()
        return float((1 - share) ** len(self.b))

    # What the user is told. The levels are answers, so they go in a finding's `values`, which is never stored.

    def _warning(self, gaps: Ints) -> str:
        # The outcome model is fitted on Sample B, and so needs no rows of A.
        keys = self._model_keys() if self._only_in_a.any() else self._model_keys()[:1]
        opening = f"{self._place}: {counted(len(gaps), 'level')} in only one sample."
        if keys == ["models.selection"] or self._only_in_a.any():
            cure = f'To have them, take "{self.term}" out of {" and ".join(keys)}, or merge levels with recode.'
        else:
            cure = "The selection model does not need them."
        return f"{opening} The fits that need such a level are unavailable, and the rest are made. {cure}"

    def _refusal(self, gaps: Ints) -> str:
        opening = f"{self._place}: {counted(len(gaps), 'level')} in only one sample."
        if self._is_one_variable and self._only_in_a.any() and self._only_in_b.any():
            recode_key = f"variables.{self.term}.nonprobability.recode"
            return f"{opening} The samples seem to code it differently. Match the levels with {recode_key}."
        return (
            f"{opening} Match or merge levels with recode, or leave their rows out of the population with keep, or "
            f'take "{self.term}" out of {" and ".join(self._model_keys())}.'
        )

    def _model_keys(self) -> list[str]:
        """Return the keys of the formulas that have all the term's variables, with the selection model's first."""
        plan = self.samples.plan
        texts = {"models.selection": plan.study.models.selection, "models.outcome": plan.study.models.outcome}
        texts |= {f"outcomes.{name}.model": outcome.model for name, outcome in plan.study.outcomes.items()}
        return [key for key, text in texts.items() if text and self.variables <= plan.names_in(text)]

    def _gaps(self, gaps: Ints) -> str:
        return self._listed(gaps, self._rows_in_a, "in")

    def _gaps_and_their_cure(self, gaps: Ints) -> str:
        if not self._is_one_variable:
            return self._gaps(gaps)
        cure = self._recode() if self._only_in_a.any() and self._only_in_b.any() else self._keep(gaps)
        return "; ".join(filter(None, [self._gaps(gaps), cure]))

    def _keep(self, gaps: Ints) -> str:
        """Return the setting that leaves these levels out; empty if they are too many to list."""
        if len(gaps) > _MOST_LEVELS_IN_ADVICE:
            return ""
        levels = ", ".join(written_level(self.a.levels[level]) for level in gaps)
        condition = f"{written_name(self.term)} not in [{levels}]"
        if self.samples.plan.study.keep:
            condition = f"({self.samples.plan.study.keep}) and {condition}"
        return f"to leave them out, set keep = {written_text(condition)}"

    def _recode(self) -> str:
        """Return the recode that makes one level of each sample's own; empty unless it is the only one possible."""
        variable = self.samples.plan.variables[self.term]
        is_as_stored = not variable.source and not (variable.nonprobability and variable.nonprobability.recode)
        is_one_pair = self._only_in_a.sum() == self._only_in_b.sum() == 1
        if not (is_as_stored and is_one_pair) or len(self.b.levels) > _MOST_LEVELS_IN_ADVICE:
            return ""

        entries = []
        for level in np.flatnonzero(self._rows_in_b):
            new_level = self._only_in_a.argmax() if self._only_in_b[level] else level
            entries.append(f"{written_text(self.a.levels[new_level])} = {written_level(self.b.levels[level])}")
        return f"if those two are one, set that recode = {{ {', '.join(entries)} }}"

    def _listed(self, positions: Ints, amounts_in_a: Floats, words: str) -> str:
        comparisons = (
            f'"{self.a.levels[level]}": {amounts_in_a[level]:,.0f} {words} A, {self._rows_in_b[level]:,.0f} in B'
            for level in positions
        )
        return first_few(comparisons, _MOST_LEVELS_LISTED)
