"""A cell's estimates before they are combined: values, both parts of each variance, and covariances with A."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

from surveyblend.estimators import names
from surveyblend.estimators.arrays import Floats, Ints
from surveyblend.estimators.cell import Cell
from surveyblend.estimators.combination import ExpectedVariances
from surveyblend.estimators.failures import TOO_FEW_ANSWERS_IN_A, Unavailable
from surveyblend.estimators.records import FitRecord, cell_records
from surveyblend.estimators.scores import Score, covariance_in_a
from surveyblend.estimators.thinness import thinness

MUCH_MISSING = 0.1


@dataclass(frozen=True)
class Component:
    value: float
    variance_a: float
    variance_b: float
    df_a: float
    df_b: float
    covariance: float  # with Sample A's estimator of the same form
    expected: ExpectedVariances | None
    note: str
    thin: str  # why it should not be a headline, if so

    @property
    def variance(self) -> float:
        return self.variance_a + self.variance_b


@dataclass(frozen=True)
class Counts:
    """The rows behind a cell."""

    rows_a: int = 0
    respondents_a: int = 0
    rows_b: int = 0
    constant_a: bool = False  # whether every answer in that sample is the same
    constant_b: bool = False


@dataclass(frozen=True)
class CellComponents:
    outcome: str
    domain: str
    family: str
    estimators: tuple[str, ...]
    components: dict[str, Component | str]  # text is the reason why there is none
    counts: Counts
    resolution: float = 0.0  # a standard error below this is rounding error
    fits: tuple[FitRecord, ...] = ()
    bounds: tuple[float, float] = (-math.inf, math.inf)


def estimate_components(cell: Cell) -> CellComponents:
    results: dict[str, Component | str] = {}
    scores: dict[str, Score] = {}
    freedom: dict[str, float] = {}
    respondents = cell.rows.a[cell.responded]
    for name in cell.estimators:
        if name in names.COMPONENTS:
            try:
                score = cell.score(name)
                freedom[name] = _df_a(cell, name, respondents)
                scores[name] = score
            except Unavailable as failure:
                results[name] = str(failure)
    if scores:
        results |= _with_variances(cell, scores, freedom)
    answers = cell.y_a[cell.responded]
    (range_a, largest_a), (range_b, largest_b) = _extent(answers), _extent(cell.y_b)
    counts = Counts(len(cell.d), len(answers), len(cell.y_b), range_a == 0, range_b == 0)
    return CellComponents(
        cell.outcome.name,
        cell.domain.label,
        cell.outcome.family.name,
        cell.estimators,
        results,
        counts,
        1e-8 * max(range_a, range_b) + 1e-13 * max(largest_a, largest_b),
        (*cell_records(cell.fits, cell.outcome, cell.fit_rows, cell.outcome_fit_rows), cell.search.record()),
        cell.outcome.bounds,
    )


def _with_variances(cell: Cell, scores: dict[str, Score], freedom: dict[str, float]) -> dict[str, Component | str]:
    position = {name: index for index, name in enumerate(scores)}
    if len(cell.d):
        covariance = covariance_in_a(cell.analysis.design, cell.rows.a, list(scores.values())).tolist()
    else:
        covariance = [[0.0]]
    noise: dict[str, tuple[float, ExpectedVariances | None]] = {}
    results: dict[str, Component | str] = {}
    for name, score in scores.items():
        method = names.method(name)
        if method not in noise:
            noise[method] = _noise(cell, name)
        row, partner = covariance[position[name]], position.get(names.partner(name))
        df_b, expected = noise[method]
        component = Component(
            score.value,
            row[position[name]],
            score.variance_in_b(),
            freedom[name],
            df_b,
            math.nan if partner is None else row[partner],
            expected,
            _note(cell, method),
            thinness(cell, method),
        )
        finite = math.isfinite(component.value) and math.isfinite(component.variance)
        results[name] = component if finite else "the estimate or its variance is not finite"
    return results


def _df_a(cell: Cell, name: str, respondents: Ints) -> float:
    if name == "Naive":
        return math.inf
    design = cell.analysis.design
    df = cell.fits.once(("df", cell.domain.rows.key), lambda: design.degrees_of_freedom(cell.rows.a))
    if name not in names.FROM_A or len(respondents) == len(cell.d):
        return df
    try:
        return design.degrees_of_freedom(respondents)
    except Unavailable:
        raise Unavailable(TOO_FEW_ANSWERS_IN_A) from None


def _noise(cell: Cell, name: str) -> tuple[float, ExpectedVariances | None]:
    """B's degrees of freedom, (Σ q)²/Σ q² with q = σ² (1−π)/π², and the variances that the outcome model expects."""
    if name in names.FROM_A:
        return math.inf, None
    if name == "Naive":
        return len(cell.y_b) - 1, None
    prediction = None
    with suppress(Unavailable):
        prediction = cell.kh_prediction if name.startswith("KH") else cell.prediction
    if name == "MI":
        df_b, r_b = float(len(cell.outcome_fit.y) - cell.outcome_fit.x.width), 0.0
    else:
        weighting = cell.weighting(name)
        q = weighting.omega * prediction.sigma2_b if prediction else weighting.omega
        total, squares = float(q.sum()), float(q @ q)
        df_b, r_b = total**2 / squares if squares else math.inf, total / weighting.n_b**2
    if prediction is None or prediction.r_a is None:
        return df_b, None
    return df_b, ExpectedVariances(prediction.r_a, r_b, prediction.borne_out)


def _note(cell: Cell, method: str) -> str:
    if method in names.ON_OUTCOME_FIT and cell.outcome_fit.penalised:
        return "Firth-penalised outcome fit, because of separation"
    if method == "Hajek" and (missing := 1 - cell.responded.mean()) > MUCH_MISSING:
        return f"{missing:.0%} of the domain's rows in Sample A have no answer, so Hajek may be biased"
    return ""


def _extent(y: Floats) -> tuple[float, float]:
    """The range of the answers, and the size of the largest."""
    low, high = (float(y.min()), float(y.max())) if len(y) else (0.0, 0.0)
    return high - low, max(-low, high)
