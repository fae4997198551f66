"""The archive: each run appears whole or not at all, and is never changed. docs/archive.md has the format."""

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
from surveyblend.outputs.tables.bias import bias_table
from surveyblend.outputs.tables.differences import differences_table
from surveyblend.outputs.tables.fits import FIT_COLUMNS
from surveyblend.outputs.tables.migrations import with_codes

FORMAT_VERSION = 1
TABLES = ("estimates", "headline", "differences", "totals", "bias", "changes", "cells", "coefficients")
DIAGNOSTICS = ("balance", "overlap", "weight_summary")
_LATER = {"bias": bias_table, "changes": differences_table}  # runs by 0.2.0 and earlier lack these
_SHA256 = re.compile(r"[0-9a-f]{64}")


def new_run_id() -> str:
    """The time in UTC, so that ids sort by age."""
    return datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ-%f")


@dataclass(frozen=True)
class Run:
    folder: Location

    @property
    def archive(self) -> Archive:
        return Archive(self.folder.parent)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        try:
            manifest: dict[str, Any] = json.loads((self.folder / MANIFEST).read_bytes())
            newer = manifest["format_version"] > FORMAT_VERSION
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError, LookupError, TypeError):
            raise SurveyblendError(f"{self.folder / MANIFEST} is missing or damaged.") from None
        if newer:
            raise InputError(f"{self.folder} has format {manifest['format_version']}. Upgrade surveyblend to open it.")
        if self.seal_is_broken:
            raise SurveyblendError(f"{self.folder / MANIFEST} or {SEAL} was changed.")
        return manifest

    @property
    def seal_is_broken(self) -> bool:
        seal = self.folder / SEAL
        return seal.is_file() and seal.read_bytes() != seal_of(self.digest.removeprefix("sha256:"))

    @property
    def id(self) -> str:
        return str(self.manifest["run_id"])

    @cached_property
    def digest(self) -> str:
        """Covers the whole run, since the manifest holds the hash of everything else."""
        return "sha256:" + sha256((self.folder / MANIFEST).read_bytes())

    def table(self, name: str) -> pd.DataFrame:
        if name == "fits":
            return pd.DataFrame(self.manifest["fits"], columns=[*FIT_COLUMNS, "computed_by"])
        path = self.folder / f"{name}.parquet"
        if name in _LATER and path.name not in self.manifest["outputs"]:
            return _LATER[name]([])
        if not path.is_file() or sha256(content := path.read_bytes()) != self.manifest["outputs"].get(path.name):
            raise SurveyblendError(f"{path} is missing or changed. `surveyblend verify` lists the damage.")
        return with_codes(parquet_frame(content))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.table(name) for name in (*TABLES, *DIAGNOSTICS, "fits")}

    def history(self) -> dict[str, dict[str, Any]]:
        """By run id, newest first: what this run and each of its ancestors did."""
        return {entry["run_id"]: entry for entry in (self.manifest, *self.manifest["ancestors"])}


@dataclass(frozen=True)
class Archive:
    folder: Location

    def runs(self) -> list[Run]:
        """Oldest first."""
        found = [each for each in self.listing() if RUN_ID.fullmatch(each.name)]
        hidden = storage_of(self.folder).unfinished()
        return [Run(each) for each in found if each.name not in hidden and (isinstance(each, Remote) or each.is_dir())]

    def listing(self, part: str = "") -> list[Location]:
        folder = self.folder / part if part else self.folder
        return sorted(folder.iterdir(), key=lambda each: each.name) if folder.is_dir() else []

    def readable_runs(self) -> Iterator[Run]:
        """Newest first, passing over any whose manifest cannot be read."""
        for run in reversed(Archive(self.folder.resolve()).runs()):
            with suppress(SurveyblendError, PermissionError):
                if run.manifest:
                    yield run

    @property
    def why_empty(self) -> str:
        found = "holds no runs" if self.folder.exists() else "does not exist"
        return f"The archive {self.folder.absolute()} {found}. Name another with --archive."

    def require_writable(self, *parts: str) -> None:
        """Asked before the work, so that hours of it are not spent in vain."""
        storage_of(self.folder).require_writable(parts)

    def find(self, reference: str) -> Run:
        """From a run's folder, its id or the start of that, its digest, or `latest`."""
        folder = locate(reference)
        if reference != "latest" and folder.is_dir():
            folder = folder.resolve()
            if RUN_ID.fullmatch(folder.name) or (folder / MANIFEST).exists() or (folder / SEAL).exists():
                return Run(folder)
        runs = Archive(self.folder.resolve()).runs()
        if cited := cited_digest(reference):
            for run in runs:
                if (run.folder / MANIFEST).is_file() and run.digest == cited:
                    return run
            raise SurveyblendError(f"No run in {self.folder} has that digest: it was changed, or is elsewhere.")
        matches = runs[-1:] if reference == "latest" else [run for run in runs if run.folder.name.startswith(reference)]
        if len(matches) == 1 and reference:
            return matches[0]
        if not runs:
            raise InputError(f'"{reference}" is no run. {self.why_empty}')
        advice = suggestion(reference, ["latest"]) or " `surveyblend runs` lists them."
        raise InputError(f'"{reference}" matches {len(matches)} runs in {self.folder}.{advice}')

    def input_path(self, digest: str) -> Location:
        if not _SHA256.fullmatch(digest):
            raise SurveyblendError("A manifest names an input by something other than its hash, so it is damaged.")
        return self.folder / "inputs" / digest

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Iterable[Source]) -> Run:
        storage_of(self.folder).add_run(run_id, files, {each.sha256: each.content for each in inputs})
        return Run((self.folder / run_id).resolve())
