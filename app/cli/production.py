"""Commands that run the flows: demo, run, rerun and serve."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.audits import find_run
from surveyblend.cli.terminal import ARCHIVE, ArchiveOption, RunArgument, SchedulerOption, StudyArgument, WorkersOption
from surveyblend.errors import counted
from surveyblend.locations import Location, locate

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run

_SHORT_TABLE = 40
_VALIDATION = "surveyblend.expectations.suites"


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")] = Path("surveyblend-demo"),
    waves: Annotated[bool, typer.Option("--waves", help="A year of monthly deliveries beside one survey.")] = False,
) -> None:
    """Write a generated health study, and run the whole flow on it."""
    from surveyblend.demo import write_demo, write_waves_demo
    from surveyblend.flows.launch import launch
    from surveyblend.outputs.archive import Run
    from surveyblend.outputs.text import interval

    terminal.say(f"Writing a generated survey and panel to {folder}")
    folder = folder / "waves" if waves and folder == Path("surveyblend-demo") else folder  # beside the plain demo
    truth, folder = (write_waves_demo if waves else write_demo)(folder), folder.absolute()
    done = Run(
        Path(launch("run", "run_study", _VALIDATION, study=str(folder / "study.toml"), archive=str(folder / "archive")))
    )
    others = done.table("estimates").pivot(index=["outcome", "domain"], columns="estimator", values="estimate")
    table = done.table("headline").merge(truth).merge(others[["Hajek", "PL2"]].reset_index())
    table["Hajek"] = table["Hajek"].ffill()  # in a month without one, the last survey
    rows = [
        [
            *(row.outcome, row.domain, *(f"{each:.1%}" for each in (row.truth, row.Hajek, row.PL2, row.estimate))),
            *(interval(row.ci_low, row.ci_high, row.family, 0.01), row.reliability),
        ]
        for row in table.itertuples()
    ]
    sources = {"Hajek": "last survey" if waves else "survey", "PL2": "weighted panel", "estimate": "anchored"}
    terminal.print_rows(["outcome", "domain", "truth", *sources.values(), "95% interval", "reliability"], rows)
    errors = (f"{name} {100 * ((table[key] - table['truth']) ** 2).mean() ** 0.5:.1f}" for key, name in sources.items())
    print(f"Root mean squared error, in points: {', '.join(errors)}")
    _finish(done.folder)


def run(
    study: StudyArgument,
    archive: ArchiveOption = ARCHIVE,
    skip_unchanged: Annotated[
        bool, typer.Option("--skip-unchanged", help="Archive nothing if nothing changed.")
    ] = False,
    workers: WorkersOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Run the flow on a study, and archive the results."""
    _require_readable(study)

    from surveyblend.flows.launch import launch

    paths = {"study": str(study.absolute()), "archive": str(locate(archive).absolute())}
    folder = launch(
        "run", "run_study", _VALIDATION, **paths, skip_unchanged=skip_unchanged, workers=workers, scheduler=scheduler
    )

    from surveyblend.outputs.archive import Run  # only now, so that pandas loads while the server starts

    _summarise(Run(locate(folder)))
    _finish(locate(folder))


def rerun(
    run: RunArgument,
    domain: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="A domain to estimate again; may be repeated.")
    ] = None,
    fallbacks: Annotated[bool, typer.Option("--fallbacks", help="Every domain in which a cell fell back.")] = False,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study, with changed models or solver.")
    ] = None,
    archive: ArchiveOption = ARCHIVE,
    wave: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Every domain of a wave; may be repeated.")
    ] = None,
) -> None:
    """Write a new run in which only some domains are estimated again."""
    from surveyblend.outputs.archive import Run
    from surveyblend.outputs.audit.changes import moved_rows
    from surveyblend.outputs.tables.estimates import CELL
    from surveyblend.reruns.plan import plan_rerun

    parent = find_run(run, archive)
    plan_rerun(parent, domain or [], fallbacks, study, wave or [])  # refuses before a server is started

    from surveyblend.flows.launch import launch

    paths = {"run": str(parent.folder), "archive": str(parent.archive.folder), "study": study and str(study.absolute())}
    child = Run(
        locate(launch("rerun", "rerun_domains", _VALIDATION, **paths, domains=domain, fallbacks=fallbacks, waves=wave))
    )
    _summarise(child)
    again = child.manifest["rerun_domains"]
    moved = len(moved_rows(parent.table("headline"), child.table("headline"), CELL))
    advice = "`surveyblend diff` shows how." if moved else "To try other models, give --study."
    terminal.say(f"{counted(len(again), 'domain')} estimated again, and {counted(moved, 'headline')} moved. {advice}")
    _finish(child.folder)


def serve(
    study: StudyArgument,
    cron: Annotated[str, typer.Option(metavar="EXPR", help='When to run, such as "0 6 * * 1" for Mondays at 06:00.')],
    timezone: Annotated[str, typer.Option(help="The time zone of the schedule.")] = "UTC",
    archive: ArchiveOption = ARCHIVE,
    host: Annotated[str | None, typer.Option(help="Where the UI listens, with no login.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="The UI's port.  [default: 4200]")] = None,
) -> None:
    """Run a study on a schedule, with the Prefect UI."""
    _require_readable(study)

    from surveyblend.flows.serve import serve as serve_study

    serve_study(study.absolute(), str(locate(archive).absolute()), cron, timezone, host, port)


def _require_readable(study: Path) -> None:
    """A slip in the study file should not wait for a server to start."""
    from surveyblend.inputs.study.loading import load_study

    load_study(study)


def _summarise(run: Run) -> None:
    from surveyblend.outputs.report.summary import summarise

    tables, again = {name: run.table(name) for name in ("headline", "cells", "fits")}, run.manifest["rerun_domains"]
    shown = tables["headline"][tables["headline"]["domain"].isin(again)] if again else tables["headline"]
    if len(shown) <= _SHORT_TABLE:
        terminal.print_table(shown.drop(columns="reason"), terminal.Format.table)
    summary = summarise(tables, run.manifest["study"]["inference"])
    counts = {
        "fell back": summary.fallbacks,
        "unavailable": summary.unavailable,
        "not tested for bias, with intervals for sampling error alone": summary.untested,
    }
    told = ", ".join(f"{count:,} {words}" for words, count in counts.items() if count) or "none fell back"
    reasons = f" `surveyblend show {run.id}` gives the reasons." if summary.fallbacks or summary.unavailable else ""
    terminal.say(f"{counted(summary.cells, 'cell')}: {told}.{reasons}")


def _finish(folder: Location) -> None:
    terminal.say(f"Report: {folder / 'report.html'}")
    print(folder)
