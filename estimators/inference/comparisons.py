"""Compares some domains' figures for one outcome, with an interval and a test.

Every comparison is the least-squares slope of the figures over some positions:

    a difference, or a change   two figures at the positions 1 and 0
    a ratio                     the same, on the figures' logarithms
    a trend                     a figure for each level at its rank, or for each wave at its time

The figures may be crude or standardised. `cell_estimates.py` gives them with their covariance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, product
from typing import Any

import numpy as np
from scipy import special

from surveyblend.estimators.catalogue import FROM_A
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE, Unavailable
from surveyblend.estimators.inference.cell_estimates import CellEstimate, CellEstimates, Figure, estimator_of
from surveyblend.estimators.inference.intervals import Interval, t_quantile
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.estimators.reasons import Code, Reason, because, combined, has_code, text_of

Row = dict[str, Any]  # of a table of comparisons; an unavailable one lacks its numbers

_NO_VARIANCE = because(Code.ZERO_VARIANCE, "the difference has no variance")
_UNCONFIRMED_BY_A = because(
    Code.SIGNIFICANT_ONLY_BY_MODEL, "it is significant only under the model: Sample A's own test does not confirm it"
)
_UNTESTED_BY_A = because(
    Code.SIGNIFICANT_ONLY_BY_MODEL, "it is significant only under the model: Sample A has no test of its own here"
)
_NEGLIGIBLE_VARIANCE = 1e-10  # as a share of one figure's own


@dataclass(frozen=True)
class Comparison:
    """Which figures to compare, and how. By default it is the first less the second."""

    figures: Sequence[Figure]
    positions: Sequence[float] = (1, 0)
    is_ratio: bool = False
    estimator: str | None = None  # each cell's headline, unless one is named

    @property
    def is_standardised(self) -> bool:
        """Return whether the figures are standardised."""
        return bool(self.figures[0].bands)


@dataclass(frozen=True)
class Trend:
    """The slope over a variable's levels, or over the waves, within one domain."""

    domain: str
    over: str
    comparison: Comparison


