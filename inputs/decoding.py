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


def decode(content: bytes, file: str, encoding: str | None = None) -> tuple[bytes, bool]:
    """The text as UTF-8, and whether Windows-1252 had to be guessed."""
    known = encoding or _evident(content)
    if known is None and content.isascii():
        return content, False
    for candidate in [known] if known else ["utf-8", "cp1252"]:
        try:
            return content.decode(candidate).lstrip("\ufeff").encode(), candidate == "cp1252" and not known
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
