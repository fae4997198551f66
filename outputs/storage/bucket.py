"""Writes to an archive in a bucket, where there is no rename and there are no locks.

A run is written in place, behind a marker: the object `.staging/<run id>`, which lists the hashes of the run's inputs.
Readers ignore a run that has a marker and no manifest. So the write that adds the manifest commits the run.
A conditional write is one that fails if the object exists already.
"""

from __future__ import annotations

import errno
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from uuid import uuid4

from surveyblend.errors import SurveyblendError
from surveyblend.locations import Remote
from surveyblend.outputs.digests import MANIFEST, RUN_ID

# A writer commits within this time, or not at all.
LEASE_SECONDS = 6 * 3600
# A writer is taken for dead only after this much longer time, so no live run is cleared away.
ABANDONED_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Bucket:
    """The writer for an archive under one prefix of a bucket."""

    folder: Remote

    def unfinished(self) -> set[str]:
        """Return the ids of the runs that are not committed.

        Ask this after listing the runs: a marker is written before its run's first file.
        """
        marked_ids = [marker.name for marker in self._markers.files()]
        return {run_id for run_id in marked_ids if not self._is_committed(run_id)}

    def alone(self) -> AbstractContextManager[object]:
        """Return a context that does nothing, since a bucket has no lock to keep other writers out."""
        return nullcontext()

    def inputs_in_use(self) -> set[str]:
        """Return the hashes of the inputs of the runs that are being written now."""
        digests: set[str] = set()
        for marker in self._markers.files():
            if time.time() - marker.modified >= LEASE_SECONDS:
                continue
            with suppress(FileNotFoundError):  # its run may have been committed since the listing
                content = (self._markers / marker.name).read_bytes()
                digests.update(content.decode(errors="replace").split())
        return digests

    def require_writable(self, parts: Iterable[str]) -> None:
        """Refuse a bucket that is missing, or that ignores conditional writes. One probe serves for all `parts`."""
        probe = self._markers / f"probe-{uuid4().hex}"
        try:
            honours_conditions = probe.create(b"first") and not probe.create(b"second")
        except FileNotFoundError:
            raise SurveyblendError(f"The bucket {self.folder.bucket} does not exist.") from None
        probe.unlink()

        if not honours_conditions:
            raise SurveyblendError(
                f"{self.folder} cannot hold an archive: its storage ignores conditional writes (If-None-Match)."
            )

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Mapping[str, bytes]) -> None:
        """Write a run's `files`, which go by name, and its `inputs`, which go by hash."""
        self._clear_abandoned()

        started = time.time()
        marker = self._markers / run_id
        marker.write_bytes("\n".join(inputs).encode())

        run = self.folder / run_id
        for name in files.keys() - {MANIFEST}:
            self._add(run / name, files[name])
        for digest, content in inputs.items():
            self._store_input(digest, content)
        self._commit(run, files[MANIFEST], started)

        # An `erase` that could not yet see this run may have taken one of its inputs.
        for digest, content in inputs.items():
            if not self._input(digest).is_file():
                self._input(digest).write_bytes(content)
        marker.unlink()

    def create(self, name: str, content: bytes) -> bool:
        """Write a new file, and return True; or return False if the name is taken."""
        return (self.folder / name).create(content)

    def remove_inputs(self, digests: Iterable[str]) -> None:
        """Delete the stored inputs that have these hashes."""
        for digest in digests:
            self._input(digest).unlink()

    @property
    def _markers(self) -> Remote:
        return self.folder / ".staging"

    def _input(self, digest: str) -> Remote:
        return self.folder / "inputs" / digest

    def _is_committed(self, run_id: str) -> bool:
        return (self.folder / run_id / MANIFEST).is_file()

    def _store_input(self, digest: str, content: bytes) -> None:
        """Write an input, unless an undamaged copy is there."""
        with suppress(FileNotFoundError):
            if self._input(digest).read_bytes() == content:
                return
        self._input(digest).write_bytes(content)

    def _commit(self, run: Remote, manifest: bytes, started: float) -> None:
        if time.time() - started > LEASE_SECONDS:
            raise OSError(errno.ETIMEDOUT, f"Writing to {self.folder} took too long")
        self._add(run / MANIFEST, manifest)

    def _add(self, path: Remote, content: bytes) -> None:
        """Write a run's file conditionally, so that even a run with the same id cannot change another's."""
        if not path.create(content):
            raise SurveyblendError(f"{path} exists already, and is left as it is. Run the study again.")

    def _clear_abandoned(self) -> None:
        """Delete what dead writers left: the files of runs that were never committed, and stale markers."""
        for marker in self._markers.files():
            if not self._is_committed(marker.name):
                if time.time() - marker.modified < ABANDONED_SECONDS:
                    continue
                self._remove_files_of(marker.name)
            (self._markers / marker.name).unlink()

    def _remove_files_of(self, run_id: str) -> None:
        if not RUN_ID.fullmatch(run_id):  # a probe, or a stray object, has no run
            return
        run = self.folder / run_id
        for file in run.files():
            (run / file.name).unlink()
