"""Commands that run the Prefect flows: demo, run, rerun and serve.

The first three print the new run's folder as their last line of output, for scripts to read. A cell is one outcome in
one domain, and its headline is the one estimate that a run reports for it.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.options import (
    DEFAULT_ARCHIVE,
    ArchiveOption,
    Format,
    RunArgument,
    SchedulerOption,
    StudyArgument,
    WorkersOption,
    find_run,
)
from surveyblend.cli.tables import print_rows, print_table
from surveyblend.errors import InputError, counted
from surveyblend.locations import locate
from surveyblend.outputs.tables.schema import CELL

if TYPE_CHECKING:
    import pandas as pd

    from surveyblend.outputs.archive import Run

_DEMO_FOLDER = Path("surveyblend-demo")
_DEMO_PRECISION = 0.01  # as a standard error, which gives percentages one decimal
_MOST_PRINTED_HEADLINES = 40  # a longer table is left to `show`


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")] = _DEMO_FOLDER,
    waves: Annotated[bool, typer.Option("--waves", help="A year of monthly deliveries beside one survey.")] = False,
    areas: Annotated[bool, typer.Option("--areas", help="A country of small areas, with a census and maps.")] = False,
) -> None:
    """Write a generated health study, and run the whole flow on it."""
    from surveyblend.demo import write_demo, write_waves_demo
    from surveyblend.demo_areas import write_areas_demo
    from surveyblend.flows.launch import RUN, launch

    if waves and areas:
        raise InputError("Choose --waves or --areas: they are two demos.")
    if (waves or areas) and folder == _DEMO_FOLDER:
        folder = folder / ("waves" if waves else "areas")  # so that the plain demo's files are left alone
    terminal.say(f"Writing a generated survey and panel to {folder}")
    if waves:
        truth = write_waves_demo(folder)
    elif areas:
        truth = write_areas_demo(folder)
    else:
        truth = write_demo(folder)

    folder = folder.absolute()
    new_run = _open_run(launch(RUN, study=str(folder / "study.toml"), archive=str(folder / "archive")))
    if areas:
        _print_errors_by_grouping(new_run, truth)
    else:
        _print_against_truth(new_run, truth, survey_heading="last survey" if waves else "survey")
    _print_location(new_run)


def _print_errors_by_grouping(run: Run, truth: pd.DataFrame) -> None:
    """Print how far the survey alone, the weighted panel alone and the multilevel model are from the truth."""
    by_estimator = run.table("estimates").pivot(index=["outcome", "domain"], columns="estimator", values="estimate")
    table = run.table("headline").merge(truth).merge(by_estimator[["Hajek", "PL2"]].reset_index())

    rows = []
    for grouping, cells in table.groupby("grouping", sort=False):
        errors = []
        for column in ("Hajek", "PL2", "estimate"):
            squared_errors = (cells[column] - cells["truth"]).dropna() ** 2
            errors.append(f"{100 * squared_errors.mean() ** 0.5:.1f} in {len(squared_errors)}")
        is_covered = cells["truth"].between(cells["ci_low"], cells["ci_high"])
        is_shown = cells["reliability"] == "show"
        rows.append([str(grouping), *errors, f"{is_covered.sum()} of {len(cells)}", str(is_shown.sum())])
    print_rows(["grouping", "survey", "weighted panel", "multilevel", "intervals with the truth", "show"], rows)
    print("Each error is a root mean square, in points, over the domains in which that estimator has a figure.")


def _print_against_truth(run: Run, truth: pd.DataFrame, survey_heading: str) -> None:
    """Print the truth beside the survey alone (Hajek), the weighted panel alone (PL2), and the headline."""
    from surveyblend.outputs.text import interval

    by_estimator = run.table("estimates").pivot(index=["outcome", "domain"], columns="estimator", values="estimate")
    single_samples = by_estimator[["Hajek", "PL2"]].reset_index()
    table = run.table("headline").merge(truth).merge(single_samples)
    table["Hajek"] = table["Hajek"].ffill()  # a month without a survey shows the last one
    heading_by_column = {"Hajek": survey_heading, "PL2": "weighted panel", "estimate": "anchored"}

    rows = []
    for row in table.to_dict("records"):
        percentages = [f"{row[column]:.1%}" for column in ("truth", *heading_by_column)]
        limits = interval(row["ci_low"], row["ci_high"], row["family"], _DEMO_PRECISION)
        rows.append([row["outcome"], row["domain"], *percentages, limits, row["reliability"]])
    print_rows(["outcome", "domain", "truth", *heading_by_column.values(), "95% interval", "reliability"], rows)

    errors = []
    for column, heading in heading_by_column.items():
        mean_squared_error = ((table[column] - table["truth"]) ** 2).mean()
        errors.append(f"{heading} {100 * mean_squared_error**0.5:.1f}")
    print(f"Root mean squared error, in points: {', '.join(errors)}")


def run(
    study: StudyArgument,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
    skip_unchanged: Annotated[
        bool, typer.Option("--skip-unchanged", help="Archive nothing if nothing changed.")
    ] = False,
    workers: WorkersOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Run the flow on a study, and archive the results."""
    _require_valid_study(study)

    from surveyblend.flows.launch import RUN, launch

    folder = launch(
        RUN,
        study=str(study.absolute()),
        archive=str(locate(archive).absolute()),
        skip_unchanged=skip_unchanged,
        workers=workers,
        scheduler=scheduler,
    )
    new_run = _open_run(folder)
    _print_summary(new_run)
    _print_location(new_run)


