"""Commands that read the archive: runs, show, diff and explain. None needs Prefect.

A release is a run that has been published. A run is held if its monitoring alerts must be acknowledged before it can
be published. A headline is the one estimate that a run reports for an outcome in a domain.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveyblend.cli import terminal
from surveyblend.cli.options import (
    DEFAULT_ARCHIVE,
    DEFAULT_TABLE,
    ArchiveOption,
    Format,
    FormatOption,
    JsonOption,
    RunArgument,
    TableOption,
    WordsOrJsonOption,
    find_run,
)
from surveyblend.cli.tables import print_rows, print_table
from surveyblend.errors import Finding, InputError, SurveyblendError, counted, first_few, printable
from surveyblend.locations import locate
from surveyblend.outputs.tables.declarations import ESTIMATES, result_tables

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run
    from surveyblend.outputs.audit.releases import Release

_RUN_HEADINGS = ["run", "study", "created", "by", "parent", "release"]
_MOVED_HEADINGS = ["outcome", "domain", "before", "after", "change", "se before", "se after", "estimator"]
_MOST_NAMED_WAVES = 12


def runs(archive: ArchiveOption = DEFAULT_ARCHIVE, form: FormatOption = Format.table) -> None:
    """List the archived runs, oldest first."""
    import pandas as pd

    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit.releases import gaps, loss, releases

    store = Archive(locate(archive))
    all_releases = releases(store)
    rows = [_run_row(run, all_releases) for run in store.runs()]
    if form != Format.table:
        print_table(pd.DataFrame(rows, columns=_RUN_HEADINGS), form)
    elif rows:
        print_rows(_RUN_HEADINGS, rows)
    else:
        terminal.say(store.why_empty)

    terminal.tell(gaps(all_releases))
    losses = [loss(store, release) for release in all_releases]  # an empty text for a release that is intact
    terminal.tell(Finding("warning", message, code="released_run_damaged") for message in losses if message)


def _run_row(run: Run, all_releases: list[Release]) -> list[str]:
    """Return a run's cells under `_RUN_HEADINGS`. A run whose manifest cannot be read is listed too."""
    from surveyblend.outputs.audit.releases import is_held, release_status

    status = release_status(run, all_releases)
    try:
        if not status and is_held(run, all_releases):
            status = "held"
        manifest = run.manifest
        details = [manifest["study"]["name"], manifest["created"], manifest["created_by"], manifest["parent"] or ""]
    except (SurveyblendError, LookupError, PermissionError):
        details = ["(cannot be read)", "", "", ""]
    return [run.folder.name, *details, status]


def show(
    run: RunArgument,
    table: TableOption = DEFAULT_TABLE,
    form: FormatOption = Format.table,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Print a table of an archived run."""
    print_table(find_run(run, archive).table(table), form)


def diff(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="The earlier run: its folder, id or digest.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="The later one, or latest.")],
    form: WordsOrJsonOption = Format.table,
    json: JsonOption = False,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Show which numbers moved between two runs, and what changed."""
    from surveyblend.outputs.audit.changes import compare_runs
    from surveyblend.outputs.text import to_json

    changes = compare_runs(find_run(before, archive), find_run(after, archive))
    if _wants_json(form, json):
        print(to_json(changes), end="")
        return
    _print_causes(changes)
    _print_counts_moved(changes)
    _print_moved_headlines(changes)


def _print_causes(changes: Mapping[str, Any]) -> None:
    """Print whether the data, the settings and the code changed, with a line for each change."""
    for kind in ("data", "settings", "code"):
        print(f"{kind.capitalize()}: {'changed' if changes[kind] else 'the same'}")
        for change in changes[kind]:
            files = f" ({' -> '.join(change['files'])})" if "files" in change else ""
            scope = f" (in {first_few(change['domains'])})" if change.get("domains") else ""
            print(printable(f"  {change['key']}{files}: {change['before']} -> {change['after']}{scope}"))


def _print_counts_moved(changes: Mapping[str, Any]) -> None:
    """Print how many rows moved in each table. The headlines and the estimates are counted even if none did."""
    counts = [counted(len(changes["headline"]), "headline")]
    for table in result_tables():
        if table.counted_by_diff:
            moved_count = changes[f"{table.name}_moved"]
            if moved_count or table is ESTIMATES:
                counts.append(counted(moved_count, table.name.removesuffix("s")))
    print(f"Moved: {', '.join(counts)}")


def _print_moved_headlines(changes: Mapping[str, Any]) -> None:
    """Print a row for each headline that moved. Waves that only the later run has are named, and get no rows."""
    new_waves = changes["waves_added"]
    # In a study with waves, a domain's label starts with its wave: "month=2026-03 & sex=Male".
    revised = [row for row in changes["headline"] if row["domain"].partition(" & ")[0] not in new_waves]
    if new_waves:
        named_waves = first_few(new_waves, _MOST_NAMED_WAVES)
        print(printable(f"New: {named_waves}. Revised in earlier waves: {counted(len(revised), 'headline')}"))
    if revised:
        print_rows(_MOVED_HEADINGS, [_moved_row(row) for row in revised])


def _moved_row(row: Mapping[str, Any]) -> list[str]:
    """Return a moved headline's cells under `_MOVED_HEADINGS`."""
    from surveyblend.outputs.text import display

    # The estimates get as many digits as it takes to show the change, however small that is.
    precision = abs(row["change"] or 0) or row["se_after"]
    estimates = [
        display(row[name], row["family"], precision) for name in ("estimate_before", "estimate_after", "change")
    ]
    standard_errors = [display(row[name], row["family"], row[name]) for name in ("se_before", "se_after")]

    estimator_before = row["estimator_before"] or "none"
    estimator_after = row["estimator_after"] or "none"
    estimator = estimator_after if estimator_before == estimator_after else f"{estimator_before} -> {estimator_after}"
    return [row["outcome"], row["domain"], *estimates, *standard_errors, estimator]


def explain(
    run: RunArgument,
    outcome: Annotated[str, typer.Option(metavar="NAME", help="As the headline table names it.")],
    domain: Annotated[str, typer.Option(metavar="LABEL", help="Such as sex=Female.")] = "all",
    form: WordsOrJsonOption = Format.table,
    json: JsonOption = False,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Trace one number back to its inputs."""
    from surveyblend.outputs.audit.explain import in_words
    from surveyblend.outputs.audit.lineage import trace
    from surveyblend.outputs.text import to_json

    lineage = trace(find_run(run, archive), outcome, domain)
    if _wants_json(form, json):
        print(to_json(lineage).rstrip())
    else:
        print(printable(in_words(lineage)))


def _wants_json(form: Format, json_flag: bool) -> bool:
    """Return whether either option asks for JSON, in a command that cannot print CSV."""
    if form == Format.csv:
        raise InputError("This is no single table, so --format csv does not apply. Use json.")
    return json_flag or form == Format.json
