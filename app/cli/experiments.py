"""Commands that need no data: simulate and plan."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.audits import find_run
from surveyblend.cli.terminal import ARCHIVE, ArchiveOption, Format, FormatOption, SchedulerOption
from surveyblend.errors import InputError, suggestion
from surveyblend.system import cores


def simulate(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A study, such as paper; list names them all.")],
    replicates: Annotated[int | None, typer.Option(min=2, max=1_000_000, help="Data sets in each scenario.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: simulations/NAME]")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**40)] = 1,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes.  [default: one a core, up to 8]")
    ] = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a simulation study, or carry on with an interrupted one."""
    from surveyblend.simulation.studies import SIMULATIONS

    if name == "list":
        terminal.print_rows(["study", "purpose"], [[key, each.purpose] for key, each in SIMULATIONS.items()])
        return
    if name not in SIMULATIONS:
        raise InputError(
            f'There is no study "{name}". Choose from: {", ".join(SIMULATIONS)}.{suggestion(name, SIMULATIONS)}'
        )

    import pandas as pd

    from surveyblend.flows.launch import launch

    folder = (out or Path("simulations") / name).absolute()
    settings = {"replicates": replicates or SIMULATIONS[name].replicates, "seed": seed, "scheduler": scheduler}
    launch(
        "simulate",
        "simulate",
        name=name,
        out=str(folder),
        workers=workers or (1 if scheduler else min(cores(), 8)),
        **settings,
    )
    summary, columns = pd.read_csv(folder / "summary.csv"), SIMULATIONS[name].printed
    if "estimator" in summary:
        summary = summary[summary["estimator"] == "headline"]
    rows = [[row["scenario"], *(_figure(each, row[each]) for each in columns)] for row in summary.to_dict("records")]
    terminal.print_rows(
        ["headline in", *(each.replace("_", " ").replace("mcse", "MC error") for each in columns)], rows
    )
    print(folder)


def _figure(column: str, value: float) -> str:
    if math.isnan(value):
        return ""
    return format(
        value,
        {"bias": ".2g", "rmse": ".3g", "estimated_se": ".3g", "efficiency": ".2f", "error_ratio": ".2f"}.get(
            column, ".1%"
        ),
    )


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
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Calculate the gain from combining the samples."""
    import pandas as pd

    from surveyblend.simulation import planning

    if plot and plot.suffix not in (".png", ".svg", ".pdf"):
        raise InputError("--plot names a file that ends in .png, .svg or .pdf.")
    if run is None and eta is not None and g is not None and scale_b is None:
        table = pd.DataFrame([planning.gain(eta, g)])
    elif run is not None and eta is None and g is None:
        found, scale = find_run(run, archive), 1 if scale_b is None else scale_b
        table = planning.gains_with_other_b(found.table("headline"), found.table("estimates"), scale)
    else:
        raise InputError("Give --eta and --g, or else a run and --scale-b.")
    if form == Format.table:
        cells = [[cell if isinstance(cell, str) else f"{cell:.4g}" for cell in row] for row in table.to_numpy()]
        terminal.print_rows(list(table), cells)
    else:
        terminal.print_table(table, form)
    if plot:
        planning.plot_gain(table["eta"].iloc[0], table["g"].iloc[0], plot)
        terminal.say(f"Plot: {plot}")
