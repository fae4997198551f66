"""Finds the rows of each sample that belong to a domain: those that meet a condition, or have given levels.

Rows are returned as positions in the estimators' arrays, which hold the whole of Sample A's file but only the rows in
use of Sample B's. The variables here are on the rows in use of both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.estimators.analysis import Rows
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.samples import InUse, Samples
from surveyblend.inputs.values.categories import Categories, as_categories, natural_order
from surveyblend.inputs.variables.conditions import evaluate_condition

_LARGEST_SAFE_KEY = 2**40  # a key up to this can take in one more variable without overflow


class Group(NamedTuple):
    """The rows of each sample that have one combination of levels."""

    levels: tuple[str, ...]
    a: Ints
    b: Ints


class _Factor(NamedTuple):
    """A variable as categories, with the same levels in both samples."""

    a: Categories
    b: Categories


class Membership:
    """Finds domains' rows among `everyone`, the rows in use. It adds any warning about a condition to `findings`."""

    def __init__(self, samples: Samples, everyone: Rows, findings: list[Finding]) -> None:
        self._samples = samples
        self._plan = samples.plan
        self._everyone = everyone
        self._findings = findings
        self._rows_by_condition: dict[str, Rows] = {}

    @cached_property
    def variables_a(self) -> dict[str, Column]:
        """Return Sample A's variables, as they decide membership."""
        return self._deciding_variables(self._samples.a.in_use)

    @cached_property
    def variables_b(self) -> dict[str, Column]:
        """Return Sample B's variables, as they decide membership."""
        return self._deciding_variables(self._samples.b.in_use)

    def _deciding_variables(self, in_use: InUse) -> dict[str, Column]:
        """Under `missing = "drop"`, a value that was filled in serves the fits but puts its row in no domain."""
        variables = dict(in_use.variables)
        for name in self._plan.with_policy("drop") & set(in_use.filled_in):
            variables[name] = _blanked(variables[name], in_use.filled_in[name])
        return variables

    def rows_where(self, condition: str) -> Rows:
        """Return the rows that meet one of the study's conditions. Refuse a condition that is undefined in a row."""
        if condition not in self._rows_by_condition:
            self._rows_by_condition[condition] = self._evaluate(condition)
        return self._rows_by_condition[condition]

    def _evaluate(self, condition: str) -> Rows:
        # Each truth is 1, 0, or NaN where the condition is undefined.
        variables = [self.variables_a, self.variables_b]
        lengths = [len(self._everyone.a), len(self._everyone.b)]
        truth_a, truth_b = evaluate_condition(self._plan, condition, variables, lengths, self._findings)

        # A row of A may be undefined because a value was filled in and blanked again. It is then in no domain.
        expression = self._plan.expressions[condition]
        names = {self._plan.spellings[name] for name in expression.names}
        undefined_in_a = np.isnan(truth_a)
        for name, was_filled_in in self._samples.a.in_use.filled_in.items():
            if name in names:
                undefined_in_a &= ~was_filled_in

        undefined_count = int(undefined_in_a.sum() + np.isnan(truth_b).sum())
        if undefined_count:
            raise InputError(f"{expression.key} is undefined in {counted(undefined_count, 'row')}.")
        return Rows(key=f"where {condition}", a=self._everyone.a[truth_a == 1], b=np.flatnonzero(truth_b))

    def groups(self, by: Sequence[str], scope: Rows) -> list[Group]:
        """Return the rows of `scope` for each combination of the variables `by` that either sample has.

        The groups come in the order of their levels. With no variables, the whole scope is one group.
        """
        if not by:
            return [Group(levels=(), a=scope.a, b=scope.b)]
        factors = [self._factor(self._plan.spellings[name]) for name in by]

        positions_in_use = np.searchsorted(self._everyone.a, scope.a)
        has_every_level = np.all([factor.a.codes[positions_in_use] >= 0 for factor in factors], axis=0)
        rows_a = scope.a[has_every_level]
        positions_in_use = positions_in_use[has_every_level]

        # Both samples are sorted at once, with A's rows stacked above B's.
        stacked = [
            Categories(np.concatenate([factor.a.codes[positions_in_use], factor.b.codes[scope.b]]), factor.a.levels)
            for factor in factors
        ]
        groups = []
        for members in _members_of_combinations(stacked, f"Domains by {', '.join(by)}"):
            levels = tuple(variable.levels[variable.codes[members[0]]] for variable in stacked)
            count_in_a = np.searchsorted(members, len(rows_a))
            members_in_a = members[:count_in_a]
            members_in_b = members[count_in_a:] - len(rows_a)
            groups.append(Group(levels=levels, a=rows_a[members_in_a], b=scope.b[members_in_b]))
        return groups

    def _factor(self, name: str) -> _Factor:
        a = as_categories(self.variables_a[name].values)
        b = as_categories(self.variables_b[name].values)
        if a.levels != b.levels:  # a numeric variable has only the values that each sample holds
            levels = sorted({*a.levels, *b.levels}, key=natural_order)
            a = a.renamed(a.levels, levels)
            b = b.renamed(b.levels, levels)

        in_a = a.counts() > 0
        in_b = b.counts() > 0
        if not (in_a & in_b).any():
            levels_in_a = first_few(compress(a.levels, in_a))
            levels_in_b = first_few(compress(b.levels, in_b))
            message = f'The samples share no level of "{name}". Match them with recode.'
            raise InputError(Finding("error", message, values=f"Sample A: {levels_in_a}; Sample B: {levels_in_b}"))
        return _Factor(a=a, b=b)


def _members_of_combinations(variables: Sequence[Categories], description: str) -> list[Ints]:
    """Return the positions, in rising order, of each combination of levels that occurs. Refuse too many."""
    # The key has a digit for each variable, so keys sort as the combinations of levels do.
    key = np.zeros(len(variables[0].codes), dtype=np.int64)
    for variable in variables:
        if key.max(initial=0) > _LARGEST_SAFE_KEY:
            key = np.unique(key, return_inverse=True)[1]
        key = key * len(variable.levels) + variable.codes

    # A stable sort of small integers is a radix sort, so the key gets the smallest type that holds it.
    order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
    boundaries = np.flatnonzero(np.diff(key[order])) + 1
    limits.require(len(boundaries), limits.DOMAINS, description)
    return np.split(order, boundaries) if len(order) else []


def _blanked(column: Column, rows: Bools) -> Column:
    """Return the column with these rows missing. It keeps every level, so that both samples' codes still agree."""
    if isinstance(column.values, Categories):
        codes = np.where(rows, -1, column.values.codes)
        return replace(column, values=Categories(codes, column.values.levels))
    return column.without(rows)
