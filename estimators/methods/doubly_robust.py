"""The doubly robust estimators: the outcome model's mean over Sample A, corrected by Sample B's weighted residuals.

They are consistent if either the selection model or the outcome model is right. There are two forms:

    form 1, for a known size N:   (Σ_A d m + Σ_B r/π) / N
    form 2, the ratio form:       Σ_A d m / N_A  +  Σ_B r/π / N_B,    where N_A = Σ_A d and N_B = Σ_B 1/π

The sums run over a domain's rows.

    A, d    the probability sample, and its design weights
    B, π    the nonprobability sample, and a row's chance of being in it, by the selection model
    m, r    the outcome model's prediction of the outcome y, and the residual y − m
    z, u    the scores on the rows of A and of B, from which the variance follows. `PartInB` adds the term for the
            error in the selection model's coefficients, unless the weighting was asked for without it (`with_b`)

An estimator's name gives its form and how π is fitted: `PL` by pseudo-likelihood, and `CAL` by calibration. `IPW` is
`PL` with m = 0, and so is not doubly robust.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.linearisation import expected_variance, needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.scores import PartInB, Score, Weighting
from surveyblend.estimators.methods.mass_imputation import penalised_note
from surveyblend.estimators.methods.sample_a import HAJEK, HT
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Code, Reasons, because


class FittedValues(NamedTuple):
    """What either form takes from the two models."""

    m: Floats  # on the domains' rows of A
    r: Floats  # on the domains' rows of B
    weighting: Weighting  # 1/π on the domains' rows of B


def known_size_score(cells: Cells, fitted: FittedValues) -> Score:
    """Return form 1, whose scores are z = m / N and u = r / N."""
    value = (cells.a.sum(cells.d * fitted.m) + fitted.weighting.total(fitted.r)) / cells.size
    z = fitted.m / cells.a.on_rows(cells.size)
    u = fitted.r * cells.b.on_rows(1 / cells.size)
    return Score(value, z, in_b=PartInB(fitted.weighting, u))


def ratio_score(cells: Cells, fitted: FittedValues) -> Score:
    """Return form 2, which is m̄ + r̄, the two weighted means. Its scores are z = (m − m̄) / N_A and u = (r − r̄) / N_B."""
    n_a = cells.grouping.n_a
    mean_m = cells.a.sum(cells.d * fitted.m) / n_a
    z = (fitted.m - cells.a.on_rows(mean_m)) / cells.a.on_rows(n_a)

    n_b = fitted.weighting.n_b
    mean_r = fitted.weighting.total(fitted.r) / n_b
    u = (fitted.r - cells.b.on_rows(mean_r)) * cells.b.on_rows(1 / n_b)

    return Score(mean_m + mean_r, z, in_b=PartInB(fitted.weighting, u), counted=cells.grouping.every_row)


def with_known_size(ratio_form: Method, name: str, score: Callable[[Cells], Score]) -> Method:
    """Return the declaration of an estimator's form 1, given that of its form 2."""
    return replace(
        ratio_form,
        name=name,
        score=score,
        needs=(*ratio_form.needs, needs.SIZE),
        tested_against=HT,
        ratio_form=ratio_form,
    )


def _by_weighting_alone(cells: Cells) -> FittedValues:
    # With no outcome model, the error in the selection model always counts, whatever `both_correct` says.
    weighting = cells.grouping.weighting(cells.selection_fit, with_b=True)
    return FittedValues(m=np.zeros(len(cells.d)), r=cells.y_b, weighting=weighting)


def _by_pseudo_likelihood(cells: Cells, trimmed: bool = True) -> FittedValues:
    # If both models are taken to be right, the error in their coefficients drops out of the variance.
    both_correct = cells.analysis.settings.both_correct
    weighting = cells.grouping.weighting(cells.selection_fit, with_b=not both_correct, trimmed=trimmed)
    return FittedValues(cells.prediction.m_a, cells.prediction.r, weighting)


