"""Where a file is: on disk, as a `Path`, or in an S3 bucket, as a `Remote`. A `Location` is either.

This is the only module that speaks to S3. Credentials stay in AWS's own settings, and never appear in an address
or a message.
"""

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

_S3 = "s3://"
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+)://")  # of two letters or more, so that a Windows drive is none
_PLAIN_BUCKET = re.compile(r"s3://[\w.-]+(/|$)")  # with no user:password@ before the bucket's name
_QUERY = re.compile(r"\?[\w-]+=")  # a question mark alone is a wildcard in a pattern
_MISSING_CREDENTIALS_ERRORS = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")
_ATTEMPTS_TO_CREATE = 3
_BLOCK_BYTES = 16 * 2**20  # large, since each block from a bucket costs a request


@dataclass(frozen=True)
class Entry:
    """One file in the listing of a folder."""

    name: str  # its path below the folder that was listed, with forward slashes
    size: int  # in bytes
    modified: float  # in seconds since the epoch


@dataclass(frozen=True, order=True)
class Remote:
    """A file or folder in a bucket. It has the part of `Path` that reading needs, and the few writes of a bucket."""

    url: str  # s3://BUCKET/KEY, with no slash at the end

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Remote:
        return Remote(f"{self.url}/{name}")

    @property
    def name(self) -> str:
        """Return the last part of the address."""
        return self.url.rpartition("/")[2]

    @property
    def parent(self) -> Remote:
        """Return the folder above. A bucket is its own parent."""
        if self == self.bucket:
            return self
        return Remote(self.url.rpartition("/")[0])

    @property
    def bucket(self) -> Remote:
        """Return the top of the bucket, s3://BUCKET."""
        bucket_name = self.url.removeprefix(_S3).partition("/")[0]
        return Remote(_S3 + bucket_name)

    def absolute(self) -> Remote:
        """Return this same address, since an address is always absolute."""
        return self

    def resolve(self) -> Remote:
        """Return this same address, since a bucket has no links."""
        return self

    def exists(self) -> bool:
        """Return whether there is a file or a folder at the address."""
        return bool(self._metadata())

    def is_file(self) -> bool:
        """Return whether there is a file at the address."""
        return self._metadata().get("type") == "file"

    def is_dir(self) -> bool:
        """Return whether there is a folder at the address."""
        return self._metadata().get("type") == "directory"

    @property
    def size(self) -> int:
        """Return the file's size in bytes, or 0 if there is no such file."""
        return int(self._metadata().get("size") or 0)

    def read_bytes(self) -> bytes:
        """Return the file's whole content."""
        with self._storage() as storage:
            return bytes(storage.cat_file(self.url))

    def read_blocks(self) -> Iterator[bytes]:
        """Yield the file's content a block at a time."""
        size = self.size
        if size <= _BLOCK_BYTES:
            yield self.read_bytes()  # which raises if the file is missing
            return
        for start in range(0, size, _BLOCK_BYTES):
            with self._storage() as storage:
                block = storage.cat_file(self.url, start=start, end=start + _BLOCK_BYTES)
            yield bytes(block)

    def iterdir(self) -> list[Remote]:
        """Return the files and folders directly in this folder, sorted. A missing folder has none."""
        with suppress(FileNotFoundError), self._storage() as storage:
            keys = storage.ls(self.url, detail=False)
            children = {Remote(_S3 + key.rstrip("/")) for key in keys}
            return sorted(children - {self})
        return []

    def files(self) -> list[Entry]:
        """Return the files at any depth below this folder. A missing folder has none."""
        prefix = f"{self.url.removeprefix(_S3)}/"
        entries = []
        with suppress(FileNotFoundError), self._storage() as storage:
            for key, metadata in storage.find(self.url, detail=True).items():
                is_file = not key.endswith("/") and "LastModified" in metadata
                if is_file and key.startswith(prefix):
                    modified = metadata["LastModified"].timestamp()
                    entries.append(Entry(key.removeprefix(prefix), metadata["size"], modified))
        return entries

    def write_bytes(self, content: bytes) -> None:
        """Write the file, in place of any that is there."""
        with self._storage() as storage:
            storage.pipe_file(self.url, content)

    def create(self, content: bytes) -> bool:
        """Write the file only if there is none yet. Return False if the file is there with other content.

        Finding `content` there counts as success: it means that the write worked, and S3's answer was lost.
        """
        attempts_left = _ATTEMPTS_TO_CREATE
        while True:
            try:
                with self._storage() as storage:
                    storage.pipe_file(self.url, content, mode="create")
                return True
            except OSError as error:
                if self.is_file():
                    return self.read_bytes() == content
                # While another write to the key is under way, S3 answers "try again", which arrives as EIO.
                attempts_left -= 1
                if attempts_left == 0 or error.errno != errno.EIO:
                    raise
                time.sleep(1)

    def unlink(self) -> None:
        """Delete the file if it exists."""
        with suppress(FileNotFoundError), self._storage() as storage:
            storage.rm_file(self.url)

    def _metadata(self) -> dict[str, Any]:
        """Return what S3 knows of the address; an empty dict if nothing is there."""
        with suppress(FileNotFoundError), self._storage() as storage:
            return dict(storage.info(self.url))
        return {}

    @contextmanager
    def _storage(self) -> Iterator[Any]:
        """Yield s3fs's file system, and turn any failure in the block into an `OSError` in our own words.

        The libraries' own messages are dropped, since they can quote an endpoint or a key.
        """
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
            if isinstance(error, PermissionError) or kind in _MISSING_CREDENTIALS_ERRORS:
                raise PermissionError(errno.EACCES, f"No access to {self}. Check your AWS credentials") from None
            raise OSError(errno.EIO, f"The storage of {self} failed ({kind}). Check your AWS settings") from None


Location = Path | Remote


def is_address(text: str) -> bool:
    """Return whether the text starts with a scheme, such as s3://, and so is no path on disk."""
    return bool(_SCHEME.match(text))


def locate(place: str | os.PathLike[str]) -> Location:
    """Return the location that a path or an S3 address names.

    Any other address is refused. A refusal does not repeat the address, which may hold a secret.
    """
    text = os.fspath(place)
    scheme = _SCHEME.match(text)
    if not scheme:
        return Path(text)
    if scheme[1].lower() != "s3":
        raise InputError(f"An address that starts with {scheme[0]} cannot be used. Give a path, or s3://BUCKET/KEY.")

    url = (_S3 + text[scheme.end() :]).rstrip("/")
    if not _PLAIN_BUCKET.match(url) or _QUERY.search(url):
        raise InputError(
            "An address must be s3://BUCKET/KEY, with no credentials or options, since it is recorded. "
            "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and AWS_ENDPOINT_URL if it is not AWS."
        )
    return Remote(url)


def files_in(folder: Location) -> list[Entry]:
    """Return the files at any depth below a folder."""
    if isinstance(folder, Remote):
        return folder.files()
    entries = []
    for path in folder.rglob("*"):
        if path.is_file():
            status = path.stat()
            entries.append(Entry(path.relative_to(folder).as_posix(), status.st_size, status.st_mtime))
    return entries


def blocks_of(file: Location) -> Iterator[bytes]:
    """Yield a file's content a block at a time, so that a large file is never in memory whole."""
    if isinstance(file, Remote):
        yield from file.read_blocks()
        return
    with file.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            yield block
