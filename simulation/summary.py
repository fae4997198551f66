"""What a study's replicates say of each estimator, each figure with its Monte Carlo error (`_mcse`)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.combinations import relative_efficiencies
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.simulation.replicates import HEADLINE, UNGUARDED

_JACKKNIFE_GROUPS = 20


@np.errstate(all="ignore")
def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for scenario, own in replicates.groupby("scenario", sort=False, observed=True):
        by_name = {name: each for name, each in own.groupby("estimator", sort=False, observed=True)}  # noqa: C416
        errors = {name: each["error"].to_numpy() for name, each in by_name.items()}
        for name, each in by_name.items():
            figures = [*_accuracy(each), *_efficiency(name, errors), *_events(name, each)]
            row: dict[str, Any] = {"scenario": scenario, "estimator": name, "replicates": len(each)}
            for figure, value, mcse in figures:
                row |= {figure: value, f"{figure}_mcse": mcse}
            rows.append(row)
    return pd.DataFrame(rows)


Figure = tuple[str, float, float]


def _mean(name: str, values: Any) -> Figure:
    values = np.asarray(values, dtype=float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return name, values[0] if len(values) else np.nan, np.nan
    return name, values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _jackknifed(name: str, statistic: Callable[..., float], *columns: Floats) -> Figure:
    """On the replicates in which every column has a value."""
    data = np.array(columns)[:, ~np.isnan(columns).any(axis=0)]
    if data.shape[1] < 4:
        return name, np.nan, np.nan
    groups = min(_JACKKNIFE_GROUPS, data.shape[1])
    left_out = [statistic(*data[:, np.arange(data.shape[1]) % groups != group]) for group in range(groups)]
    return name, statistic(*data), float(np.sqrt((groups - 1) * np.var(left_out)))


def _accuracy(rows: pd.DataFrame) -> Iterator[Figure]:
    error, se = rows["error"].to_numpy(), rows["se"].to_numpy()
    # A replicate without a headline counts as a miss; other estimators are judged where they exist.
    judged = rows if rows["estimator"].iloc[0] in (HEADLINE, UNGUARDED) else rows[~np.isnan(error)]
    yield _mean("available", ~np.isnan(error))
    yield _mean("coverage", judged["covered"])
    yield _mean("coverage_wald", judged["covered_wald"])
    yield _mean("bias", error)
    yield _jackknifed("empirical_se", lambda e: e.std(ddof=1), error)
    yield _mean("estimated_se", se)
    yield _jackknifed("se_ratio", lambda e, s: s.mean() / e.std(ddof=1), error, se)
    yield _jackknifed("rmse", lambda e: np.sqrt(np.mean(e**2)), error)
    if "bootstrap_se" in rows:
        yield _jackknifed(
            "bootstrap_ratio", lambda e, s: s.mean() / e.std(ddof=1), error, rows["bootstrap_se"].to_numpy()
        )


def _efficiency(name: str, errors: dict[str, Floats]) -> Iterator[Figure]:
    """Mean squared error against the better component. For a headline that is the best of Hajek, PL2 and KH2."""
    parts = ["Hajek", "PL2", "KH2"] if name in (HEADLINE, UNGUARDED) else [each.name for each in catalogue.parts(name)]
    if len(parts) == 1:
        return
    ratios = [
        _jackknifed("efficiency", lambda e, own: (e @ e) / (own @ own), errors[part], errors[name]) for part in parts
    ]
    # A component that often fails is no rival: it would be compared on the easy replicates only.
    rivals = [ratio for ratio, part in zip(ratios, parts, strict=True) if np.isnan(errors[part]).mean() < 0.1]
    yield min(rivals or ratios[:1], key=lambda ratio: ratio[1])
    yield "efficiency_vs_a", *ratios[0][1:]
    if len(parts) == 2:
        yield _jackknifed("predicted_efficiency", _predicted, errors[parts[0]], errors[parts[1]])


def _predicted(h: Floats, d: Floats) -> float:
    (v_h, c), (_, v_d) = np.cov(h, d)
    return min(relative_efficiencies(v_h / v_d, c / v_h))


def _events(name: str, rows: pd.DataFrame) -> Iterator[Figure]:
    if name in (HEADLINE, UNGUARDED) and rows["disagreement_p"].notna().any():
        yield _mean("fell_back", rows["fell_back"])
        yield _mean("flagged", rows["disagreement_p"] < Ladder().flag_below)
        yield _mean("guarded", rows["disagreement_p"] < Ladder().fall_back_below)
    if name in ("KH1", "KH2") and (rows["kh"] != "").all():
        started = rows.loc[rows["kh"] != "no start", "kh"]
        yield _mean("kh_no_start", rows["kh"] == "no start")
        yield _mean("kh_no_root", started == "no root")
        yield _mean("kh_retried", started != "newton")
