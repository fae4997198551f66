"""Writes to an archive on disk, so that a file or a run appears whole or not at all, even after a power cut.

One writer at a time holds the archive's lock. It builds what it has to write in the folder `.staging`, flushes that to
the disk, and renames it into place. If the archive's folder is open to a group, all that is written is shared with it.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from surveyblend import system
from surveyblend.errors import SurveyblendError
from surveyblend.system import sync_folder

_READ_ONLY = 0o444
_OWNER_READS_ONLY = 0o400  # for inputs, which hold respondents' data
# Every writer of a shared archive needs these, whoever made them.
_SHARED_PARTS = (".lock", "inputs", "releases", "erasures")


def write_durably(path: Path, content: bytes, mode: int = _READ_ONLY) -> None:
    """Write a new file that has this mode from the start, and flush it to the disk."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        system.sync(file.fileno())


@dataclass(frozen=True)
class Disk:
    """The writer for an archive in one folder."""

    folder: Path

    def unfinished(self) -> set[str]:
        """Return no run ids, since a run on disk cannot be seen before it is finished."""
        return set()

    def alone(self) -> AbstractContextManager[object]:
        """Return the lock that keeps other writers out. The thread that holds it may enter it again."""
        mode = 0o644 if self._group is None else 0o660
        return FileLock((self.folder / ".lock").resolve(), mode=mode, is_singleton=True)

    def inputs_in_use(self) -> set[str]:
        """Return no hashes, since no other run is being written while the caller holds the lock."""
        return set()

    def require_writable(self, parts: Iterable[str]) -> None:
        """Refuse an archive that cannot be made or written to, or whose subfolders `parts` cannot."""
        folder = self.folder.absolute()
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise SurveyblendError(f"Cannot write to the archive {self.folder}: {nearest} is read-only, or no folder.")

        for name in (".lock", ".staging", *parts):
            path = self.folder / name
            if path.exists() and not os.access(path, os.R_OK | os.W_OK):
                raise SurveyblendError(
                    f"Cannot write to the archive: {path} is closed to you. To share it, its owner runs "
                    "`chgrp -R GROUP ARCHIVE; chmod -R g=u ARCHIVE; chmod g+s ARCHIVE`."
                )

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Mapping[str, bytes]) -> None:
        """Write a run's `files`, which go by name, and its `inputs`, which go by hash."""
        with self._writing() as staging:
            staged_run = staging / run_id
            self._make_folder(staged_run)
            for name, content in files.items():
                self._write(staged_run / name, content)
            sync_folder(staged_run)

            for digest, content in inputs.items():
                path = self.folder / "inputs" / digest
                # A damaged copy is replaced, which also mends the earlier runs that share it.
                if not _holds(path, content):
                    self._make_folder(path.parent, system.private_folder_mode())
                    self._stage_and_move(staging, path, content, _OWNER_READS_ONLY)

            staged_run.rename(self.folder / run_id)
            sync_folder(self.folder)

    def create(self, name: str, content: bytes) -> bool:
        """Write a new file, and return True; or return False if the name is taken."""
        path = self.folder / name
        with self._writing() as staging:
            if path.exists():
                return False
            self._make_folder(path.parent)
            self._stage_and_move(staging, path, content)
            return True

    def remove_inputs(self, digests: Iterable[str]) -> None:
        """Delete the stored inputs that have these hashes."""
        inputs_folder = self.folder / "inputs"
        with self._writing():
            for digest in digests:
                system.remove(inputs_folder / digest)
            if inputs_folder.is_dir():
                sync_folder(inputs_folder)

    @property
    def _group(self) -> int | None:
        """Return the id of the group that shares the archive; None if it is not shared."""
        return system.sharing_group(self.folder)

    @contextmanager
    def _writing(self) -> Iterator[Path]:
        """Take the lock, and yield an empty folder to build in. What a killed writer left there is removed."""
        self.folder.mkdir(parents=True, exist_ok=True)
        staging = self.folder / ".staging"
        with self.alone():
            self._share_earlier_parts()
            system.remove_tree(staging)
            try:
                self._make_folder(staging)
                yield staging
            finally:
                system.remove_tree(staging)

    def _share_earlier_parts(self) -> None:
        """Open to the group what was written before the archive was shared with it."""
        group = self._group
        if group is None:
            return
        parts = [self.folder / name for name in _SHARED_PARTS]
        for path in (*parts, *self.folder.glob("inputs/*")):
            if path.exists():
                system.share(path, group)

    def _make_folder(self, folder: Path, mode: int = 0o777) -> None:
        folder.mkdir(mode, exist_ok=True)
        system.share(folder, self._group)

    def _write(self, path: Path, content: bytes, mode: int = _READ_ONLY) -> None:
        write_durably(path, content, mode)
        system.share(path, self._group)

    def _stage_and_move(self, staging: Path, path: Path, content: bytes, mode: int = _READ_ONLY) -> None:
        staged_file = staging / path.name
        self._write(staged_file, content, mode)
        system.replace(staged_file, path)
        sync_folder(path.parent)


def _holds(path: Path, content: bytes) -> bool:
    """Return whether the file can be read, and has this content."""
    try:
        return path.read_bytes() == content
    except (FileNotFoundError, PermissionError):
        return False
