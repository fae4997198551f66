"""The difference between two domains' estimates of one outcome, with its interval and test.

The two estimates covary when they share fits, clusters or people. That covariance comes from their linearised scores,
or from the estimator itself if it pools domains.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.catalogue import ESTIMATORS, FROM_A, parts
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE, Unavailable
from surveyblend.estimators.inference.influence import covariance, influence
from surveyblend.estimators.inference.intervals import Interval, t_quantile
from surveyblend.estimators.inference.pooling import FitsOf, PooledEstimates
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Table
from surveyblend.estimators.reasons import Code, Reason, because, combined, has_code, text_of

NUMBERS = ("estimate", "se", "ci_low", "ci_high", "df", "p_value", "covariance")
Row = dict[str, Any]  # of the differences table; an unavailable difference lacks the `NUMBERS`

_NO_VARIANCE = because(Code.ZERO_VARIANCE, "the difference has no variance")
_UNCONFIRMED_BY_A = because(
    Code.SIGNIFICANT_ONLY_BY_MODEL, "it is significant only under the model: Sample A's own test does not confirm it"
)
_UNTESTED_BY_A = because(
    Code.SIGNIFICANT_ONLY_BY_MODEL, "it is significant only under the model: Sample A has no test of its own here"
)


@dataclass(frozen=True)
class Contrast:
    between: Sequence[str]  # two domains' labels: the first, minus the second
    estimator: str | None = None  # each side's headline, unless one is named


class _Side(NamedTuple):
    """One domain's estimate. The fields are columns of the estimates table."""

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
    """All that differences are made from."""

    estimates: Table
    headline: Table
    fits_of: FitsOf
    interval: Interval
    level: float
    pooled: Mapping[str, PooledEstimates] = field(default_factory=dict)  # by the estimator's name

    def rows(self, contrasts: Sequence[Contrast]) -> Iterator[Row]:
        """Yield a row for each outcome and contrast."""
        outcomes = dict.fromkeys(self.headline["outcome"].tolist())
        for outcome, contrast in product(outcomes, contrasts):
            first, second = [self._side(outcome, label, contrast.estimator) for label in contrast.between]
            about = {
                "outcome": outcome,
                "domain": first.domain,
                "minus": second.domain,
                "estimator": first.estimator,
                "minus_estimator": second.estimator,
                "reason": self._remarks(first, second),
                "caution": None,
            }
            difference = self._difference(first, second)
            yield about | difference | self._test_from_sample_a(first, second, difference)

    @cached_property
    def _row_in_estimates(self) -> dict[tuple[str, ...], int]:
        keys = zip(*(self.estimates[name].tolist() for name in ("outcome", "domain", "estimator")), strict=True)
        return {key: row for row, key in enumerate(keys)}

    @cached_property
    def _row_in_headline(self) -> dict[tuple[str, str], int]:
        keys = zip(self.headline["outcome"].tolist(), self.headline["domain"].tolist(), strict=True)
        return {key: row for row, key in enumerate(keys)}

    def _of_headline(self, outcome: str, domain: str, column: str) -> Any:
        return self.headline[column][self._row_in_headline[outcome, domain]]

    def _side(self, outcome: str, domain: str, named_estimator: str | None) -> _Side:
        estimator = named_estimator or self._of_headline(outcome, domain, "estimator")
        row = self._row_in_estimates.get((outcome, domain, estimator))
        if row is None:
            side = _Side(outcome, domain, estimator)
        else:
            side = _Side(*(self.estimates[name][row] for name in _Side._fields))
        if named_estimator:
            return side

        # The headline of a category differs from its row in the estimates: it is scaled to make a sum of 1.
        as_published = {name: self._of_headline(outcome, domain, name) for name in ("estimate", "se", "caution")}
        return side._replace(**as_published)

    def _remarks(self, first: _Side, second: _Side) -> Reason | None:
        headline_reasons = [self._of_headline(side.outcome, side.domain, "reason") for side in (first, second)]
        is_untested = any(has_code(reason, Code.SAMPLING_ERROR_ALONE) for reason in headline_reasons)
        return combined(self._remark_on(first), self._remark_on(second), SAMPLING_ERROR_ALONE if is_untested else None)

    def _remark_on(self, side: _Side) -> Reason | None:
        """A named estimator is used even where the ladder would not print it, so the row says what is wrong."""
        is_disputed = self._of_headline(side.outcome, side.domain, "disputed") and side.estimator not in FROM_A
        objection = "the samples disagree" if is_disputed else text_of(side.objection)
        if objection:
            return because(Code.SIDE_UNFIT, f"{side.estimator} is unfit to publish in {side.domain}: {objection}")
        if self._of_headline(side.outcome, side.domain, "reliability") == "suppress":
            return because(Code.SIDE_SUPPRESSED, f"{side.domain} is too unreliable to publish")
        if side.caution is not None:
            return because(Code.SIDE_NEEDS_REVIEW, f"{side.domain} needs review: {side.caution}")
        return None

    @np.errstate(all="ignore")
    def _difference(self, first: _Side, second: _Side) -> Row:
        for side in (first, second):
            if not side.se > 0:
                text = f"{side.domain} has no standard error: {text_of(side.reason)}"
                return {"status": "unavailable", "reason": because(Code.SIDE_UNAVAILABLE, text)}

        if first.estimator in self.pooled:
            shared = self.pooled[first.estimator].covariance(first.outcome, [first.domain, second.domain])[0, 1]
            df = min(first.df, second.df)
        else:
            shared, df = self._covariance_and_df_from_scores(first, second)

        variance = first.se**2 + second.se**2 - 2 * shared
        if not variance > 1e-10 * first.se**2:
            return {"status": "unavailable", "reason": _NO_VARIANCE}

        difference = first.estimate - second.estimate
        se = math.sqrt(variance)
        df_of_test = math.inf if self.interval == "wald" else df
        margin = se * t_quantile(np.array([df_of_test]), self.level)[0]
        return {
            "status": "ok",
            "estimate": difference,
            "se": se,
            "ci_low": difference - margin,
            "ci_high": difference + margin,
            "df": df,
            "p_value": 2 * special.stdtr(df_of_test, -abs(difference) / se),
            "covariance": shared,
        }

    def _test_from_sample_a(self, first: _Side, second: _Side, difference: Row) -> Row:
        """Return `p_direct`, which is Sample A's own test, and a caution if only the model finds the difference.

        Users compare the extremes, where an assumption about Sample B's bias is most likely to be wrong.
        """
        if difference["status"] != "ok":
            return {}
        if first.estimator in FROM_A and second.estimator in FROM_A:
            return {"p_direct": difference["p_value"]}

        direct = self._difference(*(self._side(side.outcome, side.domain, HAJEK.name) for side in (first, second)))
        significance = 1 - self.level
        is_significant = difference["p_value"] < significance
        if direct["status"] != "ok":
            return {"caution": _UNTESTED_BY_A if is_significant else None}

        is_confirmed = direct["p_value"] < significance and direct["estimate"] * difference["estimate"] > 0
        caution = _UNCONFIRMED_BY_A if is_significant and not is_confirmed else None
        return {"p_direct": direct["p_value"], "caution": caution}

    def _covariance_and_df_from_scores(self, first: _Side, second: _Side) -> tuple[float, float]:
        analysis = self.fits_of(first.domain).analysis
        first_cell = Cells.named(self.fits_of(first.domain), first.outcome, first.domain)
        second_cell = Cells.named(self.fits_of(second.domain), second.outcome, second.domain)
        first_scores = influence(first_cell, ESTIMATORS[first.estimator], first.weight)
        second_scores = influence(second_cell, ESTIMATORS[second.estimator], second.weight)
        shared = covariance(analysis, first_scores, second_scores)

        # Some estimators take a term off each variance, but not off this covariance. Where the domains share rows of
        # Sample B, that would make the difference look too precise. Putting the term back errs on the wide side.
        if np.intersect1d(first_cell.grouping.rows_b, second_cell.grouping.rows_b).size:
            for side, scores in ((first, first_scores), (second, second_scores)):
                if any(part.discounts_variance for part in parts(side.estimator)):
                    discount = max(covariance(analysis, scores, scores) - side.se**2, 0)
                    shared -= discount / 2

        design_df = math.inf
        with suppress(Unavailable):
            rows_of_both = np.union1d(first_cell.grouping.rows_a, second_cell.grouping.rows_a)
            design_df = first_cell.analysis.design.degrees_of_freedom(rows_of_both)
        # The domains may share their clusters, so they get no more degrees of freedom than the design gives both.
        return shared, min(_welch_df(first, second), max(design_df, first.df, second.df))


def with_adjusted_p(rows: list[Row]) -> list[Row]:
    """Return the rows, with `p_adjusted` by Holm's method over all those that have a p-value."""
    tested = [row for row in rows if "p_value" in row]
    p_values = [row["p_value"] for row in tested]
    if len(tested) > 1:
        from statsmodels.stats.multitest import multipletests  # slow to load

        p_values = multipletests(p_values, method="holm")[1]
    for row, adjusted in zip(tested, p_values, strict=True):
        row["p_adjusted"] = adjusted
    return rows


def _welch_df(first: _Side, second: _Side) -> float:
    denominator = first.se**4 / first.df + second.se**4 / second.df
    return (first.se**2 + second.se**2) ** 2 / denominator if denominator else math.inf
