"""What every hard case gives: one draw of both samples, with its study and its truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from surveyblend.estimators.numerics.arrays import Floats, Ints

WEIGHT = 1000.0  # of a row of Sample A, where all are equal
BIAS = 0.3  # Sample B's, in logits or in residual standard deviations


@dataclass(frozen=True)
class Trial:
    """If the study asks for differences they are judged, and otherwise the cells in `truth` are."""

    study: dict[str, Any]
    a: pd.DataFrame
    b: pd.DataFrame
    truth: Mapping[str, float]  # by the domain's label
    outcome: str = "y"


def anchored_study(family: str, model: str = "1", by: Sequence[str] = ("group",), **keys: Any) -> dict[str, Any]:
    """Return a study that anchors the outcome `y` in a grouping for each variable of `by`. `keys` replace its own."""
    study = {
        "probability": {"weight": "weight"},
        "nonprobability": {},
        "outcomes": {"y": {"family": family}},
        "models": {"selection": "1", "outcome": model},
        "domains": [{"by": variable} for variable in by],
        "inference": {"bias": "estimated"},
    }
    return study | keys


def people(group: Ints, y: Floats, **columns: Any) -> pd.DataFrame:
    """Return a sample with these answers, in the groups `g0`, `g1` and so on, and with equal weights unless given."""
    return pd.DataFrame({"group": np.char.add("g", group.astype(str)), "y": y, "weight": WEIGHT} | columns)


def by_group(values: Floats, only: Sequence[int] | None = None) -> dict[str, float]:
    """Return each group's value by its domain's label; only for the groups with these numbers, if any are given."""
    return {f"group=g{number}": float(values[number]) for number in only or range(len(values))}


def answers(rng: np.random.Generator, family: str, predictor: Floats) -> Floats:
    """Return yes-or-no answers with these logits, or amounts with these means and a standard deviation of 1."""
    if family == "binomial":
        return np.asarray(rng.random(len(predictor)) < expit(predictor), dtype=float)
    return predictor + rng.normal(size=len(predictor))


def true_means(family: str, predictor: Floats, sd: Floats | float = 0.0) -> Floats:
    """Return the mean of `answers`, if the predictor also has a normal effect with this standard deviation."""
    if family != "binomial":
        return predictor
    nodes, weights = hermegauss(30)
    return np.asarray(expit(predictor[:, None] + np.multiply.outer(sd, nodes)) @ weights / weights.sum())
