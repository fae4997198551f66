"""The difference between two domains' estimates, with the covariance that shared fits and clusters cause."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators import names
from surveyblend.estimators.arrays import Floats
from surveyblend.estimators.cell import Cell
from surveyblend.estimators.estimates import Estimate


@dataclass(frozen=True)
class Influence:
    """An estimate's scores on every row of both samples."""

    z: list[Floats]  # its parts stay apart, as replicate weights compute each ratio again
    counted: list[Floats | None]
    in_b: Floats


@np.errstate(all="ignore")
def influence(cell: Cell, estimate: Estimate) -> Influence:
    size_a, size_b = len(cell.analysis.design.weights), len(cell.outcome.b)

    def on_every_row(values: Floats) -> Floats:
        spread = np.zeros(size_a)
        spread[cell.rows.a] = values
        return spread

    parts, shares = names.parts(estimate.estimator), names.shares(estimate.estimator, estimate.weight)
    z: list[Floats] = []
    counted: list[Floats | None] = []
    in_b = np.zeros(size_b)
    for part, share in zip(parts, shares, strict=True):
        score = cell.score(part)
        z.append(share * on_every_row(score.z))
        counted.append(None if score.counted is None else on_every_row(score.counted))
        if score.term:
            fit, b = score.term
            z.append(np.zeros(size_a))
            z[-1][fit.data.rows.a] = share * fit.h(fit.pi(fit.data.x_a)) * fit.data.x_a.dot(b)
            counted.append(None)
        if score.in_b:
            in_b += share * score.in_b.on_every_row(cell.rows.b, size_b)
    return Influence(z, counted, in_b)


@np.errstate(all="ignore")
def covariance(cell: Cell, first: Influence, second: Influence) -> float:
    design = cell.analysis.design
    rows = np.arange(len(design.weights))
    in_a = design.covariance(rows, np.array(first.z + second.z), first.counted + second.counted)
    return float(in_a[: len(first.z), len(first.z) :].sum() + first.in_b @ second.in_b)


def degrees_of_freedom(first: Estimate, second: Estimate, design_df: float) -> float:
    """Welch's rule, but no more than the design gives the two domains together: they may share their clusters."""
    v1, v2 = first.se**2, second.se**2
    spread = v1**2 / first.df + v2**2 / second.df
    welch = (v1 + v2) ** 2 / spread if spread else math.inf
    return min(welch, max(design_df, first.df, second.df))
