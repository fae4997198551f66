"""Every study that `surveyblend simulate` runs, in the one form that the flow needs.

A replicate is one simulated data set, and a chunk is a run of replicates that one task makes and one file saves. To add
a study, write its `run_chunk` and its `summarise`, or take those of `coverage.py`, and give it an entry here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from surveyblend.simulation import bias, comparisons, coverage, models, monitoring, replicates, summary, tables, waves
from surveyblend.simulation.experiments import EXPERIMENTS
from surveyblend.simulation.hard_cases import scoring as hard_cases
from surveyblend.simulation.pitfalls.cases import CASES as PITFALLS
from surveyblend.simulation.scenarios import Experiment


@dataclass(frozen=True)
class Simulation:
    """How to run one study, and how to report it."""

    purpose: str  # as `surveyblend simulate list` shows it
    # Takes the seed, `start` and `stop`, and returns the scores of the replicates in `range(start, stop)`. Each must
    # depend only on the seed and its own number, so that neither the workers nor an interruption can change the result.
    run_chunk: Callable[[int, int, int], pd.DataFrame]
    summarise: Callable[[pd.DataFrame], pd.DataFrame]  # from all the chunks' rows, a table with a `scenario` column
    printed: tuple[str, ...]  # the columns of the summary that the command prints
    replicates: int = 1000  # unless the user asks for another number
    chunk: int = 20  # replicates in one task, and in one file of saved work
    draw: Callable[[pd.DataFrame, Path], None] | None = None  # draws the summary's figures into a folder


def _draw_figures(table: pd.DataFrame, folder: Path) -> None:
    # Workers load this module and draw nothing, so they are spared the import of Matplotlib.
    from surveyblend.simulation.figures import draw_figures

    draw_figures(table, folder)


def _on_the_papers_population(experiment: Experiment) -> Simulation:
    return Simulation(
        experiment.purpose,
        run_chunk=partial(replicates.run_chunk, experiment),
        summarise=summary.summarise,
        printed=("coverage", "coverage_mcse", "bias", "efficiency"),
        replicates=experiment.replicates,
        chunk=experiment.chunk,
        draw=_draw_figures,
    )


SIMULATIONS = {
    **{name: _on_the_papers_population(experiment) for name, experiment in EXPERIMENTS.items()},
    "pitfalls": Simulation(
        "Filters, blanks, clusters, repeats and thin cells, declared in the study or not",
        run_chunk=partial(coverage.run_cases, list(PITFALLS.values())),
        summarise=coverage.summarise,
        printed=("coverage", "coverage_mcse", "shown", "coverage_of_shown", "warned"),
    ),
    "bias": Simulation(
        "The anchored estimator, with a bias in Sample B that is common, spread out, or in one domain",
        run_chunk=bias.run_chunk,
        summarise=bias.summarise,
        printed=("coverage", "coverage_mcse", "efficiency", "coverage_of_first"),
    ),
    "hard-cases": Simulation(
        "The anchored estimator under awkward designs and biases, nested differences, quantiles and skewed means",
        run_chunk=hard_cases.run_chunk,
        summarise=hard_cases.summarise,
        printed=("trusted", "coverage_of_trusted", "coverage_of_trusted_mcse", "se_ratio", "efficiency"),
        replicates=500,
        chunk=5,
    ),
    "multilevel-bias": Simulation(
        "The multilevel estimator, on the data of bias",
        run_chunk=partial(bias.run_chunk, multilevel=True),
        summarise=bias.summarise,
        printed=("coverage", "coverage_mcse", "efficiency", "coverage_of_first"),
        replicates=100,
        chunk=2,
    ),
    "multilevel-hard-cases": Simulation(
        "The multilevel estimator, in those of the hard cases that it accepts",
        run_chunk=hard_cases.run_multilevel_chunk,
        summarise=hard_cases.summarise,
        printed=("trusted", "coverage_of_trusted", "coverage_of_trusted_mcse", "se_ratio", "efficiency"),
        replicates=500,
        chunk=5,
    ),
    "comparisons": Simulation(
        "Standardised figures, ratios and trends, under each kind of headline",
        run_chunk=comparisons.run_chunk,
        summarise=comparisons.summarise,
        printed=("coverage", "coverage_mcse", "se_ratio", "rejected"),
        replicates=500,
    ),
    "tables": Simulation(
        "Population tables in place of Sample A, and beside it",
        run_chunk=tables.run_chunk,
        summarise=coverage.summarise,
        printed=("coverage", "coverage_mcse"),
    ),
    "waves": Simulation(
        "24 monthly waves, with Sample A in three of them",
        run_chunk=waves.run_chunk,
        summarise=waves.summarise,
        printed=("coverage", "coverage_mcse", "coverage_of_change", "error_ratio"),
    ),
    "models": Simulation(
        "Other links, chosen terms, learners, matching, trimming, a gamma outcome, quantiles and ratios",
        run_chunk=models.run_chunk,
        summarise=models.summarise,
        printed=("coverage", "coverage_mcse", "bias", "rmse", "estimated_se"),
        replicates=500,
    ),
    "monitoring": Simulation(
        "Alerts on a second delivery, sound or faulty",
        run_chunk=monitoring.run_chunk,
        summarise=monitoring.summarise,
        printed=("alerted", "alerted_mcse"),
        replicates=200,
    ),
}
