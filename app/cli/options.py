"""The arguments and options that several commands share, and the lookup of the run that RUN names."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.errors import SurveyblendError
from surveyblend.locations import locate
from surveyblend.outputs.tables.declarations import HEADLINE, result_tables

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run

DEFAULT_ARCHIVE = "archive"
_RUN_HELP = "A run's folder, id or digest, or latest."


class Format(StrEnum):
    """The choices of --format: `table` is for people, and the others are for programs."""

    table = "table"
    csv = "csv"
    json = "json"


# The choices of --table. Typer needs them as an enum, whose members mypy can check only if they are written out.
TableName = StrEnum("TableName", [table.name for table in result_tables()])  # type: ignore[misc]
DEFAULT_TABLE = TableName(HEADLINE.name)

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help=_RUN_HELP)]
OptionalRunArgument = Annotated[str | None, typer.Argument(metavar="RUN", help=_RUN_HELP)]
ArchiveOption = Annotated[
    str, typer.Option(metavar="DIR", envvar="SURVEYBLEND_ARCHIVE", help="The archive: a folder, or s3://BUCKET/KEY.")
]
TableOption = Annotated[TableName, typer.Option(help="Which table to print.")]
FormatOption = Annotated[Format, typer.Option("--format", help="CSV and JSON carry full precision.")]
WordsOrJsonOption = Annotated[Format, typer.Option("--format", metavar="<table|json>", help="Words, or JSON.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON; the same as --format json.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**40)]
WorkersOption = Annotated[int, typer.Option(min=1, max=256, help="Local processes to work in.")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on.")]


def find_run(reference: str, archive: str) -> Run:
    """Return the run that `reference` names: by its folder, its id or the start of that, its digest, or "latest".

    If the run cannot be found but was once published, the error says what became of that release.
    """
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
