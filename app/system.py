"""Everything that differs between Linux, macOS and Windows."""

from __future__ import annotations

import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_LITTER = (".ds_store", "thumbs.db", "desktop.ini")


def is_litter(name: str) -> bool:
    """What Finder and Explorer leave in a folder that someone has looked at."""
    return name.lower() in _LITTER or name.startswith("._")


def cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """On Windows two of the names may be one variable."""
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def apart_from_terminal() -> dict[str, Any]:
    """The options of `Popen` for a process that Ctrl-C must not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


@contextmanager
def children_deaf_to_interrupts() -> Iterator[None]:
    """Processes started in here, or by threads started in here, never see Ctrl-C. Windows has no such mask.

    This process sees it afterwards, since libraries turn an interrupt in their midst into errors of their own.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
    else:
        caught: list[int] = []
        handler = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            signal.signal(signal.SIGINT, handler)
            if caught:
                signal.raise_signal(signal.SIGINT)


def sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # there, fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # network shares lack it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def _unprotect(path: Path) -> None:
    """Windows neither deletes nor replaces a read-only file."""
    if sys.platform == "win32" and path.is_file():
        path.chmod(stat.S_IWRITE | stat.S_IREAD)


def replace(new: Path, old: Path) -> None:
    _unprotect(old)
    new.replace(old)


def remove(path: Path) -> None:
    _unprotect(path)
    path.unlink(missing_ok=True)


def remove_tree(folder: Path) -> None:
    """As much of it as can be removed."""
    with suppress(OSError):
        for path in folder.rglob("*"):
            _unprotect(path)
    shutil.rmtree(folder, ignore_errors=True)


def private_folder_mode() -> int:
    """On Windows, 0o700 would cut a folder off from the access that the archive's gives."""
    return 0o777 if sys.platform == "win32" else 0o700


def sharing_group(folder: Path) -> int | None:
    """The group that a folder was opened to. On Windows, what is made in a folder inherits its access anyway."""
    if sys.platform == "win32":
        return None
    status = folder.stat()
    # A umask of 002 alone makes a folder writable by its maker's own group, which is no decision to share it.
    meant = status.st_mode & stat.S_ISGID or (status.st_uid, status.st_gid) != (os.geteuid(), os.getegid())
    return status.st_gid if meant and status.st_mode & stat.S_IWGRP else None


def share(path: Path, group: int | None) -> None:
    """Gives the group what the owner has. Another user's file is left as it is."""
    if sys.platform != "win32" and group is not None:
        status = path.lstat()
        mode = stat.S_IMODE(status.st_mode) | (status.st_mode & stat.S_IRWXU) >> 3
        if not stat.S_ISLNK(status.st_mode) and (status.st_gid, stat.S_IMODE(status.st_mode)) != (group, mode):
            with suppress(PermissionError):
                os.chown(path, -1, group)
                path.chmod(mode)
