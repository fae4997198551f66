"""rdata's parser, within the size limits, and quick on columns of text. Nothing in the file is ever run."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from surveyblend.errors import InputError
from surveyblend.inputs import limits

_INTEGER = struct.Struct(">i")
_TEXT_HEAD = struct.Struct(">Ii")


class _Parser(ParserXDR):
    """The library takes microseconds and hundreds of bytes for each cell of text. Here equal texts are one object."""

    def parse_int(self) -> int:
        return int(_INTEGER.unpack(self.file.read(4))[0])

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        items, seen, read = [], dict[bytes, RObject](), self.file.read
        for _ in range(self.parse_int()):
            start, head = self.file.tell(), read(8)
            flags, length = _TEXT_HEAD.unpack(head.ljust(8))
            key = head + read(max(length, 0)) if flags & 0xFFF == RObjectType.CHAR.value else b""
            if (item := seen.get(key)) is None:
                self.file.seek(start)
                item = self.parse_R_object(reference_list, bytecode_rep_list)
                if key:
                    seen[key] = item
            items.append(item)
        return items


def parse(content: bytes, file: str) -> tuple[RObject, str | None]:
    """The file's object, and the encoding of the machine that wrote it if it says so."""
    made = 0.0

    def limited(expand: Callable[[RObject], Any]) -> Callable[[RObject], Any]:
        def within_limits(state: RObject) -> Any:
            nonlocal made
            made += abs(float(state.value[0]))  # `1:n` is stored as three numbers, whatever n is
            limits.require(made, limits.ROWS, f"{file}, numbers in sequences")
            info, values = expand(state)
            count, start, step = state.value[:3]  # the library ends a falling sequence early
            return info, (start + step * np.arange(int(count))).astype(values.dtype)

        return within_limits

    forms = {name: limited(each) if name.startswith(b"compact") else each for name, each in DEFAULT_ALTREP_MAP.items()}
    body = memoryview(content)[5 * content.startswith(b"RD") :]
    with warnings.catch_warnings(action="ignore"):
        if bytes(body[:2]) == b"X\n":
            parser = _Parser(body[2:], expand_altrep=True, altrep_constructor_dict=forms)
            parsed = parser.parse_all()
            if parser.file.read(1) or parser.file.tell() > len(body) - 2:
                raise InputError(f"{file} is damaged. Fetch it again.")
        else:
            parsed = parse_data(content, altrep_constructor_dict=forms)
    return parsed.object, parsed.extra.encoding


def resolved(item: RObject) -> RObject:
    return item.referenced_object or item


def tagged(item: RObject | None) -> dict[str, RObject]:
    """A pair list, such as attributes or the objects of an `.rda`, by name."""
    found = {}
    while item is not None and item.info.type == RObjectType.LIST:
        if item.tag is not None:
            found[resolved(item.tag).value.value.decode(errors="replace")] = resolved(item.value[0])
        item = item.value[1]
    return found
