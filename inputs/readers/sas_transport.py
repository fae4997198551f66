"""Checks that a SAS transport file (`.xpt`) is whole, which the library that reads it does not."""

from __future__ import annotations

from surveyblend.errors import InputError
from surveyblend.inputs.readers.sources import Source

_RECORD_BYTES = 80


def transport_is_cut_short(source: Source, row_bytes: int) -> bool:
    """Return whether a SAS transport file ends too early. Refuse one that holds several data sets.

    The file is made of 80-byte records. The rows follow the record marked OBS, and blanks fill the last record.
    """
    content = source.content
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source.name} holds several data sets. Export the one to use on its own.")

    marker_start = content.index(b"HEADER RECORD*******OBS")
    data_bytes = len(content) - marker_start - _RECORD_BYTES
    whole_rows, spare_bytes = divmod(data_bytes, row_bytes)
    stated_rows = content[marker_start + 48 : marker_start + 63].strip()  # zero before version 8

    ends_within_a_record = len(content) % _RECORD_BYTES != 0
    ends_within_a_row = bool(content[len(content) - spare_bytes :].strip(b" \0"))
    lacks_rows = stated_rows.isdigit() and whole_rows < int(stated_rows)
    return ends_within_a_record or ends_within_a_row or lacks_rows
