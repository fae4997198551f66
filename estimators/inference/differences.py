"""The difference between two domains' estimates, with the covariance that shared fits and clusters cause."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.catalogue import ESTIMATORS, FROM_A, POOLED, parts
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE, Unavailable
from surveyblend.estimators.inference.influence import covariance, influence
from surveyblend.estimators.inference.intervals import Interval, t_quantile
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Table
from surveyblend.estimators.reasons import Code, Reason, because, combined, has_code, text_of

NUMBERS = ("estimate", "se", "ci_low", "ci_high", "df", "p_value", "covariance")


@dataclass(frozen=True)
class Contrast:
    between: Sequence[str]
    estimator: str | None = None  # each side's headline, unless one is named


class Side(NamedTuple):
    outcome: str
    domain: str
    estimator: str
    reason: Reason | None = because(Code.NO_ESTIMATOR, "it has no such estimate")
    objection: Reason | None = None
    estimate: float = math.nan
    se: float = math.nan
    df: float = math.nan
    weight: float = math.nan
    caution: Reason | None = None


@dataclass(frozen=True)
class Differences:
    """`fits_of` goes by domain: in a rerun, some fits are a parent's."""

    estimates: Table
    headline: Table
    fits_of: Callable[[str], Fits]
    interval: Interval
    level: float
    pooled_covariance: Callable[[str, Sequence[str], Sequence[float]], float] | None = None

    def rows(self, asked: Sequence[Contrast]) -> Iterator[dict[str, Any]]:
        sides = map(Side, *(self.estimates[name].tolist() for name in Side._fields))
        known = {side[:3]: side for side in sides}
        row_of = {
            key: row for row, key in enumerate(zip(self.headline["outcome"], self.headline["domain"], strict=True))
        }
        for outcome, wanted in product(dict.fromkeys(self.headline["outcome"]), asked):
            rows = [row_of[outcome, label] for label in wanted.between]
            keys = [
                (outcome, self.headline["domain"][row], wanted.estimator or self.headline["estimator"][row])
                for row in rows
            ]
            pair = [known.get(key) or Side(*key) for key in keys]
            first, second = pair = pair if wanted.estimator else list(map(self._as_published, rows, pair))
            about = {"outcome": outcome, "domain": first.domain, "minus": second.domain}
            about |= {"estimator": first.estimator, "minus_estimator": second.estimator}
            untested = any(has_code(self.headline["reason"][row], Code.SAMPLING_ERROR_ALONE) for row in rows)
            about["reason"] = combined(*map(self._remark, rows, pair), SAMPLING_ERROR_ALONE if untested else None)
            yield about | self._difference(first, second)

    def _as_published(self, row: int, side: Side) -> Side:
        """A category's headline is scaled, so that its question's sum to 1."""
        return side._replace(**{name: self.headline[name][row] for name in ("estimate", "se", "caution")})

    def _remark(self, row: int, side: Side) -> Reason | None:
        """A named estimator is used even where the ladder would not print it."""
        disputed = self.headline["disputed"][row] and side.estimator not in FROM_A
        if objection := "the samples disagree" if disputed else side.objection:
            return because(Code.SIDE_UNFIT, f"{side.estimator} is unfit to publish in {side.domain}: {objection}")
        if self.headline["reliability"][row] == "suppress":
            return because(Code.SIDE_SUPPRESSED, f"{side.domain} is too unreliable to publish")
        return because(Code.SIDE_NEEDS_REVIEW, f"{side.domain} needs review: {side.caution}") if side.caution else None

    @np.errstate(all="ignore")
    def _difference(self, first: Side, second: Side) -> dict[str, Any]:
        for side in (first, second):
            if not side.se > 0:
                return {
                    "status": "unavailable",
                    "reason": because(
                        Code.SIDE_UNAVAILABLE, f"{side.domain} has no standard error: {text_of(side.reason)}"
                    ),
                }
        if self.pooled_covariance and first.estimator in POOLED:
            shared = self.pooled_covariance(first.outcome, (first.domain, second.domain), (first.se, second.se))
            df = min(first.df, second.df)
        else:
            shared, df = self._from_scores(first, second)
        variance = first.se**2 + second.se**2 - 2 * shared
        if not variance > 1e-10 * first.se**2:
            return {"status": "unavailable", "reason": because(Code.ZERO_VARIANCE, "the difference has no variance")}
        reference = math.inf if self.interval == "wald" else df
        value, se = first.estimate - second.estimate, math.sqrt(variance)
        half = se * t_quantile(np.array([reference]), self.level)[0]
        numbers = (value, se, value - half, value + half, df, 2 * special.stdtr(reference, -abs(value) / se), shared)
        return dict(zip(NUMBERS, numbers, strict=True)) | {"status": "ok"}

    def _from_scores(self, first: Side, second: Side) -> tuple[float, float]:
        """The covariance, and the difference's degrees of freedom."""
        one, other = (Cells.named(self.fits_of(side.domain), side.outcome, side.domain) for side in (first, second))
        analysis = self.fits_of(first.domain).analysis
        scores = [
            influence(cells, ESTIMATORS[side.estimator], side.weight) for cells, side in ((one, first), (other, second))
        ]
        shared = covariance(analysis, *scores)
        if np.intersect1d(one.grouping.rows_b, other.grouping.rows_b).size:
            # Matching takes a term off each variance but not off this. Putting it back errs on the wide side.
            for side, own in zip((first, second), scores, strict=True):
                if any(part.option == "neighbours" for part in parts(side.estimator)):
                    shared -= max(covariance(analysis, own, own) - side.se**2, 0) / 2
        design_df = math.inf
        with suppress(Unavailable):
            design_df = one.analysis.design.degrees_of_freedom(np.union1d(one.grouping.rows_a, other.grouping.rows_a))
        return shared, _degrees_of_freedom(first, second, design_df)


def with_adjusted_p(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Holm's, over all the rows that have a p-value."""
    tested = [row for row in rows if "p_value" in row]
    adjusted = [row["p_value"] for row in tested]
    if len(tested) > 1:
        from statsmodels.stats.multitest import multipletests

        adjusted = multipletests(adjusted, method="holm")[1]
    for row, p in zip(tested, adjusted, strict=True):
        row["p_adjusted"] = p
    return rows


def _degrees_of_freedom(first: Side, second: Side, design_df: float) -> float:
    """Welch's rule, but no more than the design gives the two domains together: they may share their clusters."""
    v1, v2 = first.se**2, second.se**2
    spread = v1**2 / first.df + v2**2 / second.df
    welch = (v1 + v2) ** 2 / spread if spread else math.inf
    return min(welch, max(design_df, first.df, second.df))
