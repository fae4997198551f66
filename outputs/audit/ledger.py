"""Ledgers: folders of numbered JSON records beside an archive's runs, such as `releases/000001.json`.

A record is added and never changed. Two writers may want the same number: one gets it, and the other tries the next.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from surveyblend.errors import SurveyblendError
from surveyblend.locations import Location
from surveyblend.outputs.archive import Archive
from surveyblend.outputs.storage import storage_of
from surveyblend.outputs.text import to_json

Record = dict[str, Any]
_RECORD_NAME = re.compile(r"\d+\.json")


def read_records(archive: Archive, ledger: str, keys: Sequence[str]) -> list[Record]:
    """Return the records in the folder `ledger`, oldest first. One that lacks any of `keys` is refused as damaged."""
    return [_read_record(path, keys) for path in archive.listing(ledger) if _RECORD_NAME.fullmatch(path.name)]


def _read_record(path: Location, keys: Sequence[str]) -> Record:
    damaged = SurveyblendError(f"{path} is damaged.")
    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        raise damaged from None
    if not isinstance(record, dict) or any(key not in record for key in keys):
        raise damaged

    # The file's name has the last word, since it is the name that a writer claims.
    return record | {"number": int(path.name.removesuffix(".json"))}


def next_number(records: Sequence[Record]) -> int:
    """Return the number for a record that follows these."""
    return int(max((record["number"] for record in records), default=0)) + 1


def add_record(archive: Archive, ledger: str, record: Mapping[str, Any]) -> bool:
    """Write the record under its `number`, and return True; or return False if another writer took that first."""
    return storage_of(archive.folder).create(f"{ledger}/{record['number']:06}.json", to_json(record).encode())
