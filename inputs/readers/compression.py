"""Opens compressed files (gzip, bzip2, xz) and zips, within the size limits.

A small file can expand to fill the memory, so every expansion is held to a multiple of the compressed size. A member
is one file inside a zip. A zip may hold one data file beside its documentation, or the parts of one data set.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from surveyblend.errors import InputError, first_few, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.partitioned_files import PACKED_COMMENT, are_parts, is_data
from surveyblend.inputs.readers.sources import Source


class _Compression(NamedTuple):
    """A way to compress a single file."""

    name: str
    signature: bytes  # a regular expression for the file's first bytes
    open: Callable[[io.BytesIO], Any]


_COMPRESSIONS = (
    _Compression("gzip", rb"\x1f\x8b", gzip.open),
    _Compression("bzip2", rb"BZh[1-9]1AY&SY", bz2.open),
    _Compression("xz", rb"\xfd7zXZ\x00", lzma.open),
)
_BLOCK_BYTES = 2**22
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the second is that of an empty zip
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}  # Excel's workbooks hold the first, OpenDocument's the second
# The name of a data file, perhaps with a further suffix such as .gz.
_DATA_FILE_NAME = re.compile(
    r"\.(csv|tsv|tab|z?sav|dta|sas7bdat|xpt|parquet|xls[xmb]?|ods|rds|rda|rdata)(\.\w{2,3})?$", re.IGNORECASE
)
# What the standard library raises for a damaged or encrypted file.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError, OverflowError)


def decompressed(source: Source, zip_size: int | None = None) -> Source:
    """Return the file decompressed, or as it is if it is not compressed.

    For a member of a zip, `zip_size` is the size of that zip, so that the two layers share one allowance.
    """
    compression = _compression_of(source.content)
    if compression is None:
        return source

    compressed = io.BytesIO(source.content)
    plain = io.BytesIO()
    damage_message = f"{source.name} is a truncated or damaged {compression.name} file."
    with _refusing_damage(damage_message), compression.open(compressed) as stream:
        while block := stream.read(_BLOCK_BYTES):
            plain.write(block)

            # The allowance goes by the bytes read so far, so that a decompression bomb is stopped early.
            bytes_read = min(compressed.tell(), zip_size) if zip_size else compressed.tell()
            limits.require_expansion(
                decompressed=plain.tell(), compressed=bytes_read, file=source.name, advice="Decompress it first."
            )
    return Source(source.name, plain.getvalue())


def _compression_of(content: bytes) -> _Compression | None:
    for compression in _COMPRESSIONS:
        if re.match(compression.signature, content):
            return compression
    return None


@contextmanager
def _refusing_damage(message: str) -> Iterator[None]:
    """Turn the errors of a damaged file into an `InputError` with this message."""
    try:
        yield
    except InputError:  # it is a ValueError too, and already has a better message
        raise
    except _DAMAGE:
        raise InputError(f"{message} Fetch it again.") from None


@contextmanager
def opened_zip(source: Source) -> Iterator[zipfile.ZipFile]:
    """Open a zip. Raise `InputError` if its members are too large, or if it proves damaged while it is open."""
    damage_message = f"{source.name} is truncated, damaged or protected by a password."
    with _refusing_damage(damage_message), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        stated_size = sum(member.file_size for member in archive.infolist())
        limits.require_expansion(decompressed=stated_size, compressed=len(source.content), file=source.name)
        yield archive


def is_zip_of_data(source: Source) -> bool:
    """Return whether the file is a zip other than a workbook, which is a zip too."""
    if not source.content.startswith(_ZIP_SIGNATURES):
        return False
    with opened_zip(source) as archive:
        return _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())


def data_members(source: Source, member: str | None) -> dict[str, Source]:
    """Return a zip's data, decompressed, by each file's path in the zip.

    That is the file that the study's key `member` names, or else the zip's one data file, or else every part of one
    data set.
    """
    zip_size = len(source.content)
    members = {}
    total_size = 0
    with opened_zip(source) as archive:
        for path in _paths_to_read(archive, source.name, member):
            as_stored = Source(f"{source.name} ({path})", archive.read(path))
            members[path] = decompressed(as_stored, zip_size)

            total_size += len(members[path].content)
            limits.require_expansion(decompressed=total_size, compressed=zip_size, file=source.name)
    return members


def _paths_to_read(archive: zipfile.ZipFile, file: str, member: str | None) -> list[str]:
    paths = [path for path in dict.fromkeys(archive.namelist()) if is_data(path)]
    if archive.comment == PACKED_COMMENT:  # we made this zip ourselves, from a folder of parts
        return paths
    if member is None:
        return _likeliest_data(paths, file)

    named = [path for path in paths if member in (path, PurePosixPath(path).name)]
    if len(named) != 1:
        advice = suggestion(member, paths) or f" It holds {first_few(paths, 20)}."
        raise InputError(f'{file} does not hold exactly one "{member}".{advice}')
    return named


def _likeliest_data(paths: list[str], file: str) -> list[str]:
    """Return the one data file or the parts of one data set, passing over a codebook or a read-me."""
    named_as_data = [path for path in paths if _DATA_FILE_NAME.search(path)]
    named_as_text = [path for path in paths if path.lower().endswith((".txt", ".dat"))]
    candidates = named_as_data or named_as_text or paths

    if not candidates:
        raise InputError(f"{file} is an empty zip file.")
    if len(candidates) > 1 and not are_parts(candidates):
        raise InputError(f"{file} holds several files ({first_few(candidates, 20)}). Name one as member, or unzip it.")
    return candidates
