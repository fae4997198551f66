"""Commands that vouch for a run or hand it on: verify, publish and export. None needs Prefect."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.audits import find_run
from surveyblend.cli.terminal import (
    ARCHIVE,
    ArchiveOption,
    RunArgument,
)
from surveyblend.errors import Finding, InputError, first_few, printable


def verify(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="A run's folder, id or digest, or latest.")] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Also make the numbers again from the inputs.")
    ] = False,
    digest: Annotated[str | None, typer.Option(help="The digest that publish printed, as cited.")] = None,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Find any changed, missing or added file of a run."""
    from surveyblend.outputs.audit.erasures import erased_inputs, in_words
    from surveyblend.outputs.audit.integrity import require_intact
    from surveyblend.outputs.audit.releases import gaps, release_status, releases
    from surveyblend.outputs.digests import cited_digest

    cited = None if digest is None else cited_digest(digest)
    if digest is not None and cited is None:
        raise InputError("--digest takes a whole digest: sha256: and 64 hexadecimal digits.")
    if (reference := run or cited) is None:
        raise InputError("Name a run, or give its --digest.")
    found = find_run(reference, archive)
    require_intact(found, cited)
    if recompute:
        from surveyblend.reruns.recompute import require_reproducible

        require_reproducible(found)
    erased = erased_inputs(found)
    state = ", inputs erased" * bool(erased) + ", and its numbers come out the same" * recompute
    print(f"Run {found.id} is intact{state}. Digest {found.digest}")
    for entry in found.manifest["inputs"].values():
        if entry["sha256"] in erased:
            terminal.say(f"{entry['name']} was {in_words(erased[entry['sha256']])}.")
    known = releases(found.archive)
    status = release_status(found, known) or "not published"
    terminal.say(f"It is {status}." + (" Its digest is the one cited." if cited else ""))
    terminal.tell(gaps(known))
    if absent := [each for each in list(found.history())[1:] if not (found.archive.folder / each).is_dir()]:
        terminal.say(f"It descends from {first_few(absent)}, which this archive lacks. It is whole without that.")


def publish(
    run: RunArgument,
    archive: ArchiveOption = ARCHIVE,
    acknowledge: Annotated[
        str | None, typer.Option(metavar="REASON", help="Why the run's alerts are no fault. It is recorded.")
    ] = None,
) -> None:
    """Record a verified run as a release, and print its digest."""
    from surveyblend.outputs.audit.integrity import require_intact
    from surveyblend.outputs.audit.releases import record_release, releases

    found = find_run(run, archive)
    require_intact(found)
    before = {each["number"] for each in releases(found.archive)}
    release = record_release(found, acknowledge)
    alerts = found.manifest.get("monitoring", {}).get("alerts", [])
    if not release.get("acknowledged"):
        terminal.tell(Finding("warning", alert) for alert in alerts)
    if acknowledge is not None and not alerts:
        terminal.say("The run has no alerts, so there is nothing to acknowledge.")
    verb = "was already" if release["number"] in before else "is"
    earlier = f", and supersedes release {release['supersedes']}" if release["supersedes"] else ""
    terminal.say(f"Run {found.id} of {release['study']} {verb} release {release['number']}{earlier}. Cite this digest:")
    print(found.digest)


def export(
    run: RunArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    excel: Annotated[bool, typer.Option("--excel", help="Also write the tables as a workbook.")] = False,
    archive: ArchiveOption = ARCHIVE,
) -> None:
    """Write a run's tables, report and provenance, with no microdata."""
    from surveyblend.outputs.audit.export import export as write
    from surveyblend.outputs.audit.releases import is_held, releases

    if folder.parts[:1] == ("s3:",):
        raise InputError("An export goes to a folder on this machine.")
    write(found := find_run(run, archive), folder, excel)
    if is_held(found, releases(found.archive)):
        terminal.say(
            f"warning: run {found.id} is held for its alerts. Do not hand these files on until it is published."
        )
    print(printable(folder))
