"""Decodes text in whatever encoding it came.

Unless the study names an encoding or the bytes show one, text is taken for UTF-8, and failing that for Windows-1252.
A stray byte is one that is not valid UTF-8, as when a Windows program has edited one cell of a UTF-8 file.
"""

from __future__ import annotations

import codecs
from typing import NamedTuple

from surveyblend.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_ENCODING_OF_BYTE_ORDER_MARK = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTES_TO_INSPECT = 400  # for signs of UTF-16 without a byte order mark

# The letter of each byte in Windows-1252, with Latin-1's control codes in that encoding's five gaps.
_WESTERN_LETTERS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# For `str.translate`: the byte of each letter, such as €, that Windows-1252 has and Latin-1 lacks.
_BYTE_OF_WINDOWS_LETTER = {ord(letter): byte for byte, letter in enumerate(_WESTERN_LETTERS) if ord(letter) > 255}
_STRAY_BYTE_HANDLER = "surveyblend.stray"


def _read_stray_byte(error: UnicodeError) -> tuple[str, int]:
    """Return the Windows-1252 letter of the byte at which decoding failed, and the position at which to go on."""
    assert isinstance(error, UnicodeDecodeError)
    return _WESTERN_LETTERS[error.object[error.start]], error.start + 1


codecs.register_error(_STRAY_BYTE_HANDLER, _read_stray_byte)


class Decoded(NamedTuple):
    """A file's text."""

    utf8: bytes  # without a byte order mark
    guessed: bool  # whether Windows-1252 had to be guessed, for the whole file or for stray bytes


def decode(content: bytes, file: str, encoding: str | None = None) -> Decoded:
    """Return a file's text as UTF-8. Raise `InputError` if it is not text, or if `encoding` is not known."""
    known_encoding = encoding or _evident_encoding(content)
    if known_encoding is None and content.isascii():
        return Decoded(content, guessed=False)  # the usual case, which needs no copy

    try:
        if known_encoding is None:
            return _decode_by_trial(content)
        return Decoded(_as_utf8(content.decode(known_encoding)), guessed=False)
    except LookupError:
        raise InputError(f'{file}: encoding "{encoding}" is not known. Try "utf-8" or "cp1250".') from None
    except ValueError:
        tried = known_encoding or "UTF-8 or Windows-1252"
        advice = "Save it as UTF-8; for a sample, setting encoding also serves."
        raise InputError(f"{file} is not text in {tried}. {advice}") from None


def _decode_by_trial(content: bytes) -> Decoded:
    try:
        return Decoded(_as_utf8(content.decode("utf-8")), guessed=False)
    except UnicodeDecodeError:
        # One stray byte must not turn every accent of a UTF-8 file into two wrong letters.
        has_utf8_letters = not content.decode("utf-8", errors="ignore").isascii()

    text = decode_mixed(content) if has_utf8_letters else content.decode("cp1252")
    return Decoded(_as_utf8(text), guessed=True)


def _as_utf8(text: str) -> bytes:
    return text.lstrip("\ufeff").encode()


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or that the zero bytes of UTF-16 do; otherwise None."""
    for mark, encoding in _ENCODING_OF_BYTE_ORDER_MARK.items():
        if content.startswith(mark):
            return encoding

    # In UTF-16 a plain letter is two bytes, of which one is zero. The zero comes second in little-endian order.
    start = content[:_BYTES_TO_INSPECT]
    zeros_first = start[0::2].count(0)
    zeros_second = start[1::2].count(0)
    half_of_the_letters = len(start) / 4

    if zeros_second > half_of_the_letters > 5 * zeros_first:
        return "utf-16-le"
    if zeros_first > half_of_the_letters > 5 * zeros_second:
        return "utf-16-be"
    return None


def decode_mixed(content: bytes) -> str:
    """Return the bytes read as UTF-8 where they are valid, and as Windows-1252 for any stray byte."""
    return content.decode("utf-8", errors=_STRAY_BYTE_HANDLER)


def repair_misread_utf8(text: str) -> str:
    """Undo the reading of UTF-8 as a Western encoding, by which `é` becomes `Ã©`. Return any other text as it is."""
    if text.isascii():
        return text
    try:
        original_bytes = text.translate(_BYTE_OF_WINDOWS_LETTER).encode("latin-1")
        return original_bytes.decode("utf-8")
    except UnicodeError:
        return text
