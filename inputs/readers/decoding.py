"""Text in whatever encoding it came, as UTF-8."""

from __future__ import annotations

import codecs

from surveyblend.errors import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = "surveyblend.stray"
# Windows-1252, with Latin-1's control codes in its five gaps.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_BYTES = {ord(letter): byte for byte, letter in enumerate(_WESTERN) if ord(letter) > 255}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _WESTERN[error.object[error.start]], error.start + 1


codecs.register_error(_STRAY, _as_western)


def from_unknown(content: bytes) -> str:
    """UTF-8 where it is valid, and Windows-1252 for any other byte."""
    return content.decode(errors=_STRAY)


def mended(text: str) -> str:
    """Undoes the reading of UTF-8 as a Western encoding, by which `é` becomes `Ã©`. Other text stays as it is."""
    if text.isascii():
        return text
    try:
        return text.translate(_BYTES).encode("latin-1").decode()
    except UnicodeError:
        return text


def decode(content: bytes, file: str, encoding: str | None = None) -> tuple[bytes, bool]:
    """The text as UTF-8, and whether Windows-1252 had to be guessed."""
    known = encoding or _evident(content)
    if known is None and content.isascii():
        return content, False
    for candidate in [known] if known else ["utf-8", "cp1252"]:
        try:
            guessed = candidate == "cp1252" and not known
            # One stray byte must not turn every accent of a UTF-8 file into two wrong letters.
            mixed = guessed and not content.decode(errors="ignore").isascii()
            text = content.decode(errors=_STRAY) if mixed else content.decode(candidate)
            return text.lstrip("\ufeff").encode(), guessed
        except LookupError:
            raise InputError(f'{file}: encoding "{encoding}" is not known. Try "utf-8" or "cp1250".') from None
        except ValueError:
            continue
    tried = known or "UTF-8 or Windows-1252"
    raise InputError(f"{file} is not text in {tried}. Save it as UTF-8; for a sample, setting encoding also serves.")


def _evident(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > 5 * start[1 - offset :: 2].count(0):
            return encoding
    return None
