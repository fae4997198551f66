"""The archive: a folder of runs, on disk or in a bucket. docs/archive.md has the format.

Each run appears whole or not at all, and is never changed. Its manifest says how it was made, and holds the hash of
each of its other files. The hash of the manifest is the run's digest, which a small file, the seal, records.
A rerun estimates some domains again, and carries the other cells over from its ancestors.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import pandas as pd

from surveyblend.errors import InputError, SurveyblendError, suggestion
from surveyblend.inputs.readers.arrow import parquet_frame
from surveyblend.inputs.readers.sources import Source
from surveyblend.locations import Location, Remote, locate
from surveyblend.outputs.digests import MANIFEST, RUN_ID, SEAL, cited_digest, seal_of, sha256
from surveyblend.outputs.storage import storage_of
from surveyblend.outputs.tables.declarations import declaration_of, tables_of_every_run
from surveyblend.outputs.tables.frames import frame_from_rows
from surveyblend.outputs.tables.migrations import migrated_table
from surveyblend.outputs.tables.schema import Stored

FORMAT_VERSION = 1
_SHA256 = re.compile(r"[0-9a-f]{64}")


def new_run_id() -> str:
    """Return an id for a run that starts now. It is the time in UTC, so that ids sort by age."""
    return datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ-%f")


@dataclass(frozen=True)
class Run:
    """One archived run. Whatever is read from its folder is first checked against its hash."""

    folder: Location

    @property
    def archive(self) -> Archive:
        """Return the archive that holds the run."""
        return Archive(self.folder.parent)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """Return the manifest as it was written. Refuse one that is damaged, changed, or of a newer format."""
        path = self.folder / MANIFEST
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            is_newer = manifest["format_version"] > FORMAT_VERSION
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError, LookupError, TypeError):
            raise SurveyblendError(f"{path} is missing or damaged.") from None

        if is_newer:
            raise InputError(f"{self.folder} has format {manifest['format_version']}. Upgrade surveyblend to open it.")
        if self.seal_is_broken:
            raise SurveyblendError(f"{path} or {SEAL} was changed.")
        return manifest

    @property
    def seal_is_broken(self) -> bool:
        """Return whether there is a seal that does not match the manifest."""
        seal = self.folder / SEAL
        return seal.is_file() and seal.read_bytes() != seal_of(self.digest.removeprefix("sha256:"))

    @property
    def id(self) -> str:
        """Return the id that the manifest gives the run."""
        return str(self.manifest["run_id"])

    @cached_property
    def digest(self) -> str:
        """Return the hash of the manifest. It covers the whole run, since the manifest holds every other hash."""
        return "sha256:" + sha256((self.folder / MANIFEST).read_bytes())

    def table(self, name: str) -> pd.DataFrame:
        """Return a declared table, with nothing withheld. An older run's gains the columns that can be worked out."""
        declaration = declaration_of(name)
        if declaration.stored is Stored.IN_MANIFEST:
            return pd.DataFrame(self.manifest[declaration.name], columns=list(declaration.columns))
        if declaration.older_runs_lack_it and declaration.parquet_file not in self.manifest["outputs"]:
            return frame_from_rows(declaration, [])

        stored_table = parquet_frame(self._unchanged_content(declaration.parquet_file))
        return migrated_table(declaration, stored_table, self.manifest["study"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return, by name, the tables that every run has. That leaves out those for monitoring."""
        return {declaration.name: self.table(declaration.name) for declaration in tables_of_every_run()}

    def history(self) -> dict[str, dict[str, Any]]:
        """Return the manifest's entry for this run and for each of its ancestors, by run id and newest first."""
        return {entry["run_id"]: entry for entry in (self.manifest, *self.manifest["ancestors"])}

    def _unchanged_content(self, file_name: str) -> bytes:
        path = self.folder / file_name
        if path.is_file():
            content = path.read_bytes()
            if sha256(content) == self.manifest["outputs"].get(file_name):
                return content
        raise SurveyblendError(f"{path} is missing or changed. `surveyblend verify` lists the damage.")


@dataclass(frozen=True)
class Archive:
    """A folder of runs, with the input files that they share. The folder need not exist yet."""

    folder: Location

    def runs(self) -> list[Run]:
        """Return the runs that were written to the end, oldest first."""
        named_like_runs = [path for path in self.listing() if RUN_ID.fullmatch(path.name)]
        # This is asked after the listing, so that a run that begins in between cannot be taken for finished.
        unfinished = storage_of(self.folder).unfinished()
        finished = [path for path in named_like_runs if path.name not in unfinished]
        # A bucket has no real folders, and asking about each would cost a request.
        return [Run(path) for path in finished if isinstance(path, Remote) or path.is_dir()]

    def listing(self, part: str = "") -> list[Location]:
        """Return what the archive holds, or its subfolder `part`, in order of name."""
        folder = self.folder / part if part else self.folder
        if not folder.is_dir():
            return []
        return sorted(folder.iterdir(), key=lambda path: path.name)

    def readable_runs(self) -> Iterator[Run]:
        """Yield the runs, newest first, passing over any whose manifest cannot be read."""
        for run in reversed(Archive(self.folder.resolve()).runs()):
            with suppress(SurveyblendError, PermissionError):
                if run.manifest:
                    yield run

    @property
    def why_empty(self) -> str:
        """Return what to tell a user who looks for a run in an archive that has none."""
        state = "holds no runs" if self.folder.exists() else "does not exist"
        return f"The archive {self.folder.absolute()} {state}. Name another with --archive."

    def require_writable(self, *parts: str) -> None:
        """Refuse an archive that cannot be written to, or whose subfolders `parts` cannot.

        Ask this before the work, so that hours of it are not spent in vain.
        """
        storage_of(self.folder).require_writable(parts)

    def find(self, reference: str) -> Run:
        """Return the run that a user means by its folder, its id or the start of that, its digest, or `latest`."""
        if run := _run_in_folder(reference):
            return run

        runs = Archive(self.folder.resolve()).runs()
        if digest := cited_digest(reference):
            for run in runs:
                if (run.folder / MANIFEST).is_file() and run.digest == digest:
                    return run
            raise SurveyblendError(f"No run in {self.folder} has that digest: it was changed, or is elsewhere.")

        if not runs:
            raise InputError(f'"{reference}" is no run. {self.why_empty}')
        if reference == "latest":
            return runs[-1]

        matches = [run for run in runs if run.folder.name.startswith(reference)]
        if reference and len(matches) == 1:
            return matches[0]
        advice = suggestion(reference, ["latest"]) or " `surveyblend runs` lists them."
        raise InputError(f'"{reference}" matches {len(matches)} runs in {self.folder}.{advice}')

    def input_path(self, digest: str) -> Location:
        """Return where the archive keeps the input file that has this SHA-256."""
        # The digest comes from a manifest, and anything but a hash could lead out of the archive.
        if not _SHA256.fullmatch(digest):
            raise SurveyblendError("A manifest names an input by something other than its hash, so it is damaged.")
        return self.folder / "inputs" / digest

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Iterable[Source]) -> Run:
        """Write a run's files and the inputs to keep, and return the run."""
        inputs_by_hash = {source.sha256: source.content for source in inputs}
        storage_of(self.folder).add_run(run_id, files, inputs_by_hash)
        return Run((self.folder / run_id).resolve())


def _run_in_folder(reference: str) -> Run | None:
    """Return the run whose folder the reference is, in any archive; None if the reference is no such folder."""
    folder = locate(reference)
    if reference == "latest" or not folder.is_dir():
        return None

    # Any one sign will do, so that a damaged run is reported as damaged and not as absent.
    folder = folder.resolve()
    is_run = RUN_ID.fullmatch(folder.name) or (folder / MANIFEST).exists() or (folder / SEAL).exists()
    return Run(folder) if is_run else None
