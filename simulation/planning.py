"""`surveyblend plan`: the gain from combining the samples, before any data is collected. See section 5 of the paper.

V_H is the variance of the estimate from Sample A alone, V_D that of the doubly robust estimate, and C their covariance.
The gain depends only on η = V_H / V_D and G = C / V_H. An efficiency is a single estimate's variance over that of the
best weighted mean of the two, so 1 means no gain.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from surveyblend.errors import InputError
from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.combinations import Moments, relative_efficiencies
from surveyblend.outputs.tables.schema import CELL


def gain(eta: float, g: float) -> dict[str, float]:
    """Return η and G, the best weight on the doubly robust estimate, and the efficiencies that this weight gives.

    The efficiencies are against Sample A alone, against the doubly robust estimate, and against the better of the two.
    """
    if not (1e-12 < eta < 1e12 and g * g * eta < 1):
        raise InputError("η must be above 0, and G² η below 1: that product is the two estimates' squared correlation.")

    against_a, against_doubly_robust = relative_efficiencies(eta, g)
    v_h, v_d, c = np.array([1, 1 / eta, g])  # in units of V_H
    return {
        "eta": eta,
        "g": g,
        "weight": float(Moments(v_h, v_d, c).efficient_weight),
        "efficiency_vs_a": against_a,
        "efficiency_vs_dr": against_doubly_robust,
        "efficiency": min(against_a, against_doubly_robust),
    }


def gains_with_other_b(headline: pd.DataFrame, estimates: pd.DataFrame, scale: float) -> pd.DataFrame:
    """Return the gain in each cell of a run whose headline combines the samples, were Sample B `scale` times as large.

    That Sample B is taken to be recruited in the same way, and to be still a small part of the population.
    """
    if not 1e-6 <= scale <= 1e6:
        raise InputError("--scale-b must be above 0: 2 doubles Sample B, and 0.5 halves it.")

    by_cell_and_estimator = estimates.set_index([*CELL, "estimator"])
    rows = []
    for outcome, domain, estimator in headline[[*CELL, "estimator"]].itertuples(index=False):
        if estimator not in catalogue.COMBINED:
            continue
        _, part_from_b = catalogue.parts(estimator)
        planned = _gain_with_other_b(
            combination=by_cell_and_estimator.loc[outcome, domain, estimator],
            doubly_robust=by_cell_and_estimator.loc[outcome, domain, part_from_b.name],
            scale=scale,
        )
        if planned is not None:
            rows.append({"outcome": outcome, "domain": domain, **planned})

    if not rows:
        raise InputError("No headline of this run combines the two samples, so there is no gain to plan from.")
    return pd.DataFrame(rows)


def _gain_with_other_b(combination: pd.Series, doubly_robust: pd.Series, scale: float) -> dict[str, float] | None:
    """Return one cell's gain, and its best combination's standard error now and as planned, from two rows of estimates.

    Return None if the cell's variances, now or as planned, would imply a correlation of 1 or more.
    """
    g = combination["g"]
    eta_now = combination["eta"]
    v_d_now = doubly_robust["se"] ** 2
    v_h = eta_now * v_d_now

    # Only Sample B's part of V_D changes, in proportion to 1 / scale. V_H and C belong to Sample A.
    v_d = v_d_now * (1 - doubly_robust["share_of_b"] * (1 - 1 / scale))
    eta = v_h / v_d
    if not (eta > 0 and g * g * max(eta, eta_now) < 1):
        return None

    planned = gain(eta, g)
    se_now = np.sqrt(eta_now / gain(eta_now, g)["efficiency_vs_a"]) * doubly_robust["se"]
    se = np.sqrt(eta * v_d / planned["efficiency_vs_a"])
    return {**planned, "se_now": se_now, "se": se}


def plot_gain(eta: float, g: float, path: Path) -> None:
    """Save a plot of the efficiencies against √η, for this G, with this η marked."""
    from matplotlib.figure import Figure

    marked = gain(eta, g)
    marked_efficiencies = [marked["efficiency_vs_a"], marked["efficiency_vs_dr"]]
    # The curves run well past the marked point, but stop before the two estimates' correlation, G √η, reaches 1.
    wanted_end = max(3, 1.3 * np.sqrt(eta))
    possible_end = 0.999 / max(abs(g), 1e-9)
    root_etas = np.linspace(0.05, min(wanted_end, possible_end), 400)
    against_a, against_doubly_robust = np.array([relative_efficiencies(root**2, g) for root in root_etas]).T

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(root_etas, against_a, color="#d55e00", label="against Sample A alone")
    axes.plot(root_etas, against_doubly_robust, color="#0072b2", label="against the doubly robust estimate")
    axes.plot(root_etas, np.minimum(against_a, against_doubly_robust), "k--", label="against the better one")
    axes.plot([np.sqrt(eta), np.sqrt(eta)], marked_efficiencies, "ko")
    axes.set(
        title=f"G = {g:.3g}, with η = {eta:.3g} marked",
        xlabel="√η: SE of Sample A alone over SE of the doubly robust estimate",
        ylabel="Relative efficiency of the combination",
        ylim=(0.95, max(3, 1.15 * max(marked_efficiencies))),
    )
    axes.legend()

    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
