"""One estimate's scores on every row of both samples, from which its covariance with any other follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Estimator
from surveyblend.estimators.numerics.arrays import Floats


@dataclass(frozen=True)
class Influence:
    z: list[Floats]  # its parts stay apart, as replicate weights compute each ratio again
    counted: list[Floats | None]
    in_b: Floats


def influence(cell: Cells, estimator: Estimator, weight: float) -> Influence:
    """`cell` has one domain."""
    size_a, size_b = len(cell.analysis.design.weights), len(cell.outcome.b)

    def on_every_row(values: Floats) -> Floats:
        spread = np.zeros(size_a)
        spread[cell.grouping.rows_a] = values
        return spread

    z: list[Floats] = []
    counted: list[Floats | None] = []
    in_b = np.zeros(size_b)
    for part, share in zip(estimator.parts, estimator.shares(weight), strict=True):
        score = part.scored(cell)
        z.append(share * on_every_row(score.z))
        counted.append(None if score.counted is None else on_every_row(score.counted))
        if score.term:
            fit, b = score.term
            rows, scores = fit.scores_in_a
            z.append(np.zeros(size_a))
            z[-1][rows] = share * (b[0] @ scores)
            counted.append(None)
        if score.in_b:
            in_b += share * score.in_b.on_every_row(cell.grouping.rows_b, size_b)
    return Influence(z, counted, in_b)


def covariance(analysis: Analysis, first: Influence, second: Influence) -> float:
    rows = np.arange(len(analysis.design.weights))
    in_a = analysis.design.covariance(rows, np.array(first.z + second.z), first.counted + second.counted)
    if (clusters := analysis.clusters_b) is None:
        in_b = first.in_b @ second.in_b
    else:
        in_b = clusters.covariance(np.arange(len(first.in_b)), np.array([first.in_b, second.in_b]), [None] * 2)[0, 1]
    return float(in_a[: len(first.z), len(first.z) :].sum() + in_b)
