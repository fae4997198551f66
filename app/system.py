"""Everything that differs between Linux, macOS and Windows: processes, durable writes, and access to files."""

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

_LITTER_NAMES = (".ds_store", "thumbs.db", "desktop.ini")
# In a file's mode, the group's three permission bits lie this far below the owner's.
_BITS_FROM_OWNER_TO_GROUP = 3


# Processes


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Set some environment variables inside the block, and put their earlier values back afterwards."""
    earlier_values = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in earlier_values.items():
            if value is None:
                # Windows ignores case, so two of the names may be one variable, which is gone already.
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def apart_from_terminal() -> dict[str, Any]:
    """Return the options of `Popen` for a process that Ctrl-C must not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


@contextmanager
def children_deaf_to_interrupts() -> Iterator[None]:
    """Block Ctrl-C for every process that is started in the block, or by a thread that is started in the block.

    This process still gets the interrupt, but only after the block, since libraries turn an interrupt in their
    midst into errors of their own. Nothing is done on Windows, which has no signal mask, or off the main thread.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
    else:
        postponed_signals: list[int] = []
        earlier_handler = signal.signal(signal.SIGINT, lambda number, _frame: postponed_signals.append(number))
        earlier_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, earlier_mask)
            signal.signal(signal.SIGINT, earlier_handler)
            if postponed_signals:
                signal.raise_signal(signal.SIGINT)


# Writing and removing files


def is_litter(name: str) -> bool:
    """Return whether a file's name is one that Finder or Explorer leaves in a folder that someone has looked at."""
    return name.lower() in _LITTER_NAMES or name.startswith("._")


def sync(descriptor: int) -> None:
    """Write an open file through to the drive, so that the file survives a power cut."""
    if sys.platform == "darwin":  # there, fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # network shares lack the full sync
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Write a folder's list of names through to the drive. Windows cannot open a folder, so nothing is done there."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def replace(new: Path, old: Path) -> None:
    """Rename `new` to `old`, even if a read-only file has that name."""
    _make_removable(old)
    new.replace(old)


def remove(path: Path) -> None:
    """Delete a file if it exists, even if it is read-only."""
    _make_removable(path)
    path.unlink(missing_ok=True)


def remove_tree(folder: Path) -> None:
    """Delete as much of a folder and its contents as can be deleted. This never raises an error."""
    with suppress(OSError):
        for path in folder.rglob("*"):
            _make_removable(path)
    shutil.rmtree(folder, ignore_errors=True)


def _make_removable(path: Path) -> None:
    """Make a file writable on Windows, which neither deletes nor replaces a read-only file."""
    if sys.platform == "win32" and path.is_file():
        path.chmod(stat.S_IWRITE | stat.S_IREAD)


# Who may read an archive


def private_folder_mode() -> int:
    """Return the mode for a new folder that only its owner should open.

    On Windows, 0o700 would cut the folder off from the access that it inherits from the archive's folder.
    """
    return 0o777 if sys.platform == "win32" else 0o700


def sharing_group(folder: Path) -> int | None:
    """Return the id of the group that a folder was deliberately opened to, or None if the folder is not shared.

    On Windows the answer is always None, since what is made in a folder inherits the folder's access anyway.
    """
    if sys.platform == "win32":
        return None
    status = folder.stat()
    group_may_write = status.st_mode & stat.S_IWGRP

    # A umask of 002 alone makes a folder writable by its maker's own group, which is no decision to share it.
    is_setgid = status.st_mode & stat.S_ISGID
    has_other_owner_or_group = status.st_uid != os.geteuid() or status.st_gid != os.getegid()
    if group_may_write and (is_setgid or has_other_owner_or_group):
        return status.st_gid
    return None


def share(path: Path, group: int | None) -> None:
    """Give `group` the permissions that the path's owner has. A link, or another user's file, is left as it is."""
    if sys.platform == "win32" or group is None:
        return
    status = path.lstat()
    if stat.S_ISLNK(status.st_mode):
        return

    current_mode = stat.S_IMODE(status.st_mode)
    owner_permissions = current_mode & stat.S_IRWXU
    shared_mode = current_mode | (owner_permissions >> _BITS_FROM_OWNER_TO_GROUP)
    if status.st_gid != group or current_mode != shared_mode:
        with suppress(PermissionError):
            os.chown(path, -1, group)  # -1 keeps the owner
            path.chmod(shared_mode)
