"""Compressed files and zips, opened within the size limits."""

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
from typing import Any

from surveyblend.errors import InputError, first_few, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.partitioned_files import PACKED, are_parts, is_data
from surveyblend.inputs.readers.sources import Source

_STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError, OverflowError)
_TABLES = re.compile(r"\.(csv|tsv|tab|z?sav|dta|sas7bdat|xpt|parquet|xls[xmb]?|ods|rds|rda|rdata)(\.\w{2,3})?$", re.I)


def decompressed(source: Source, packed_size: int | None = None) -> Source:
    """`packed_size` is that of the zip that it came in, so that two layers get one allowance."""
    name = next((name for name, (mark, _) in _STREAMS.items() if re.match(mark, source.content)), None)
    if name is None:
        return source
    packed, plain = io.BytesIO(source.content), io.BytesIO()
    with _refusing_damage(f"{source.name} is a truncated or damaged {name} file."), _STREAMS[name][1](packed) as stream:
        while block := stream.read(2**22):
            plain.write(block)
            # By the bytes read so far, so that a bomb is stopped early.
            limit = limits.decompressed_bytes(min(packed.tell(), packed_size or packed.tell()))
            limits.require(plain.tell(), limit, f"{source.name}, decompressed bytes", "Decompress it first.")
    return Source(source.name, plain.getvalue())


@contextmanager
def _refusing_damage(message: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{message} Fetch it again.") from None


@contextmanager
def opened_zip(source: Source) -> Iterator[zipfile.ZipFile]:
    message = f"{source.name} is truncated, damaged or protected by a password."
    with _refusing_damage(message), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.require(size, limits.decompressed_bytes(len(source.content)), f"{source.name}, decompressed bytes")
        yield archive


def is_zip_of_data(source: Source) -> bool:
    """A workbook is a zip too."""
    if not source.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with opened_zip(source) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def members(source: Source, member: str | None) -> dict[str, Source]:
    """By their paths: the zip's one data file, the one that `member` names, or every part of one data set."""
    with opened_zip(source) as archive:
        names = [name for name in dict.fromkeys(archive.namelist()) if is_data(name)]
        if archive.comment == PACKED:
            chosen = names
        elif member is not None:
            chosen = [name for name in names if member in (name, PurePosixPath(name).name)]
            if len(chosen) != 1:
                advice = suggestion(member, names) or f" It holds {first_few(names, 20)}."
                raise InputError(f'{source.name} does not hold exactly one "{member}".{advice}')
        else:
            chosen = _the_data(source.name, names)
        found, total = {}, 0
        for name in chosen:
            found[name] = decompressed(Source(f"{source.name} ({name})", archive.read(name)), len(source.content))
            total += len(found[name].content)
            limits.require(total, limits.decompressed_bytes(len(source.content)), f"{source.name}, decompressed bytes")
        return found


def _the_data(file: str, names: list[str]) -> list[str]:
    """A codebook or a read-me beside the data is passed over."""
    tables = [name for name in names if _TABLES.search(name)]
    tables = tables or [name for name in names if name.lower().endswith((".txt", ".dat"))] or names
    if not tables:
        raise InputError(f"{file} is an empty zip file.")
    if len(tables) > 1 and not are_parts(tables):
        raise InputError(f"{file} holds several files ({first_few(tables, 20)}). Name one as member, or unzip it.")
    return tables