@dataclass(frozen=True)
class Comparisons:
    """All that comparisons are made from."""

    cells: CellEstimates
    standardised: Table
    interval: Interval
    level: float

    def difference_rows(self, comparisons: Sequence[Comparison]) -> Iterator[Row]:
        """Yield a row for each outcome and each comparison of two figures."""
        for outcome, comparison in product(self._outcomes, comparisons):
            first, second = comparison.figures
            about = {
                "domain": first.domain,
                "minus": second.domain,
                "estimator": estimator_of(self.cells.cells_of(outcome, first, comparison.estimator)),
                "minus_estimator": estimator_of(self.cells.cells_of(outcome, second, comparison.estimator)),
                "measure": "ratio" if comparison.is_ratio else "difference",
            }
            yield about | self._row(outcome, comparison)

    def trend_rows(self, trends: Sequence[Trend]) -> Iterator[Row]:
        """Yield a row for each outcome and trend."""
        for outcome, trend in product(self._outcomes, trends):
            figures = trend.comparison.figures
            about = {
                "domain": trend.domain,
                "over": trend.over,
                "estimator": estimator_of(self._all_cells(outcome, trend.comparison)),
                "points": len(figures),
                "first": figures[0].domain,
                "last": figures[-1].domain,
                "family": self.cells.of_headline(outcome, figures[0].domain, "family"),
            }
            yield about | self._row(outcome, trend.comparison)

    @cached_property
    def _outcomes(self) -> list[str]:
        return list(dict.fromkeys(self.cells.headline["outcome"].tolist()))

    @cached_property
    def _row_in_standardised(self) -> dict[tuple[str, str], int]:
        keys = zip(self.standardised["outcome"].tolist(), self.standardised["domain"].tolist(), strict=True)
        return {key: row for row, key in enumerate(keys)}

    def _all_cells(self, outcome: str, comparison: Comparison) -> list[CellEstimate]:
        by_figure = (self.cells.cells_of(outcome, figure, comparison.estimator) for figure in comparison.figures)
        return [cell for cells in by_figure for cell in cells]

    def _published(self, outcome: str, figure: Figure, column: str) -> Any:
        if figure.bands:
            return self.standardised[column][self._row_in_standardised[outcome, figure.domain]]
        return self.cells.of_headline(outcome, figure.domain, column)

    def _row(self, outcome: str, comparison: Comparison) -> Row:
        about = {"outcome": outcome, "standardised": comparison.is_standardised}
        try:
            numbers = self._numbers(outcome, comparison)
        except Unavailable as failure:
            return about | {"status": "unavailable", "reason": failure.reason}
        about |= {"status": "ok", "reason": self._remarks(outcome, comparison)}
        return about | numbers | self._test_from_sample_a(outcome, comparison, numbers)

    def _remarks(self, outcome: str, comparison: Comparison) -> Reason | None:
        reasons = [self._published(outcome, figure, "reason") for figure in comparison.figures]
        is_untested = any(has_code(reason, Code.SAMPLING_ERROR_ALONE) for reason in reasons)
        remarks = [self._remark_on(outcome, figure, comparison.estimator) for figure in comparison.figures]
        return combined(*remarks, SAMPLING_ERROR_ALONE if is_untested else None)

    def _remark_on(self, outcome: str, figure: Figure, estimator: str | None) -> Reason | None:
        """A named estimator is used even where the ladder would not print it, so the row says what is wrong."""
        cells = self.cells.cells_of(outcome, figure, estimator)
        for cell in cells:
            is_disputed = self.cells.of_headline(outcome, cell.domain, "disputed") and cell.estimator not in FROM_A
            objection = "the samples disagree" if is_disputed else text_of(cell.objection)
            if objection:
                return because(Code.SIDE_UNFIT, f"{cell.estimator} is unfit to publish in {cell.domain}: {objection}")

        if self._published(outcome, figure, "reliability") == "suppress":
            return because(Code.SIDE_SUPPRESSED, f"{figure.domain} is too unreliable to publish")
        caution = self._published(outcome, figure, "caution") if figure.bands else cells[0].caution
        return None if caution is None else because(Code.SIDE_NEEDS_REVIEW, f"{figure.domain} needs review: {caution}")

    @np.errstate(all="ignore")
    def _numbers(self, outcome: str, comparison: Comparison) -> Row:
        """Return the estimate, its interval and its test. Raise `Unavailable` if there is none."""
        self._require_standard_errors(outcome, comparison)
        joint = self.cells.jointly(outcome, comparison.figures, comparison.estimator)
        values = joint.values
        covariance = joint.covariance

        coefficients = slope_coefficients(comparison.positions)
        gradient = coefficients
        if comparison.is_ratio:
            _require_positive(comparison.figures, values)
            gradient = coefficients / values
            values = np.log(values)

        variance = gradient @ covariance @ gradient
        if not variance > _NEGLIGIBLE_VARIANCE * np.max(gradient**2 * np.diag(covariance)):
            raise Unavailable(_NO_VARIANCE)

        slope = float(coefficients @ values)
        se = math.sqrt(variance)
        df = self.cells.degrees_of_freedom(joint, gradient)
        df_of_test = math.inf if self.interval == "wald" else df
        margin = se * t_quantile(np.array([df_of_test]), self.level)[0]
        p_value = 2 * special.stdtr(df_of_test, -abs(slope) / se)

        numbers = {"estimate": slope, "se": se, "ci_low": slope - margin, "ci_high": slope + margin}
        if comparison.is_ratio:
            numbers = {name: np.exp(on_log_scale) for name, on_log_scale in numbers.items()}
            numbers["se"] = numbers["estimate"] * se
        return numbers | {"df": df, "p_value": p_value, "covariance": covariance[0, 1]}

    def _require_standard_errors(self, outcome: str, comparison: Comparison) -> None:
        """A figure with no cases has no variance. It may be one point of a trend, but not one of just two sides."""
        for figure in comparison.figures:
            failure = self.cells.why_unavailable(outcome, figure, comparison.estimator)
            if failure is not None:
                raise Unavailable(failure)

            cells = self.cells.cells_of(outcome, figure, comparison.estimator)
            if len(comparison.figures) == 2 and not any(cell.se > 0 for cell in cells):
                text = f"{figure.domain} has no standard error: {text_of(cells[0].reason)}"
                raise Unavailable(because(Code.SIDE_UNAVAILABLE, text))

    def _test_from_sample_a(self, outcome: str, comparison: Comparison, numbers: Row) -> Row:
        """Return `p_direct`, which is Sample A's own test, and a caution if only the model finds the difference.

        Users compare the extremes, where an assumption about Sample B's bias is most likely to be wrong.
        """
        if all(cell.estimator in FROM_A for cell in self._all_cells(outcome, comparison)):
            return {"p_direct": numbers["p_value"]}

        significance = 1 - self.level
        is_significant = numbers["p_value"] < significance
        direct = self._numbers_from_sample_a(outcome, comparison)
        if direct is None:
            return {"caution": _UNTESTED_BY_A if is_significant else None}

        no_effect = 1 if comparison.is_ratio else 0
        has_same_direction = (direct["estimate"] - no_effect) * (numbers["estimate"] - no_effect) > 0
        is_confirmed = direct["p_value"] < significance and has_same_direction
        caution = _UNCONFIRMED_BY_A if is_significant and not is_confirmed else None
        return {"p_direct": direct["p_value"], "caution": caution}

    def _numbers_from_sample_a(self, outcome: str, comparison: Comparison) -> Row | None:
        """Return the comparison of those figures that Sample A has, such as the waves with a survey; or None."""
        is_in_a = [self.cells.why_unavailable(outcome, figure, HAJEK.name) is None for figure in comparison.figures]
        if sum(is_in_a) < 2:
            return None
        direct = replace(
            comparison,
            figures=list(compress(comparison.figures, is_in_a)),
            positions=list(compress(comparison.positions, is_in_a)),
            estimator=HAJEK.name,
        )
        try:
            return self._numbers(outcome, direct)
        except Unavailable:
            return None


def slope_coefficients(positions: Sequence[float]) -> Floats:
    """Return what each figure is multiplied by in the least-squares slope. Every figure counts alike."""
    centred = np.array(positions, dtype=float) - sum(positions) / len(positions)
    return np.asarray(centred / (centred @ centred))


def _require_positive(figures: Sequence[Figure], values: Floats) -> None:
    for figure, value in zip(figures, values, strict=True):
        if not value > 0:
            text = f"a ratio needs two figures above zero, and that of {figure.domain} is not"
            raise Unavailable(because(Code.SIDE_UNAVAILABLE, text))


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
