"""The gain from combining, before any data is collected: section 5 of the paper."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from surveyblend.errors import InputError
from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.combinations import Moments, relative_efficiencies
from surveyblend.outputs.tables.estimates import CELL


def gain(eta: float, g: float) -> dict[str, float]:
    """From η = V_H/V_D and G = C/V_H."""
    if not (1e-12 < eta < 1e12 and g * g * eta < 1):
        raise InputError("η must be above 0, and G² η below 1: that product is the two estimates' squared correlation.")
    over_a, over_dr = relative_efficiencies(eta, g)
    weight = float(Moments(*np.array([1, 1 / eta, g])).efficient_weight)
    efficiencies = {"efficiency_vs_a": over_a, "efficiency_vs_dr": over_dr, "efficiency": min(over_a, over_dr)}
    return {"eta": eta, "g": g, "weight": weight, **efficiencies}


def gains_with_other_b(headline: pd.DataFrame, estimates: pd.DataFrame, scale: float) -> pd.DataFrame:
    """For a Sample B `scale` times as large, recruited in the same way and still a small part of the population.

    Only B's part of V_D changes, in proportion to 1/scale; V_H and C belong to Sample A.
    """
    if not 1e-6 <= scale <= 1e6:
        raise InputError("--scale-b must be above 0: 2 doubles Sample B, and 0.5 halves it.")
    known, rows = estimates.set_index([*CELL, "estimator"]), []
    for outcome, domain, name in headline[[*CELL, "estimator"]].itertuples(index=False):
        if name in catalogue.COMBINED:
            both, d = known.loc[outcome, domain, name], known.loc[outcome, domain, catalogue.parts(name)[1].name]
            v_d = d["se"] ** 2 * (1 - d["share_of_b"] * (1 - 1 / scale))
            eta, g = both["eta"] * d["se"] ** 2 / v_d, both["g"]
            if eta > 0 and g * g * max(eta, both["eta"]) < 1:
                planned, now = gain(eta, g), np.sqrt(both["eta"] / gain(both["eta"], g)["efficiency_vs_a"]) * d["se"]
                se = np.sqrt(eta * v_d / planned["efficiency_vs_a"])
                rows.append({"outcome": outcome, "domain": domain, **planned, "se_now": now, "se": se})
    if not rows:
        raise InputError("No headline of this run combines the two samples, so there is no gain to plan from.")
    return pd.DataFrame(rows)


def plot_gain(eta: float, g: float, path: Path) -> None:
    from matplotlib.figure import Figure

    roots = np.linspace(0.05, min(max(3, 1.3 * np.sqrt(eta)), 0.999 / max(abs(g), 1e-9)), 400)
    over_a, over_dr = np.array([relative_efficiencies(root**2, g) for root in roots]).T
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes, here = figure.subplots(), gain(eta, g)
    axes.plot(roots, over_a, color="#d55e00", label="against Sample A alone")
    axes.plot(roots, over_dr, color="#0072b2", label="against the doubly robust estimate")
    axes.plot(roots, np.minimum(over_a, over_dr), "k--", label="against the better one")
    axes.plot([np.sqrt(eta)] * 2, [here["efficiency_vs_a"], here["efficiency_vs_dr"]], "ko")
    top = max(3, 1.15 * here["efficiency_vs_a"], 1.15 * here["efficiency_vs_dr"])
    axes.set(xlabel="√η: SE of Sample A alone over SE of the doubly robust estimate", ylim=(0.95, top))
    axes.set(ylabel="Relative efficiency of the combination", title=f"G = {g:.3g}, with η = {eta:.3g} marked")
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