def rerun(
    run: RunArgument,
    domain: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="A domain to estimate again; may be repeated.")
    ] = None,
    fallbacks: Annotated[bool, typer.Option("--fallbacks", help="Every domain in which a cell fell back.")] = False,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study, with changed models or solver.")
    ] = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
    wave: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Every domain of a wave; may be repeated.")
    ] = None,
) -> None:
    """Write a new run in which only some domains are estimated again."""
    from surveyblend.reruns.plan import plan_rerun

    parent = find_run(run, archive)
    # The flow makes its own plan. This one only refuses a bad request before a server is started.
    plan_rerun(parent, domain or [], fallbacks, study, wave or [])

    from surveyblend.flows.launch import RERUN, launch

    folder = launch(
        RERUN,
        run=str(parent.folder),
        archive=str(parent.archive.folder),
        domains=domain,
        fallbacks=fallbacks,
        study=str(study.absolute()) if study else None,
        waves=wave,
    )
    child = _open_run(folder)
    _print_summary(child)
    _say_what_moved(parent, child)
    _print_location(child)


def _say_what_moved(parent: Run, child: Run) -> None:
    from surveyblend.outputs.audit.changes import moved_rows

    domains = counted(len(child.manifest["rerun_domains"]), "domain")
    moved_count = len(moved_rows(parent.table("headline"), child.table("headline"), CELL))
    advice = "`surveyblend diff` shows how." if moved_count else "To try other models, give --study."
    terminal.say(f"{domains} estimated again, and {counted(moved_count, 'headline')} moved. {advice}")


def serve(
    study: StudyArgument,
    cron: Annotated[str, typer.Option(metavar="EXPR", help='When to run, such as "0 6 * * 1" for Mondays at 06:00.')],
    timezone: Annotated[str, typer.Option(help="The time zone of the schedule.")] = "UTC",
    archive: ArchiveOption = DEFAULT_ARCHIVE,
    host: Annotated[str | None, typer.Option(help="Where the UI listens, with no login.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="The UI's port.  [default: 4200]")] = None,
) -> None:
    """Run a study on a schedule, with the Prefect UI."""
    _require_valid_study(study)

    from surveyblend.flows.serve import serve as serve_study

    serve_study(study.absolute(), str(locate(archive).absolute()), cron, timezone, host, port)


def _require_valid_study(study: Path) -> None:
    """Refuse a study file with a slip in it at once, so that the user need not wait for a server to start."""
    from surveyblend.inputs.study.loading import load_study

    load_study(study)


def _open_run(folder: str) -> Run:
    # This imports pandas. It comes after the flow, so that pandas is loaded while the server starts, and not before.
    from surveyblend.outputs.archive import Run

    return Run(locate(folder))


def _print_summary(run: Run) -> None:
    """Print the run's new headlines if they are few, and count the cells that need a second look."""
    from surveyblend.outputs.report.summary import summarise

    tables = {name: run.table(name) for name in ("headline", "cells", "fits")}
    new_headlines = tables["headline"]
    rerun_domains = run.manifest["rerun_domains"]
    if rerun_domains:
        new_headlines = new_headlines[new_headlines["domain"].isin(rerun_domains)]
    if len(new_headlines) <= _MOST_PRINTED_HEADLINES:
        print_table(new_headlines.drop(columns="reason"), Format.table)

    summary = summarise(tables, run.manifest["study"]["inference"])
    count_by_phrase = {
        "fell back": summary.fallbacks,
        "unavailable": summary.unavailable,
        "not tested for bias, with intervals for sampling error alone": summary.untested,
    }
    counts = [f"{count:,} {phrase}" for phrase, count in count_by_phrase.items() if count]
    message = f"{counted(summary.cells, 'cell')}: {', '.join(counts) or 'none fell back'}."
    if summary.fallbacks or summary.unavailable:
        message += f" `surveyblend show {run.id}` gives the reasons."
    terminal.say(message)


def _print_location(run: Run) -> None:
    terminal.say(f"Report: {run.folder / 'report.html'}")
    print(run.folder)
