"""The command that deletes stored microdata. outputs/audit/erasures.py chooses the files and deletes them.

An archive stores each input file once, so erasing one run's inputs also takes them from the runs that share them.
"""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.options import DEFAULT_ARCHIVE, ArchiveOption, OptionalRunArgument, find_run
from surveyblend.cli.tables import print_rows
from surveyblend.errors import InputError, counted, first_few
from surveyblend.locations import locate

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run
    from surveyblend.outputs.audit.erasures import Selection

_AGE = re.compile(r"(?P<count>\d{1,4}) ?(?P<unit>d|days?|w|weeks?|m|months?|y|years?)")
_DAYS_BY_INITIAL = {"d": 1, "w": 7, "m": 365.25 / 12, "y": 365.25}
_MOST_DAYS = 365 * 500  # so that the cutoff is still a valid date
_MOST_NAMED_RUNS = 10


def erase(
    run: OptionalRunArgument = None,
    older_than: Annotated[
        str | None, typer.Option(metavar="AGE", help="Every input that no run has used for 90d, 18m or 5y.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Recorded with the erasure.")] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would be erased.")] = False,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Delete stored input files for good. The runs' results stay, and still verify."""
    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit import erasures

    if (run is None) == (older_than is None):
        raise InputError("Name a run, or give --older-than, but not both.")
    named_run = None if run is None else find_run(run, archive)
    store = named_run.archive if named_run else Archive(locate(archive))

    with erasures.sole_writer(store):
        if named_run:
            selection = erasures.inputs_of_run(named_run)
        else:
            selection = erasures.inputs_unused_since(store, _cutoff(older_than or ""))
        if selection.inputs and not dry_run:
            erasures.erase(store, selection, reason)

    _report(selection, dry_run)
    if named_run:
        _name_other_runs_affected(selection, named_run)


def _cutoff(age: str) -> datetime:
    """Return the moment that lies an age such as "90d" or "5 years" in the past."""
    match = _AGE.fullmatch(age.strip().lower())
    if not match:
        raise InputError("--older-than takes a number of days, weeks, months or years, such as 90d, 6w, 18m or 5y.")
    days = int(match["count"]) * _DAYS_BY_INITIAL[match["unit"][0]]
    return datetime.now(UTC) - timedelta(days=min(days, _MOST_DAYS))


def _report(selection: Selection, dry_run: bool) -> None:
    """Say which inputs were spared, and list those that were erased, or would be."""
    for spared in selection.spared:
        terminal.say(f"{spared.name} stays: the younger run {spared.run_ids[-1]} uses it too.")
    if not selection.inputs:
        terminal.say("There is no stored input to erase.")
        return

    if selection.unreadable_runs:
        terminal.say(f"warning: {first_few(selection.unreadable_runs)} cannot be read, and may share these inputs.")
    rows = [[stored.name, stored.digest, " ".join(stored.run_ids)] for stored in selection.inputs]
    print_rows(["input", "sha256", "runs"], rows)
    verb = "Would erase" if dry_run else "Erased"
    terminal.say(f"{verb} {counted(len(selection.inputs), 'input')}.")


def _name_other_runs_affected(selection: Selection, named_run: Run) -> None:
    run_ids = {run_id for stored in selection.inputs for run_id in stored.run_ids}
    other_ids = sorted(run_id for run_id in run_ids if run_id != named_run.id)
    if other_ids:
        named_others = first_few(other_ids, _MOST_NAMED_RUNS)
        terminal.say(f"They are shared by {counted(len(other_ids), 'other run')}: {named_others}.")
