"""One writer at a time builds aside, and renames. Its writes survive a power cut."""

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

_SHARED_PARTS = (".lock", "inputs", "releases", "erasures")


def write_durably(path: Path, content: bytes, mode: int = 0o444) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        system.sync(file.fileno())


@dataclass(frozen=True)
class Disk:
    folder: Path

    def unfinished(self) -> set[str]:
        return set()

    def alone(self) -> AbstractContextManager[object]:
        """Keeps other writers out. This thread may enter it again."""
        mode = 0o644 if system.sharing_group(self.folder) is None else 0o660
        return FileLock((self.folder / ".lock").resolve(), mode=mode, is_singleton=True)

    def inputs_in_use(self) -> set[str]:
        return set()

    def require_writable(self, parts: Iterable[str]) -> None:
        nearest = next(each for each in (self.folder.absolute(), *self.folder.absolute().parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise SurveyblendError(f"Cannot write to the archive {self.folder}: {nearest} is read-only, or no folder.")
        for path in (self.folder / name for name in (".lock", ".staging", *parts)):
            if path.exists() and not os.access(path, os.R_OK | os.W_OK):
                raise SurveyblendError(
                    f"Cannot write to the archive: {path} is closed to you. To share it, its owner runs "
                    "`chgrp -R GROUP ARCHIVE; chmod -R g=u ARCHIVE; chmod g+s ARCHIVE`."
                )

    def add_run(self, run_id: str, files: Mapping[str, bytes], inputs: Mapping[str, bytes]) -> None:
        with self._writing() as staging:
            built = self._made(staging / run_id)
            for name, content in files.items():
                self._write(built / name, content)
            sync_folder(built)
            for digest, content in inputs.items():
                # A damaged copy is replaced, which also mends the earlier runs that share it.
                if not _holds(path := self.folder / "inputs" / digest, content):
                    self._made(path.parent, system.private_folder_mode())
                    self._put(staging, path, content, 0o400)
            built.rename(self.folder / run_id)
            sync_folder(self.folder)

    def create(self, name: str, content: bytes) -> bool:
        """False if the name is taken."""
        with self._writing() as staging:
            if (path := self.folder / name).exists():
                return False
            self._made(path.parent)
            self._put(staging, path, content)
            return True

    def remove_inputs(self, digests: Iterable[str]) -> None:
        with self._writing():
            for digest in digests:
                system.remove(self.folder / "inputs" / digest)
            if (self.folder / "inputs").is_dir():
                sync_folder(self.folder / "inputs")

    @contextmanager
    def _writing(self) -> Iterator[Path]:
        """Yields an empty folder to build in; what a killed writer left there is removed."""
        self.folder.mkdir(parents=True, exist_ok=True)
        staging, group = self.folder / ".staging", system.sharing_group(self.folder)
        with self.alone():
            if group is not None:  # the archive may be older than its sharing
                for path in (*map(self.folder.joinpath, _SHARED_PARTS), *self.folder.glob("inputs/*")):
                    if path.exists():
                        system.share(path, group)
            system.remove_tree(staging)
            try:
                yield self._made(staging)
            finally:
                system.remove_tree(staging)

    def _made(self, folder: Path, mode: int = 0o777) -> Path:
        folder.mkdir(mode, exist_ok=True)
        system.share(folder, system.sharing_group(self.folder))
        return folder

    def _write(self, path: Path, content: bytes, mode: int = 0o444) -> None:
        write_durably(path, content, mode)
        system.share(path, system.sharing_group(self.folder))

    def _put(self, staging: Path, path: Path, content: bytes, mode: int = 0o444) -> None:
        self._write(staging / path.name, content, mode)
        system.replace(staging / path.name, path)
        sync_folder(path.parent)


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except (FileNotFoundError, PermissionError):
        return False
