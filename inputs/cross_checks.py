"""Checks of one file against another, against the study, or against itself.

A `Rule` (validation_rules.py) looks at each row of one column. A `CrossCheck` looks at a short list of *figures* that
were worked out from the files, such as each region's size as a share of the census's. It asks that each figure lie
within bounds, or equal another. Like a rule it is only data: a `Judge` applies it, directly or through Great
Expectations, and the result is a row of the `validation` table.

To add one, append it to a `Recoder`'s `cross_checks` while a file is read, or yield it from `_sample_checks` in
app/validation.py if it needs both samples whole.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding, Severity
from surveyblend.estimators.numerics.arrays import Floats, Ints


class Between(NamedTuple):
    """Each figure must lie within these bounds, which are themselves allowed. One of them may be infinite."""

    lowest: float = -np.inf
    highest: float = np.inf


class EqualTo(NamedTuple):
    """Each figure must equal the one at the same position here, exactly."""

    figures: Floats


@dataclass(frozen=True, kw_only=True)
class CrossCheck:
    """One requirement on some figures. A figure that is NaN, or is compared with NaN, is passed over."""

    sample: str  # "probability", "nonprobability", "population" or "both"
    place: str  # the files or keys compared, as a message names them
    column: str  # the user's name for the column, variable or key; also the finding's subject
    problem: str  # what the check looks for, such as "sizes that exceed the population's". It is stored
    severity: Severity
    code: str
    figures: Floats  # totals, ratios or the numbers of levels; never a respondent's answer
    expected: Between | EqualTo
    # Both are given the positions of the figures that fail. What `values` returns is shown, but never stored.
    message: Callable[[Ints], str]
    values: Callable[[Ints], str] | None = None

    @property
    def expectation(self) -> str:
        """Return the name that Great Expectations has for this kind of test."""
        if isinstance(self.expected, Between):
            return "expect_column_values_to_be_between"
        return "expect_column_pair_values_to_be_equal"

    def failing_positions(self) -> Ints:
        """Return the positions of the figures that fail, found without Great Expectations."""
        if isinstance(self.expected, Between):
            return np.flatnonzero((self.figures < self.expected.lowest) | (self.figures > self.expected.highest))
        are_compared = ~np.isnan(self.figures) & ~np.isnan(self.expected.figures)
        return np.flatnonzero(are_compared & (self.figures != self.expected.figures))

    def finding(self, failing_positions: Ints) -> Finding:
        """Return what the user is told when the figures at these positions fail."""
        values = self.values(failing_positions) if self.values else ""
        return Finding(self.severity, self.message(failing_positions), values, code=self.code, subject=self.column)