def _by_calibration(cells: Cells) -> FittedValues:
    both_correct = cells.analysis.settings.both_correct
    weighting = cells.grouping.weighting(cells.calibration_fit, with_b=not both_correct)
    m = cells.prediction.m_a
    r = cells.prediction.r

    # Population margins in place of Sample A may not give a domain's totals of the outcome model's terms. Σ_A d m is
    # then not known, so m is set to 0 and the weights must do alone.
    if cells.missing_margins.any():
        has_totals = (cells.missing_margins == "").astype(float)
        m = m * cells.a.on_rows(has_totals)
        r = np.where(cells.b.on_rows(has_totals), r, cells.y_b)
    return FittedValues(m, r, weighting)


def _calibration_note(cells: Cells) -> Reasons:
    """Return, by domain, a remark if the outcome model went unused there, or else if its fit was penalised."""
    notes = penalised_note(cells)
    for position in np.flatnonzero(cells.missing_margins).tolist():
        notes[position] = because(
            Code.NO_OUTCOME_MODEL, f"it uses no outcome model, as {cells.missing_margins[position]}"
        )
    return notes


def _expected_by_pseudo_likelihood(cells: Cells) -> Noise:
    """Return the expected variances of `IPW` and `PL`, which have the same weights. `IPW` may lack an outcome model."""
    weighting = cells.grouping.weighting(cells.selection_fit, with_b=True)
    return expected_variance.weighted(cells, weighting, cells.prediction_if_any())


def _expected_untrimmed(cells: Cells) -> Noise:
    weighting = _by_pseudo_likelihood(cells, trimmed=False).weighting
    return expected_variance.weighted(cells, weighting, cells.prediction)


def _expected_by_calibration(cells: Cells) -> Noise:
    return expected_variance.weighted(cells, _by_calibration(cells).weighting, cells.prediction)


_BOTH_SAMPLES = (needs.ROWS_IN_A, needs.ROWS_IN_B, needs.CLUSTERS_IN_B)
_OUTCOME_MODEL = (needs.OUTCOME_FIT, needs.PREDICTIONS)

IPW2 = Method(
    name="IPW2",
    words="Sample B weighted by its inverse propensities",
    score=lambda cells: ratio_score(cells, _by_weighting_alone(cells)),
    needs=(*_BOTH_SAMPLES, needs.SELECTION_FIT),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=_expected_by_pseudo_likelihood,
    tested_against=HAJEK,
    caveat="Inverse-propensity estimates are not doubly robust: they need the selection model.",
)
PL2 = Method(
    name="PL2",
    words="a doubly robust estimate with pseudo-likelihood propensities",
    score=lambda cells: ratio_score(cells, _by_pseudo_likelihood(cells)),
    needs=(*_BOTH_SAMPLES, needs.SELECTION_FIT, *_OUTCOME_MODEL),
    headline_needs=(needs.ENOUGH_OF_B,),
    noise=_expected_by_pseudo_likelihood,
    note=penalised_note,
    tested_against=HAJEK,
)
CAL2 = Method(
    name="CAL2",
    words="a doubly robust estimate with calibrated propensities",
    score=lambda cells: ratio_score(cells, _by_calibration(cells)),
    needs=(*_BOTH_SAMPLES, needs.CALIBRATION_FIT, *_OUTCOME_MODEL),
    headline_needs=(needs.NO_TRIMMING, needs.ENOUGH_OF_B),
    noise=_expected_by_calibration,
    note=_calibration_note,
    tested_against=HAJEK,
)
# A study that trims its weights gets this as well, to show what the trimming changed.
UNTRIMMED = replace(
    PL2,
    name="PL2:untrimmed",
    words=f"{PL2.words}, untrimmed",
    score=lambda cells: ratio_score(cells, _by_pseudo_likelihood(cells, trimmed=False)),
    noise=_expected_untrimmed,
    option="trim",
)

IPW1 = with_known_size(IPW2, "IPW1", lambda cells: known_size_score(cells, _by_weighting_alone(cells)))
PL1 = with_known_size(PL2, "PL1", lambda cells: known_size_score(cells, _by_pseudo_likelihood(cells)))
CAL1 = with_known_size(CAL2, "CAL1", lambda cells: known_size_score(cells, _by_calibration(cells)))

ESTIMATORS = (IPW1, IPW2, CAL1, CAL2, PL1, PL2, UNTRIMMED)
