"""`surveyblend simulate waves`: a monthly panel for two years, and a survey in three of the months."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.simulation.pitfalls.trials import quietly
from surveyblend.simulation.shares import pooled_share

_WAVES, _SURVEYED, _ROWS, _DRIFT = 24, (0, 9, 18), 3000, 0.05
# By outcome: the true drift, and whether the study states one.
_OUTCOMES = {"constant bias": (0.0, True), "stated drift": (_DRIFT, True), "estimated drift": (_DRIFT, False)}
_MONTHS = np.arange(_WAVES)
_MOVEMENT = 0.01 * _MONTHS + 0.25 * np.sin(2 * np.pi * _MONTHS / 12)  # of the truth, on the logit scale
_STAYING, _PERSISTENCE = 0.8, 0.7  # of a panel's members each month; the correlation of one's own latent answers


def _odds(month: Any, x: Any, male: Any) -> Floats:
    return np.asarray(-1 + _MOVEMENT[month] + 0.6 * x + 0.3 * male)


def _truth() -> Floats:
    """By wave: the whole population, women, men."""
    nodes, weights = hermegauss(30)
    by_sex = expit(_odds(_MONTHS[:, None, None], nodes, np.array([[0], [1]]))) @ weights / weights.sum()
    return np.column_stack([by_sex.mean(axis=1), by_sex])


def samples(rng: np.random.Generator, returning: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    month = np.repeat(_SURVEYED, _ROWS)
    a = pd.DataFrame({"month": month + 1, "x": rng.normal(size=len(month)), "male": rng.integers(2, size=len(month))})
    answers = {name: 1 * (rng.random(len(a)) < expit(_odds(month, a["x"], a["male"]))) for name in _OUTCOMES}
    joins = rng.random((_WAVES, _ROWS)) > _STAYING * returning
    person = (joins.cumsum(axis=0) * _ROWS + np.arange(_ROWS)).ravel()
    people, month = person.max() + 1, _MONTHS.repeat(_ROWS)
    b = pd.DataFrame({"month": month + 1, "id": person, "x": rng.normal(0.5, 1, people)[person]})
    b["male"] = 1 * (rng.random(people) < 0.4)[person]
    for name, (drift, _) in _OUTCOMES.items():
        bias = 0.4 + rng.normal(0, drift, _WAVES).cumsum()
        latent = _PERSISTENCE**0.5 * rng.normal(size=people)[person] + (1 - _PERSISTENCE) ** 0.5 * rng.normal(
            size=len(b)
        )
        b[name] = 1 * (ndtr(latent) < expit(_odds(month, b["x"], b["male"]) + bias[month]))
    return a.assign(weight=5000.0, **answers), b


def trial(rng: np.random.Generator, returning: bool) -> Iterator[dict[str, Any]]:
    study = {
        "probability": {"weight": "weight"},
        "nonprobability": {"id": "id"} if returning else {},
        "waves": {"variable": "month", "drift": {name: _DRIFT for name, (_, stated) in _OUTCOMES.items() if stated}},
        "outcomes": {name: {"family": "binomial"} for name in _OUTCOMES},
        "models": {"selection": "x + male"},
        "domains": [{"by": "male"}],
    }
    results, truth = quietly(study, *samples(rng, returning)), _truth()
    last_survey = np.searchsorted(_SURVEYED, _MONTHS, side="right") - 1
    for name in _OUTCOMES:

        def grid(table: pd.DataFrame, column: str, outcome: str = name) -> Floats:
            return np.asarray(table.loc[table["outcome"] == outcome, column]).reshape(-1, 3)

        level, change = (
            (grid(table, "ci_low") <= true) & (true <= grid(table, "ci_high"))
            for table, true in ((results.headline, truth), (results.changes, np.diff(truth, axis=0)))
        )
        carried = grid(results.estimates[results.estimates["estimator"] == "Hajek"], "estimate")[last_survey]
        for cells, own in (("whole population", slice(1)), ("by sex", slice(1, 3))):
            yield {
                "scenario": f"{name}; {'people answer again' if returning else 'new people each month'}; {cells}",
                "coverage": level[:, own].mean(),
                "coverage_of_change": change[:, own].mean(),
                "error": np.square(grid(results.headline, "estimate") - truth)[:, own].mean(),
                "error_of_carrying": np.square(carried - truth)[:, own].mean(),
            }


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    trials = ((number, returning) for number in range(start, stop) for returning in (False, True))
    return pd.DataFrame(
        [row | {"replicate": n} for n, again in trials for row in trial(np.random.default_rng([seed, n, again]), again)]
    )


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """`error_ratio` is the root mean squared error, over that of carrying the last survey forward."""
    rows = []
    for scenario, own in replicates.assign(runs=1).groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(own)}
        for name in ("coverage", "coverage_of_change"):
            row |= pooled_share(name, own[name], own["runs"])
        squared, mcse = pooled_share("", own["error"], own["error_of_carrying"]).values()
        rows.append(row | {"error_ratio": squared**0.5, "error_ratio_mcse": mcse / 2 / squared**0.5})
    return pd.DataFrame(rows)
