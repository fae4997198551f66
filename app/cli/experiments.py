"""Commands that need no data: simulate and plan.

`plan` works from two ratios. η is the variance of the estimate from Sample A, the probability sample, over the variance
of the doubly robust estimate. G is the covariance of the two estimates over the variance of Sample A's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.options import (
    DEFAULT_ARCHIVE,
    ArchiveOption,
    Format,
    FormatOption,
    SchedulerOption,
    SeedOption,
    find_run,
)
from surveyblend.cli.tables import print_rows, print_table
from surveyblend.errors import InputError, suggestion
from surveyblend.system import cores

if TYPE_CHECKING:
    import pandas as pd

_MOST_DEFAULT_WORKERS = 8
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
# How each column of a simulation's summary is printed. Any other column is a rate, such as coverage.
_NUMBER_FORMATS = {
    "bias": ".2g",
    "rmse": ".3g",
    "estimated_se": ".3g",
    "efficiency": ".2f",
    "error_ratio": ".2f",
    "se_ratio": ".2f",
}
_RATE_FORMAT = ".1%"


def simulate(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A study, such as paper; list names them all.")],
    replicates: Annotated[int | None, typer.Option(min=2, max=1_000_000, help="Data sets in each scenario.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: simulations/NAME]")] = None,
    seed: SeedOption = 1,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes.  [default: one a core, up to 8]")
    ] = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a simulation study, or carry on with an interrupted one."""
    from surveyblend.simulation.studies import SIMULATIONS

    if name == "list":
        print_rows(["study", "purpose"], [[study, simulation.purpose] for study, simulation in SIMULATIONS.items()])
        return
    if name not in SIMULATIONS:
        raise InputError(
            f'There is no study "{name}". Choose from: {", ".join(SIMULATIONS)}.{suggestion(name, SIMULATIONS)}'
        )

    from surveyblend.flows.launch import SIMULATE, launch

    simulation = SIMULATIONS[name]
    folder = (out or Path("simulations") / name).absolute()
    if workers is None:
        workers = 1 if scheduler else min(cores(), _MOST_DEFAULT_WORKERS)
    launch(
        SIMULATE,
        name=name,
        out=str(folder),
        replicates=replicates or simulation.replicates,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    _print_summary(folder / "summary.csv", simulation.printed)
    print(folder)


def _print_summary(path: Path, columns: Sequence[str]) -> None:
    """Print some columns of a simulation's summary: a row for each scenario, for the headline estimator alone."""
    import pandas as pd

    summary = pd.read_csv(path)
    if "estimator" in summary:
        summary = summary[summary["estimator"] == "headline"]

    headings = [column.replace("_", " ").replace("mcse", "MC error") for column in columns]
    rows = []
    for row in summary.to_dict("records"):
        figures = [_summary_figure(column, row[column]) for column in columns]
        rows.append([row["scenario"], *figures])
    print_rows(["headline in", *headings], rows)


def _summary_figure(column: str, value: float) -> str:
    if math.isnan(value):
        return ""
    return format(value, _NUMBER_FORMATS.get(column, _RATE_FORMAT))


def plan(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="An archived run to take η and G from.")] = None,
    eta: Annotated[
        float | None, typer.Option(help="Variance of Sample A's estimate over the doubly robust one's.")
    ] = None,
    g: Annotated[float | None, typer.Option("--g", help="Their covariance over the variance of Sample A's.")] = None,
    scale_b: Annotated[float | None, typer.Option(help="With RUN: 2 doubles Sample B, and 0.5 halves it.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the first row's gain: .png, .svg or .pdf.")
    ] = None,
    form: FormatOption = Format.table,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Calculate the gain from combining the samples."""
    import pandas as pd

    from surveyblend.simulation import planning

    if plot and plot.suffix not in _PLOT_SUFFIXES:
        raise InputError("--plot names a file that ends in .png, .svg or .pdf.")

    if run is None and eta is not None and g is not None and scale_b is None:
        gains = pd.DataFrame([planning.gain(eta, g)])
    elif run is not None and eta is None and g is None:
        archived = find_run(run, archive)
        scale = 1 if scale_b is None else scale_b
        gains = planning.gains_with_other_b(archived.table("headline"), archived.table("estimates"), scale)
    else:
        raise InputError("Give --eta and --g, or else a run and --scale-b.")

    _print_gains(gains, form)
    if plot:
        planning.plot_gain(gains["eta"].iloc[0], gains["g"].iloc[0], plot)
        terminal.say(f"Plot: {plot}")


def _print_gains(gains: pd.DataFrame, form: Format) -> None:
    if form != Format.table:
        print_table(gains, form)
        return
    rows = []
    for row in gains.to_numpy():
        rows.append([cell if isinstance(cell, str) else f"{cell:.4g}" for cell in row])
    print_rows(list(gains.columns), rows)
