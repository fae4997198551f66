"""Commands that read the archive, or release what is in it. None needs Prefect."""

from __future__ import annotations

from pathlib import Path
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
)
from surveyblend.errors import InputError, SurveyblendError, counted, printable

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run


def _find(reference: str, archive: Path) -> Run:
    from surveyblend.outputs.archive import Archive

    return Archive(archive).find(reference)


def _wants_json(form: Format, json: bool) -> bool:
    if form == Format.csv:
        raise InputError("This is no single table, so --format csv does not apply. Use json.")
    return json or form == Format.json


def runs(archive: ArchiveOption = ARCHIVE, form: FormatOption = Format.table) -> None:
    """List the archived runs, oldest first."""
    import pandas as pd

    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit.releases import release_status, releases

    known, rows = releases(Archive(archive)), []
    for run in Archive(archive).runs():
        try:
            manifest = run.manifest
            about = [manifest["study"]["name"], manifest["created"], manifest["created_by"], manifest["parent"] or ""]
        except (SurveyblendError, LookupError):
            about = ["(cannot be read)", "", "", ""]
        rows.append([run.folder.name, *about, release_status(run.folder.name, known)])
    headings = ["run", "study", "created", "by", "parent", "release"]
    if form != Format.table:
        terminal.print_table(pd.DataFrame(rows, columns=headings), form)
    elif rows:
        terminal.print_rows(headings, rows)
    else:
        terminal.say(f"{archive} holds no runs. Name another archive with --archive.")


def show(
    run: RunArgument,
    table: TableOption = TableName.headline,
    form: FormatOption = Format.table,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Print a table of an archived run."""
    terminal.print_table(_find(run, archive).table(table), form)


def diff(
    before: RunArgument,
    after: RunArgument,
    form: FormatOption = Format.table,
    json: JsonOption = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Show which numbers moved between two runs, and whether data, settings or code changed."""
    from surveyblend.outputs.audit.changes import compare_runs
    from surveyblend.outputs.text import display, to_json

    changes = compare_runs(_find(before, archive), _find(after, archive))
    if _wants_json(form, json):
        print(to_json(changes), end="")
        return
    for kind in ("data", "settings", "code"):
        print(f"{kind.capitalize()}: {'changed' if changes[kind] else 'the same'}")
        for each in changes[kind]:
            print(printable(f"  {each['key']}: {each['before']} -> {each['after']}"))
    moved = [counted(len(changes["headline"]), "headline"), counted(changes["estimates_moved"], "estimate")]
    moved += [counted(count, name) for name in ("difference", "total") if (count := changes[f"{name}s_moved"])]
    print(f"Moved: {', '.join(moved)}")
    rows = []
    for row in changes["headline"]:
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
    outcome: Annotated[str, typer.Option(metavar="NAME")],
    domain: Annotated[str, typer.Option(metavar="LABEL")] = "all",
    form: FormatOption = Format.table,
    json: JsonOption = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Trace one number back to its inputs."""
    from surveyblend.outputs.audit.explain import in_words
    from surveyblend.outputs.audit.lineage import trace
    from surveyblend.outputs.text import to_json

    lineage = trace(_find(run, archive), outcome, domain)
    print(to_json(lineage).rstrip() if _wants_json(form, json) else printable(in_words(lineage)))


def verify(
    run: RunArgument,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Also make the numbers again from the inputs.")
    ] = False,
    digest: Annotated[str | None, typer.Option(help="The digest that publish printed, as cited.")] = None,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Find any changed, missing or added file of a run."""
    from surveyblend.outputs.audit.integrity import require_intact

    found = _find(run, archive)
    require_intact(found, digest)
    if recompute:
        from surveyblend.recompute import require_reproducible

        require_reproducible(found)
    print(
        f"Run {found.id} is intact{', and its numbers come out the same' if recompute else ''}. Digest {found.digest}"
    )


def publish(run: RunArgument, archive: ArchiveOption = ARCHIVE) -> None:
    """Verify a run, record it as a release, and print the digest to cite."""
    from surveyblend.outputs.audit.integrity import require_intact
    from surveyblend.outputs.audit.releases import record_release

    found = _find(run, archive)
    require_intact(found)
    release = record_release(found)
    earlier = f", and supersedes release {release['supersedes']}" if release["supersedes"] else ""
    terminal.say(f"Run {found.id} of {release['study']} is release {release['number']}{earlier}. Cite this digest:")
    print(found.digest)


def export(
    run: RunArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    excel: Annotated[bool, typer.Option("--excel", help="Also write the tables as a workbook.")] = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Write a run's tables, report and provenance, with no microdata."""
    from surveyblend.outputs.audit.export import export as write

    write(_find(run, archive), folder, excel)
    print(printable(folder))
