"""Where a file is: on disk, or in an S3 bucket. Credentials stay in AWS's own settings."""

from __future__ import annotations

import errno
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surveyblend.errors import InputError

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+)://")
_BUCKET = re.compile(r"s3://[\w.-]+(/|$)")
_QUERY = re.compile(r"\?[\w-]+=")
_NO_CREDENTIALS = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")


@dataclass(frozen=True)
class Entry:
    name: str  # below the folder that was listed
    size: int
    modified: float


@dataclass(frozen=True, order=True)
class Remote:
    """The part of `Path` that reading needs, and the few writes that a bucket has."""

    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Remote:
        return Remote(f"{self.url}/{name}")

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def parent(self) -> Remote:
        return Remote(self.url.rpartition("/")[0]) if self.url.count("/") > 2 else self

    @property
    def bucket(self) -> Remote:
        return Remote("/".join(self.url.split("/")[:3]))

    def absolute(self) -> Remote:
        return self

    resolve = absolute

    def _info(self) -> dict[str, Any]:
        with suppress(FileNotFoundError), self._storage() as storage:
            return dict(storage.info(self.url))
        return {}

    def exists(self) -> bool:
        return bool(self._info())

    def is_file(self) -> bool:
        return self._info().get("type") == "file"

    def is_dir(self) -> bool:
        return self._info().get("type") == "directory"

    @property
    def size(self) -> int:
        return int(self._info().get("size") or 0)

    def read_bytes(self) -> bytes:
        with self._storage() as storage:
            return bytes(storage.cat_file(self.url))

    def iterdir(self) -> list[Remote]:
        with suppress(FileNotFoundError), self._storage() as storage:
            found = {Remote(f"s3://{each.rstrip('/')}") for each in storage.ls(self.url, detail=False)}
            return sorted(found - {self})
        return []

    def files(self) -> list[Entry]:
        """At any depth."""
        start = f"{self.url.removeprefix('s3://')}/"
        with suppress(FileNotFoundError), self._storage() as storage:
            return [
                Entry(key.removeprefix(start), each["size"], each["LastModified"].timestamp())
                for key, each in storage.find(self.url, detail=True).items()
                if key.startswith(start) and not key.endswith("/") and "LastModified" in each
            ]
        return []

    def write_bytes(self, content: bytes) -> None:
        with self._storage() as storage:
            storage.pipe_file(self.url, content)

    def create(self, content: bytes) -> bool:
        """A conditional write: false if something else is there. Our own content is an answer that was lost."""
        for last in (False, False, True):  # while another write to the key is under way, S3 answers "try again"
            try:
                with self._storage() as storage:
                    storage.pipe_file(self.url, content, mode="create")
                break
            except OSError as error:
                if self.is_file():
                    return self.read_bytes() == content
                if last or error.errno != errno.EIO:
                    raise
                time.sleep(1)
        return True

    def unlink(self) -> None:
        with suppress(FileNotFoundError), self._storage() as storage:
            storage.rm_file(self.url)

    @contextmanager
    def _storage(self) -> Iterator[Any]:
        """The libraries' own messages are dropped, since they can quote an endpoint or a key."""
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise InputError(f'{self} needs the "s3" extra. From a clone: pip install ".[s3]"') from None
        try:
            # In parallel ranges, a file that is replaced meanwhile would be read as a mixture.
            yield S3FileSystem(use_listings_cache=False, max_concurrency=1)
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, f"{self} does not exist") from None
        except Exception as error:
            kind = type(error).__name__
            if isinstance(error, PermissionError) or kind in _NO_CREDENTIALS:
                raise PermissionError(errno.EACCES, f"No access to {self}. Check your AWS credentials") from None
            raise OSError(errno.EIO, f"The storage of {self} failed ({kind}). Check your AWS settings") from None


Location = Path | Remote


def is_address(text: str) -> bool:
    return bool(_SCHEME.match(text))


def locate(place: str | os.PathLike[str] | Remote) -> Location:
    """A refusal does not repeat the address, which may hold a secret."""
    if isinstance(place, Remote):
        return place
    if not (scheme := _SCHEME.match(text := os.fspath(place))):
        return Path(text)
    if scheme[1].lower() != "s3":
        raise InputError(f"An address that starts with {scheme[0]} cannot be used. Give a path, or s3://BUCKET/KEY.")
    url = f"s3://{text[5:]}".rstrip("/")
    if not _BUCKET.match(url) or _QUERY.search(url):
        raise InputError(
            "An address must be s3://BUCKET/KEY, with no credentials or options, since it is recorded. "
            "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and AWS_ENDPOINT_URL if it is not AWS."
        )
    return Remote(url)


def files_in(folder: Location) -> list[Entry]:
    if isinstance(folder, Remote):
        return folder.files()
    found = ((each.relative_to(folder).as_posix(), each.stat()) for each in folder.rglob("*") if each.is_file())
    return [Entry(name, status.st_size, status.st_mtime) for name, status in found]
