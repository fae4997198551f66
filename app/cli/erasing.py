"""The command that deletes stored microdata."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.audits import find_run
from surveyblend.cli.terminal import ARCHIVE, ArchiveOption
from surveyblend.errors import InputError, SurveyblendError, counted, first_few
from surveyblend.locations import locate

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit.erasures import Stored

_AGE = re.compile(r"(\d{1,4}) ?(d|days?|w|weeks?|m|months?|y|years?)")
_DAYS = {"d": 1, "w": 7, "m": 365.25 / 12, "y": 365.25}


def erase(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="A run's folder, id or digest, or latest.")] = None,
    older_than: Annotated[
        str | None, typer.Option(metavar="AGE", help="Every input that no run has used for 90d, 18m or 5y.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Recorded with the erasure.")] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would be erased.")] = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Delete stored input files for good. The runs' results stay, and still verify."""
    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit import erasures
    from surveyblend.outputs.storage import storage_of

    if (run is None) == (older_than is None):
        raise InputError("Name a run, or give --older-than, but not both.")
    found = None if run is None else find_run(run, archive)
    store = found.archive if found else Archive(locate(archive))
    if not store.runs():
        raise InputError(store.why_empty)
    store.require_writable("inputs", "erasures")
    with storage_of(store.folder).alone():
        unread = sorted(
            {each.folder.name for each in store.runs()} - {each.folder.name for each in store.readable_runs()}
        )
        if found:
            chosen = [each for each in erasures.stored_inputs(store) if found.id in each.runs]
        elif unread:
            raise SurveyblendError(f"{first_few(unread)} cannot be read, and may need an old input. Erase run by run.")
        else:
            chosen = _older(store, _cutoff(older_than or ""))
        if chosen and not dry_run:
            erasures.erase(store, chosen, reason)
    if not chosen:
        terminal.say("There is no stored input to erase.")
        return
    if unread:
        terminal.say(f"warning: {first_few(unread)} cannot be read, and may share these inputs.")
    terminal.print_rows(["input", "sha256", "runs"], ([each.name, each.digest, " ".join(each.runs)] for each in chosen))
    terminal.say(f"{'Would erase' if dry_run else 'Erased'} {counted(len(chosen), 'input')}.")
    if found and (others := sorted({name for each in chosen for name in each.runs} - {found.id})):
        terminal.say(f"They are shared by {counted(len(others), 'other run')}: {first_few(others, 10)}.")


def _older(archive: Archive, cutoff: datetime) -> list[Stored]:
    from surveyblend.outputs.audit.erasures import stored_inputs
    from surveyblend.outputs.storage import storage_of

    in_use, chosen = storage_of(archive.folder).inputs_in_use(), []
    for each in stored_inputs(archive):
        if each.last_used <= cutoff and each.digest not in in_use:
            chosen.append(each)
        elif each.last_used > cutoff and each.runs and each.runs[0] < f"{cutoff:%Y%m%dT%H%M%S}":
            terminal.say(f"{each.name} stays: the younger run {each.runs[-1]} uses it too.")
    return chosen


def _cutoff(age: str) -> datetime:
    if not (match := _AGE.fullmatch(age.strip().lower())):
        raise InputError("--older-than takes a number of days, weeks, months or years, such as 90d, 6w, 18m or 5y.")
    return datetime.now(UTC) - timedelta(days=min(int(match[1]) * _DAYS[match[2][0]], 365 * 500))
