"""Commands that vouch for a run or hand it on: verify, publish and export. None needs Prefect.

A run's digest is the SHA-256 of its manifest, which holds the hash of every other file. Publishing records a run as
a numbered release. A run is held if its monitoring alerts must be acknowledged before it can be published.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.options import DEFAULT_ARCHIVE, ArchiveOption, OptionalRunArgument, RunArgument, find_run
from surveyblend.errors import Finding, InputError, first_few, printable

if TYPE_CHECKING:
    from surveyblend.outputs.archive import Run


def verify(
    run: OptionalRunArgument = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Also make the numbers again from the inputs.")
    ] = False,
    digest: Annotated[str | None, typer.Option(help="The digest that publish printed, as cited.")] = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Find any changed, missing or added file of a run."""
    from surveyblend.outputs.audit.erasures import in_words
    from surveyblend.outputs.audit.integrity import require_intact

    cited = None if digest is None else _whole_digest(digest)
    reference = run or cited
    if reference is None:
        raise InputError("Name a run, or give its --digest.")

    archived = find_run(reference, archive)
    erasures = require_intact(archived, cited).erasures
    verdict = "intact, inputs erased" if erasures else "intact"
    corrections = []
    if recompute:
        from surveyblend.reruns.recompute import require_reproducible

        corrections = require_reproducible(archived)
        verdict += ", and its numbers come out the same"
        if corrections:
            verdict += ", but for those that a later version corrected"
    print(f"Run {archived.id} is {verdict}. Digest {archived.digest}")
    for correction in corrections:
        print(printable(correction))
    if corrections:
        terminal.say("The archived rows are as they were written. `surveyblend run` makes the corrected ones.")

    for entry in archived.manifest["inputs"].values():
        if entry["sha256"] in erasures:
            terminal.say(f"{entry['name']} was {in_words(erasures[entry['sha256']])}.")
    _say_release_status(archived, digest_was_cited=cited is not None)
    _name_absent_ancestors(archived)


def _whole_digest(text: str) -> str:
    """Return the digest with its prefix "sha256:", or refuse a text that is no whole digest."""
    from surveyblend.outputs.digests import cited_digest

    digest = cited_digest(text)
    if digest is None:
        raise InputError("--digest takes a whole digest: sha256: and 64 hexadecimal digits.")
    return digest


def _say_release_status(run: Run, digest_was_cited: bool) -> None:
    """Say whether the run is published, and warn of any release whose record is missing from the archive."""
    from surveyblend.outputs.audit.releases import gaps, release_status, releases

    all_releases = releases(run.archive)
    message = f"It is {release_status(run, all_releases) or 'not published'}."
    if digest_was_cited:
        message += " Its digest is the one cited."
    terminal.say(message)
    terminal.tell(gaps(all_releases))


def _name_absent_ancestors(run: Run) -> None:
    """Say which of the runs that a rerun descends from are not in its archive."""
    ancestor_ids = [run_id for run_id in run.history() if run_id != run.id]
    absent_ids = [run_id for run_id in ancestor_ids if not (run.archive.folder / run_id).is_dir()]
    if absent_ids:
        terminal.say(f"It descends from {first_few(absent_ids)}, which this archive lacks. It is whole without that.")


def publish(
    run: RunArgument,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
    acknowledge: Annotated[
        str | None, typer.Option(metavar="REASON", help="Why the run's alerts are no fault. It is recorded.")
    ] = None,
) -> None:
    """Record a verified run as a release, and print its digest."""
    from surveyblend.outputs.audit.integrity import require_intact
    from surveyblend.outputs.audit.releases import record_release, releases

    archived = find_run(run, archive)
    require_intact(archived)
    earlier_numbers = {earlier["number"] for earlier in releases(archived.archive)}
    release = record_release(archived, acknowledge)

    alerts = archived.manifest.get("monitoring", {}).get("alerts", [])
    if not release.get("acknowledged"):
        terminal.tell(Finding("warning", alert, code="monitoring_alert") for alert in alerts)
    if acknowledge is not None and not alerts:
        terminal.say("The run has no alerts, so there is nothing to acknowledge.")

    # Publishing a study's current release again records nothing new.
    verb = "was already" if release["number"] in earlier_numbers else "is"
    message = f"Run {archived.id} of {release['study']} {verb} release {release['number']}"
    if release["supersedes"]:
        message += f", and supersedes release {release['supersedes']}"
    terminal.say(f"{message}. Cite this digest:")
    print(archived.digest)


def export(
    run: RunArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    excel: Annotated[bool, typer.Option("--excel", help="Also write the tables as a workbook.")] = False,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Write a run's tables, report and provenance, with no microdata."""
    from surveyblend.outputs.audit.export import export as write_export
    from surveyblend.outputs.audit.releases import is_held, releases

    if folder.parts[:1] == ("s3:",):  # as `Path` reads s3://BUCKET/KEY
        raise InputError("An export goes to a folder on this machine.")
    archived = find_run(run, archive)
    write_export(archived, folder, excel)

    if is_held(archived, releases(archived.archive)):
        terminal.say(
            f"warning: run {archived.id} is held for its alerts. Do not hand these files on until it is published."
        )
    print(printable(folder))
