"""The archive on disk: each run appears whole or not at all, and is never changed. docs/archive.md has the format."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from surveyblend.errors import InputError, SurveyblendError, suggestion
from surveyblend.inputs.readers.arrow import parquet_frame
from surveyblend.inputs.sources import Source
from surveyblend.outputs.digests import MANIFEST, SEAL, cited_digest, seal_of, sha256
from surveyblend.outputs.durable import sync_folder, write_durably
from surveyblend.outputs.tables.bias import bias_table
from surveyblend.outputs.tables.differences import differences_table
from surveyblend.outputs.tables.fits import FIT_COLUMNS

FORMAT_VERSION = 1
TABLES = ("estimates", "headline", "differences", "totals", "bias", "changes", "cells", "coefficients")
DIAGNOSTICS = ("balance", "overlap", "weight_summary")
_LATER = {"bias": bias_table, "changes": differences_table}  # runs by 0.2.0 and earlier lack these
_RUN_ID = re.compile(r"\d{8}T\d{6}Z-\d{6}")
_SHA256 = re.compile(r"[0-9a-f]{64}")


def new_run_id() -> str:
    """The time in UTC, so that ids sort by age."""
    return datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ-%f")


@dataclass(frozen=True)
class Run:
    folder: Path

    @property
    def archive(self) -> Archive:
        return Archive(self.folder.parent)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        try:
            manifest: dict[str, Any] = json.loads((self.folder / MANIFEST).read_bytes())
            newer = manifest["format_version"] > FORMAT_VERSION
        except (OSError, ValueError, LookupError, TypeError):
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
        return parquet_frame(content)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.table(name) for name in (*TABLES, *DIAGNOSTICS, "fits")}

    def history(self) -> dict[str, dict[str, Any]]:
        """By run id, newest first: what this run and each of its ancestors did."""
        return {entry["run_id"]: entry for entry in (self.manifest, *self.manifest["ancestors"])}


@dataclass(frozen=True)
class Archive:
    folder: Path

    def runs(self) -> list[Run]:
        """Oldest first."""
        found = sorted(self.folder.iterdir()) if self.folder.is_dir() else []
        return [Run(folder) for folder in found if _RUN_ID.fullmatch(folder.name) and folder.is_dir()]

    def readable_runs(self) -> Iterator[Run]:
        """Newest first, passing over any whose manifest cannot be read."""
        for run in reversed(Archive(self.folder.resolve()).runs()):
            with suppress(SurveyblendError):
                if run.manifest:
                    yield run

    @property
    def why_empty(self) -> str:
        found = "holds no runs" if self.folder.exists() else "does not exist"
        return f"The archive {self.folder.absolute()} {found}. Name another with --archive."

    def require_writable(self) -> None:
        """Asked before the work, so that hours of it are not spent in vain."""
        nearest = next(each for each in (self.folder.absolute(), *self.folder.absolute().parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise SurveyblendError(f"Cannot write to the archive {self.folder}: {nearest} is read-only, or no folder.")

    def find(self, reference: str) -> Run:
        """From a run's folder, its id or the start of that, its digest, or `latest`."""
        folder = Path(reference)
        if reference != "latest" and folder.is_dir():
            folder = folder.resolve()
            if _RUN_ID.fullmatch(folder.name) or (folder / MANIFEST).exists() or (folder / SEAL).exists():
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

    def input_path(self, digest: str) -> Path:
        if not _SHA256.fullmatch(digest):
            raise SurveyblendError("A manifest names an input by something other than its hash, so it is damaged.")
        return self.folder / "inputs" / digest

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """One writer at a time. Yields an empty folder to build in; what a killed writer left there is removed."""
        self.folder.mkdir(parents=True, exist_ok=True)
        staging = self.folder / ".staging"
        with FileLock(self.folder / ".lock"):
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            try:
                yield staging
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Iterable[Source]) -> Run:
        with self.writing() as staging:
            (staging / run_id).mkdir()
            for name, content in files.items():
                write_durably(staging / run_id / name, content)
            sync_folder(staging / run_id)
            for source in inputs:
                self._keep(source, staging)
            (staging / run_id).rename(self.folder / run_id)
            sync_folder(self.folder)
        return Run((self.folder / run_id).resolve())

    def _keep(self, source: Source, staging: Path) -> None:
        """A damaged copy is replaced, which also mends the earlier runs that share it."""
        path = self.input_path(source.sha256)
        if not path.is_file() or path.read_bytes() != source.content:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            write_durably(staging / path.name, source.content, 0o400)
            (staging / path.name).replace(path)
            sync_folder(path.parent)
