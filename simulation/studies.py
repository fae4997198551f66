"""Every study that `surveyblend simulate` runs, in the one form that the flow needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from surveyblend.simulation import bias, models, monitoring, replicates, summary, tables, waves
from surveyblend.simulation.experiments import EXPERIMENTS
from surveyblend.simulation.pitfalls import trials as pitfalls


@dataclass(frozen=True)
class Simulation:
    purpose: str
    run_chunk: Callable[[int, int, int], pd.DataFrame]  # from the seed, and the first and last replicates
    summarise: Callable[[pd.DataFrame], pd.DataFrame]
    printed: tuple[str, ...]  # columns of the summary
    replicates: int = 1000
    chunk: int = 20  # replicates in one task, and in one file of saved work
    draw: Callable[[pd.DataFrame, Path], None] | None = None


def _draw(table: pd.DataFrame, folder: Path) -> None:
    from surveyblend.simulation.figures import draw_figures  # workers load this module, and draw nothing

    draw_figures(table, folder)


_OF_THE_HEADLINE = ("coverage", "coverage_mcse", "bias", "efficiency")
SIMULATIONS = {
    name: Simulation(
        each.purpose,
        partial(replicates.run_chunk, each),
        summary.summarise,
        _OF_THE_HEADLINE,
        each.replicates,
        each.chunk,
        _draw,
    )
    for name, each in EXPERIMENTS.items()
}
SIMULATIONS["pitfalls"] = Simulation(
    "Filters, blanks, clusters, repeats and thin cells, declared in the study or not",
    pitfalls.run_chunk,
    pitfalls.summarise,
    ("coverage", "coverage_mcse", "shown", "coverage_of_shown", "warned"),
)
SIMULATIONS["bias"] = Simulation(
    "The anchored estimator, with a bias in Sample B that is common, spread out, or in one domain",
    bias.run_chunk,
    bias.summarise,
    ("coverage", "coverage_mcse", "efficiency", "coverage_of_first"),
)
SIMULATIONS["tables"] = Simulation(
    "Population tables in place of Sample A, and beside it",
    tables.run_chunk,
    pitfalls.summarise,
    ("coverage", "coverage_mcse"),
)
SIMULATIONS["waves"] = Simulation(
    "24 monthly waves, with Sample A in three of them",
    waves.run_chunk,
    waves.summarise,
    ("coverage", "coverage_mcse", "coverage_of_change", "error_ratio"),
)
SIMULATIONS["models"] = Simulation(
    "Other links, chosen terms, learners, matching, trimming, a gamma outcome, quantiles and ratios",
    models.run_chunk,
    models.summarise,
    ("coverage", "coverage_mcse", "bias", "rmse", "estimated_se"),
    replicates=500,
)
SIMULATIONS["monitoring"] = Simulation(
    "Alerts on a second delivery, sound or faulty",
    monitoring.run_chunk,
    monitoring.summarise,
    ("alerted", "alerted_mcse"),
    replicates=200,
)
