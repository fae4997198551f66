"""Parses an R file into its objects, with the rdata library. Nothing in the file is ever run.

The library's parser is changed in three ways: it keeps within the size limits, it is quick on columns of text, and it
notices a file that ends in the wrong place. XDR is the binary form in which R saves by default. ALTREP is R's way of
saving some vectors in short, such as `1:n` as three numbers.
"""

from __future__ import annotations

import struct
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from surveyblend.errors import InputError
from surveyblend.inputs import limits

# Given the short form of an ALTREP vector, this returns the full vector's type information and values.
Expander = Callable[[RObject], Any]

_RDA_PREFIX_LENGTH = 5  # an .rda file has a line such as "RDX3" before what an .rds file would hold
_XDR_PREFIX = b"X\n"
_INTEGER = struct.Struct(">i")
_TEXT_HEAD = struct.Struct(">Ii")  # a text's flags, and its length in bytes, which is −1 for NA
_TYPE_BITS = 0xFFF  # the flags that give an object's type, and whether attributes or a name follow it


class RFile(NamedTuple):
    """What an R file holds."""

    objects: dict[str, RObject]  # by name; the one object of an .rds file has the name ""
    native_encoding: str | None  # of the machine that wrote the file, if the file says


def parse_file(content: bytes, file: str) -> RFile:
    """Return the objects of a decompressed R file. For a damaged file, the library may raise any exception."""
    is_rda = content.startswith(b"RD")
    body = memoryview(content)[_RDA_PREFIX_LENGTH if is_rda else 0 :]  # a view, so that the file is not copied
    expanders = _SequenceLimit(file).expanders()

    with warnings.catch_warnings(action="ignore"):
        if bytes(body[: len(_XDR_PREFIX)]) == _XDR_PREFIX:
            parsed = _parse_xdr(body[len(_XDR_PREFIX) :], expanders, file)
        else:
            parsed = parse_data(content, altrep_constructor_dict=expanders)

    objects = entries_by_name(parsed.object) if is_rda else {"": parsed.object}
    return RFile(objects, parsed.extra.encoding)


def _parse_xdr(data: memoryview, expanders: dict[bytes, Expander], file: str) -> RData:
    parser = _QuickParser(data, expand_altrep=True, altrep_constructor_dict=expanders)
    parsed = parser.parse_all()

    has_bytes_left = bool(parser.file.read(1))
    ran_past_the_end = parser.file.tell() > len(data)
    if has_bytes_left or ran_past_the_end:
        raise InputError(f"{file} is damaged. Fetch it again.")
    return parsed


def entries_by_name(pair_list: RObject | None) -> dict[str, RObject]:
    """Return the named entries of a pair list, such as an object's attributes or the objects of an `.rda` file.

    A pair list is a chain. Each link holds an entry and the next link, and has the entry's name as its tag.
    """
    entries = {}
    link = pair_list
    while link is not None and link.info.type == RObjectType.LIST:
        if link.tag is not None:
            symbol = _dereferenced(link.tag)
            name = symbol.value.value.decode(errors="replace")
            entries[name] = _dereferenced(link.value[0])
        link = link.value[1]
    return entries


def _dereferenced(r_object: RObject) -> RObject:
    """Return the object itself, or the earlier one that it refers to. R saves a repeated name only once."""
    return r_object.referenced_object or r_object


class _QuickParser(ParserXDR):
    """The library's parser, with one object for all the equal texts of a vector.

    The library alone takes microseconds and hundreds of bytes for each cell of text.
    """

    def parse_int(self) -> int:
        """Read the next integer. The library would make an array for it."""
        return int(_INTEGER.unpack(self.file.read(_INTEGER.size))[0])

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        """Read the elements of a list or of a vector of text. This loop runs once for each cell, so it calls little."""
        elements = []
        parsed_texts: dict[bytes, RObject] = {}
        read = self.file.read
        for _ in range(self.parse_int()):
            start = self.file.tell()
            head = read(_TEXT_HEAD.size)
            flags, length = _TEXT_HEAD.unpack(head.ljust(_TEXT_HEAD.size))
            is_text = flags & _TYPE_BITS == RObjectType.CHAR.value
            text_bytes = head + read(max(length, 0)) if is_text else b""

            element = parsed_texts.get(text_bytes)
            if element is None:
                # This is a new text, or no text at all, so the library reads it from its start.
                self.file.seek(start)
                element = self.parse_R_object(reference_list, bytecode_rep_list)
                if is_text:
                    parsed_texts[text_bytes] = element
            elements.append(element)
        return elements


class _SequenceLimit:
    """Counts the numbers that a file's sequences expand to, since `1:n` is saved as three numbers whatever n is."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._numbers_so_far = 0.0

    def expanders(self) -> dict[bytes, Expander]:
        """Return the library's expander for each kind of ALTREP vector, with those for sequences held to the limit."""
        expanders: dict[bytes, Expander] = dict(DEFAULT_ALTREP_MAP)
        for kind, expander in DEFAULT_ALTREP_MAP.items():
            if kind.startswith(b"compact"):
                expanders[kind] = partial(self._expand_sequence, expander)
        return expanders

    def _expand_sequence(self, library_expander: Expander, short_form: RObject) -> Any:
        count, start, step = short_form.value[:3]
        self._numbers_so_far += abs(float(count))
        limits.require(self._numbers_so_far, limits.ROWS, f"{self._file}, numbers in sequences")

        # The library ends a falling sequence early, so only the type of its values is kept.
        type_information, library_values = library_expander(short_form)
        values = start + step * np.arange(int(count))
        return type_information, values.astype(library_values.dtype)
