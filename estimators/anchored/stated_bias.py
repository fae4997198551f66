"""What a study states of Sample B's bias in an outcome, as a prior for δ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.anchored.area_model import Setting


@dataclass(frozen=True)
class Stated:
    """B's estimate less the truth, in the outcome's units; or the questions whose bias it is like."""

    mean: float = 0.0
    sd: float = 0.0
    like: tuple[str, ...] = ()


@dataclass(frozen=True)
class Belief:
    """Of δ, on g's scale: a t distribution."""

    centre: float
    variance: float
    df: float = np.inf


def from_figures(stated: Stated, setting: Setting, d: float) -> Belief:
    """Carried to g's scale at the whole population's D."""
    truth = float(np.clip(d - stated.mean, d / 10, 1 - (1 - d) / 10)) if setting.prevalence else d - stated.mean
    return Belief(float(setting.link(d) - setting.link(truth)), float(stated.sd / setting.slope(truth)) ** 2)


def from_others(gaps: Sequence[tuple[float, float]], questions: int, unit: float) -> Belief:
    """From the other outcomes' g(D) − g(H) and its sampling variance, each in its own `unit`.

    Gaps that happen to be small do not show that there is no bias: the variance is at least its own standard error.
    """
    gap, variance = np.array(gaps).T
    least = variance.mean() * np.sqrt(2 / questions)
    return Belief(0.0, unit**2 * float(max(np.mean(gap**2 - variance), least)), questions)
