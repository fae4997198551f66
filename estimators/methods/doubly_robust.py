"""The two doubly robust forms, with π by pseudo-likelihood (PL) or calibration (CAL). IPW is PL with m = 0.

`m` is on the domains' rows of A, and `r` on their rows of B. The term in b is added by `PartInB`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surveyblend.estimators.linearisation import expected_variance as noise
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.scores import PartInB, Score, Weighting
from surveyblend.estimators.methods.mass_imputation import penalised_note
from surveyblend.estimators.methods.sample_a import HAJEK, HT
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Code, Reasons, because


def form_1(cells: Cells, m: Floats, r: Floats, weighting: Weighting) -> Score:
    a, b, d, size = cells.a, cells.b, cells.d, cells.size
    value = (a.sum(d * m) + weighting.total(r)) / size
    return Score(value, m / a.each(size), PartInB(weighting, r * b.each(1 / size)))


def form_2(cells: Cells, m: Floats, r: Floats, weighting: Weighting) -> Score:
    a, b, d, n_a, n_b = cells.a, cells.b, cells.d, cells.grouping.n_a, weighting.n_b
    m_bar, r_bar = a.sum(d * m) / n_a, weighting.total(r) / n_b
    z, u = (m - a.each(m_bar)) / a.each(n_a), (r - b.each(r_bar)) * b.each(1 / n_b)
    return Score(m_bar + r_bar, z, PartInB(weighting, u), cells.grouping.every_row)


def with_known_size(ratio_form: Method, name: str, score: Callable[[Cells], Score]) -> Method:
    needed = (*ratio_form.needs, needs.SIZE)
    return replace(ratio_form, name=name, score=score, needs=needed, tested_against=HT, ratio_form=ratio_form)


def _ipw(cells: Cells) -> tuple[Floats, Floats, Weighting]:
    return np.zeros(len(cells.d)), cells.y_b, cells.grouping.weighting(cells.selection_fit, with_b=True)


def _pl(cells: Cells, trimmed: bool = True) -> tuple[Floats, Floats, Weighting]:
    weighting = cells.grouping.weighting(cells.selection_fit, not cells.analysis.settings.both_correct, trimmed)
    return cells.prediction.m_a, cells.prediction.r, weighting


def _cal(cells: Cells) -> tuple[Floats, Floats, Weighting]:
    weighting = cells.grouping.weighting(cells.calibration_fit, with_b=not cells.analysis.settings.both_correct)
    m, r = cells.prediction.m_a, cells.prediction.r
    if cells.uncrossed.any():  # without the domain's totals of x, the weights must do alone
        known = 1.0 * (cells.uncrossed == "")
        m, r = m * cells.a.each(known), np.where(cells.b.each(known), r, cells.y_b)
    return m, r, weighting


def _calibration_note(cells: Cells) -> Reasons:
    notes = penalised_note(cells)
    for at in np.flatnonzero(cells.uncrossed).tolist():
        notes[at] = because(Code.NO_OUTCOME_MODEL, f"it uses no outcome model, as {cells.uncrossed[at]}")
    return notes


def _selection_noise(cells: Cells) -> noise.Noise:
    return noise.weighted(cells, _ipw(cells)[2], cells.prediction_if_any())


_ROWS, _OUTCOME_MODEL = (needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B), (needs.OUTCOME_FIT, needs.PREDICTIONS)
IPW2 = Method(
    "IPW2",
    "Sample B weighted by its inverse propensities",
    lambda cells: form_2(cells, *_ipw(cells)),
    (*_ROWS, needs.SELECTION_FIT),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=_selection_noise,
    tested_against=HAJEK,
    caveat="Inverse-propensity estimates are not doubly robust: they need the selection model.",
)
PL2 = Method(
    "PL2",
    "a doubly robust estimate with pseudo-likelihood propensities",
    lambda cells: form_2(cells, *_pl(cells)),
    (*_ROWS, needs.SELECTION_FIT, *_OUTCOME_MODEL),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=_selection_noise,
    note=penalised_note,
    tested_against=HAJEK,
)
CAL2 = replace(
    PL2,
    name="CAL2",
    words="a doubly robust estimate with calibrated propensities",
    score=lambda cells: form_2(cells, *_cal(cells)),
    needs=(*_ROWS, needs.CALIBRATION_FIT, *_OUTCOME_MODEL),
    noise=lambda cells: noise.weighted(cells, _cal(cells)[2], cells.prediction),
    note=_calibration_note,
    headline_needs=(needs.NO_TRIMMING, needs.ENOUGH_OF_B),
)
UNTRIMMED = replace(
    PL2,
    name="PL2:untrimmed",
    words=f"{PL2.words}, untrimmed",
    score=lambda cells: form_2(cells, *_pl(cells, trimmed=False)),
    noise=lambda cells: noise.weighted(cells, _pl(cells, trimmed=False)[2], cells.prediction),
    option="trim",
)
IPW1 = with_known_size(IPW2, "IPW1", lambda cells: form_1(cells, *_ipw(cells)))
PL1 = with_known_size(PL2, "PL1", lambda cells: form_1(cells, *_pl(cells)))
CAL1 = with_known_size(CAL2, "CAL1", lambda cells: form_1(cells, *_cal(cells)))
ESTIMATORS = (IPW1, IPW2, CAL1, CAL2, PL1, PL2, UNTRIMMED)
