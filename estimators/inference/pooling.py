"""The interface of the estimators that pool domains, such as the anchored one.

Most estimators work on one cell (an outcome in a domain) at a time. A pooling estimator borrows from other domains,
so it runs once, after all the others. It is a function from `PoolingInputs` to `PooledEstimates`, or to None if the
study does not ask for it. Its `Pooling` declaration in `methods/` names that function.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.inference.intervals import Interval
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Ints, Table, Texts
from surveyblend.estimators.reasons import Reason

# From a domain's label to its fits. In a rerun, the domains that are carried over have an earlier run's.
FitsOf = Callable[[str], Fits]
# From an outcome and some domains' labels to the covariance matrix of its estimates in those domains.
CellCovariance = Callable[[str, Sequence[str]], Floats]

# The columns that a pooling estimator gives for each cell. docs/results.md explains them.
POOLED_COLUMNS = (
    *("outcome", "domain", "estimate", "se", "ci_low", "ci_high", "df"),
    *("weight", "rows_used", "reason", "caution"),
)


@dataclass(frozen=True)
class StatedBias:
    """What a study states of Sample B's estimate less the truth: figures in the outcome's units, or `like`."""

    mean: float = 0.0
    sd: float = 0.0
    like: tuple[str, ...] = ()  # questions in both samples, whose bias is of the same size


@dataclass(frozen=True)
class BiasSettings:
    """How the study allows for Sample B's bias."""

    # The outcomes that allow for it, each with the study's statement, or with None if the bias is to be estimated.
    by_outcome: Mapping[str, StatedBias | None] = field(default_factory=dict)
    reject_below: float = 0.001  # a statement that the samples contradict with a p-value below this is not used
    drifts: Mapping[str, float] = field(default_factory=dict)  # the SD of one wave's change, where it is stated


@dataclass(frozen=True)
class PoolingInputs:
    analysis: Analysis
    fits_of: FitsOf
    estimates: Table  # of the estimators that work cell by cell
    headline: Table  # the ladder's choice among those, with a row for each cell
    bias: BiasSettings
    interval: Interval
    level: float
    # By an estimator's name: what it worked out beforehand, in tasks of its own. Only that estimator reads it.
    prepared: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def position_of_cell(self) -> dict[tuple[str, str], int]:
        """Return each cell's row in `headline`, by outcome and domain."""
        cells = zip(self.headline["outcome"].tolist(), self.headline["domain"].tolist(), strict=True)
        return {cell: position for position, cell in enumerate(cells)}

    def rows_of(self, estimator: str, outcomes: Texts, domains: Texts) -> Ints:
        """Return this estimator's row in `estimates` for each of these cells, or −1 where it has none."""
        rows = np.flatnonzero(self.estimates["estimator"] == estimator)
        cells = zip(self.estimates["outcome"][rows].tolist(), self.estimates["domain"][rows].tolist(), strict=True)
        row_of_cell = dict(zip(cells, rows.tolist(), strict=True))
        return np.array([row_of_cell.get(cell, -1) for cell in zip(outcomes, domains, strict=True)], dtype=np.intp)


class BiasRow(NamedTuple):
    """A row of the `bias` table: Sample B's bias in one outcome and grouping, and its spread between domains."""

    outcome: str
    grouping: str
    family: str
    domains: int
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    spread: float = math.nan
    spread_low: float = math.nan
    spread_high: float = math.nan
    source: str = ""  # the panel, if the study tells several apart


class TermRow(NamedTuple):
    """A row of the `terms` table: the standard deviation of one term's effects, on the scale of the link."""

    outcome: str
    term: str
    part: str  # "truth", or "bias"
    source: str
    effects: int
    estimate: float
    ci_low: float
    ci_high: float
    slope: float = math.nan  # if the term is one slope: its value, for one standard deviation of the variable
    slope_se: float = math.nan


class Share(NamedTuple):
    """The share of a domain's people whom an outcome describes."""

    value: float
    variance: float
    covariance_with_mean: float


@dataclass(frozen=True)
class PooledEstimates:
    # It has `POOLED_COLUMNS`, and every domain of each outcome that the estimator serves. A cell with no estimate
    # has NaN and a reason. It may also have `rows_worth`, the size of a simple random sample that is as precise: the
    # figure is then flagged by that and by its interval, however few answers its own domain has.
    rows: Table
    covariance: CellCovariance
    bias: Sequence[BiasRow] = ()
    contradicted: Sequence[str] = ()  # the outcomes whose stated bias was not used
    terms: Sequence[TermRow] = ()
    # From an outcome and a domain to the share that is described, if the estimator has its own. Totals need it.
    share: Callable[[str, str], Share] | None = None
    failures: Mapping[str, Reason] = field(default_factory=dict)  # why it has no figures, by question
