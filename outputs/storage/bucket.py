"""With no rename and no locks, a run is hidden behind a marker until a conditional write adds its manifest."""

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

# A writer commits within the first, and is taken for dead only after the second, so no live run is cleared away.
LEASE_SECONDS, ABANDONED_SECONDS = 6 * 3600, 24 * 3600


@dataclass(frozen=True)
class Bucket:
    folder: Remote

    def unfinished(self) -> set[str]:
        """Ask this after listing the runs: a marker is written before its run's first file."""
        marked = (each.name for each in (self.folder / ".staging").files())
        return {run_id for run_id in marked if not (self.folder / run_id / MANIFEST).is_file()}

    def alone(self) -> AbstractContextManager[object]:
        return nullcontext()

    def inputs_in_use(self) -> set[str]:
        """By the runs that are being written now."""
        digests = set()
        for marker in (self.folder / ".staging").files():
            if time.time() - marker.modified < LEASE_SECONDS:
                with suppress(FileNotFoundError):
                    digests |= set(
                        (self.folder / ".staging" / marker.name).read_bytes().decode(errors="replace").split()
                    )
        return digests

    def require_writable(self, parts: Iterable[str]) -> None:
        probe = self.folder / ".staging" / f"probe-{uuid4().hex}"
        try:
            conditional = probe.create(b"first") and not probe.create(b"second")
        except FileNotFoundError:
            raise SurveyblendError(f"The bucket {self.folder.bucket} does not exist.") from None
        probe.unlink()
        if not conditional:
            raise SurveyblendError(
                f"{self.folder} cannot hold an archive: its storage ignores conditional writes (If-None-Match)."
            )

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Mapping[str, bytes]) -> None:
        self._clear_abandoned()
        marker, run, started = self.folder / ".staging" / run_id, self.folder / run_id, time.time()
        marker.write_bytes("\n".join(inputs).encode())
        # Every write is conditional, so that even a run with the same id cannot change another's file.
        for name in files.keys() - {MANIFEST}:
            self._add(run / name, files[name])
        for digest, content in inputs.items():
            with suppress(FileNotFoundError):
                if (self.folder / "inputs" / digest).read_bytes() == content:
                    continue
            (self.folder / "inputs" / digest).write_bytes(content)
        self._commit(run, files[MANIFEST], started)
        for digest, content in inputs.items():  # an `erase` that could not yet see this run may have taken one
            if not (self.folder / "inputs" / digest).is_file():
                (self.folder / "inputs" / digest).write_bytes(content)
        marker.unlink()

    def create(self, name: str, content: bytes) -> bool:
        return (self.folder / name).create(content)

    def remove_inputs(self, digests: Iterable[str]) -> None:
        for digest in digests:
            (self.folder / "inputs" / digest).unlink()

    def _commit(self, run: Remote, manifest: bytes, started: float) -> None:
        if time.time() - started > LEASE_SECONDS:
            raise OSError(errno.ETIMEDOUT, f"Writing to {self.folder} took too long")
        self._add(run / MANIFEST, manifest)

    def _add(self, path: Remote, content: bytes) -> None:
        if not path.create(content):
            raise SurveyblendError(f"{path} exists already, and is left as it is. Run the study again.")

    def _clear_abandoned(self) -> None:
        for marker in (self.folder / ".staging").files():
            run = self.folder / marker.name
            if not (run / MANIFEST).is_file():
                if time.time() - marker.modified < ABANDONED_SECONDS:
                    continue
                for each in run.files() if RUN_ID.fullmatch(marker.name) else ():
                    (run / each.name).unlink()
            (self.folder / ".staging" / marker.name).unlink()
