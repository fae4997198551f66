"""Commands that read the archive: runs, show, diff and explain. None needs Prefect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.terminal import (
    ARCHIVE,
    ArchiveOption,
    Format,
    FormatOption,
    JsonOption,
    RunArgument,
    TableName,
    TableOption,
    WordsOrJsonOption,
)
from surveyblend.errors import Finding, InputError, SurveyblendError, counted, first_few, printable
from surveyblend.locations import locate

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run


def find_run(reference: str, archive: str) -> Run:
    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit.releases import loss, releases
    from surveyblend.outputs.digests import cited_digest

    store = Archive(locate(archive))
    try:
        return store.find(reference)
    except SurveyblendError:
        for release in releases(store):
            if release["digest"] == cited_digest(reference) or release["run_id"] == reference:
                raise SurveyblendError(loss(store, release)) from None
        raise


def _wants_json(form: Format, json: bool) -> bool:
    if form == Format.csv:
        raise InputError("This is no single table, so --format csv does not apply. Use json.")
    return json or form == Format.json


def runs(archive: ArchiveOption = ARCHIVE, form: FormatOption = Format.table) -> None:
    """List the archived runs, oldest first."""
    import pandas as pd

    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit.releases import gaps, is_held, loss, release_status, releases

    store = Archive(locate(archive))
    known, rows = releases(store), []
    for run in store.runs():
        status = release_status(run, known)
        try:
            manifest, status = run.manifest, status or "held" * is_held(run, known)
            about = [manifest["study"]["name"], manifest["created"], manifest["created_by"], manifest["parent"] or ""]
        except (SurveyblendError, LookupError, PermissionError):
            about = ["(cannot be read)", "", "", ""]
        rows.append([run.folder.name, *about, status])
    headings = ["run", "study", "created", "by", "parent", "release"]
    if form != Format.table:
        terminal.print_table(pd.DataFrame(rows, columns=headings), form)
    elif rows:
        terminal.print_rows(headings, rows)
    else:
        terminal.say(store.why_empty)
    terminal.tell(gaps(known))
    terminal.tell(Finding("warning", lost) for release in known if (lost := loss(store, release)))


def show(
    run: RunArgument,
    table: TableOption = TableName.headline,
    form: FormatOption = Format.table,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Print a table of an archived run."""
    terminal.print_table(find_run(run, archive).table(table), form)


def diff(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="The earlier run: its folder, id or digest.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="The later one, or latest.")],
    form: WordsOrJsonOption = Format.table,
    json: JsonOption = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Show which numbers moved between two runs, and what changed."""
    from surveyblend.outputs.audit.changes import compare_runs
    from surveyblend.outputs.text import display, to_json

    changes = compare_runs(find_run(before, archive), find_run(after, archive))
    if _wants_json(form, json):
        print(to_json(changes), end="")
        return
    for kind in ("data", "settings", "code"):
        print(f"{kind.capitalize()}: {'changed' if changes[kind] else 'the same'}")
        for each in changes[kind]:
            scope = f" (in {first_few(each['domains'])})" if each.get("domains") else ""
            files = f" ({' -> '.join(each['files'])})" if "files" in each else ""
            print(printable(f"  {each['key']}{files}: {each['before']} -> {each['after']}{scope}"))
    moved = [counted(len(changes["headline"]), "headline"), counted(changes["estimates_moved"], "estimate")]
    moved += [counted(count, name) for name in ("difference", "total") if (count := changes[f"{name}s_moved"])]
    print(f"Moved: {', '.join(moved)}")
    rows, added = [], tuple(changes["waves_added"])
    revised = [row for row in changes["headline"] if row["domain"].partition(" & ")[0] not in added]
    if added:
        print(printable(f"New: {first_few(added, 12)}. Revised in earlier waves: {counted(len(revised), 'headline')}"))
    for row in revised:
        scale = abs(row["change"] or 0) or row["se_after"]
        numbers = [display(row[name], row["family"], scale) for name in ("estimate_before", "estimate_after", "change")]
        errors = [display(row[name], row["family"], row[name]) for name in ("se_before", "se_after")]
        estimators = dict.fromkeys(row[name] or "none" for name in ("estimator_before", "estimator_after"))
        rows.append([row["outcome"], row["domain"], *numbers, *errors, " -> ".join(estimators)])
    if rows:
        terminal.print_rows(
            ["outcome", "domain", "before", "after", "change", "se before", "se after", "estimator"], rows
        )


def explain(
    run: RunArgument,
    outcome: Annotated[str, typer.Option(metavar="NAME", help="As the headline table names it.")],
    domain: Annotated[str, typer.Option(metavar="LABEL", help="Such as sex=Female.")] = "all",
    form: WordsOrJsonOption = Format.table,
    json: JsonOption = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Trace one number back to its inputs."""
    from surveyblend.outputs.audit.explain import in_words
    from surveyblend.outputs.audit.lineage import trace
    from surveyblend.outputs.text import to_json

    lineage = trace(find_run(run, archive), outcome, domain)
    print(to_json(lineage).rstrip() if _wants_json(form, json) else printable(in_words(lineage)))
