"""Numbered records beside the runs, which are added and never changed."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from surveyblend.errors import SurveyblendError
from surveyblend.outputs.archive import Archive
from surveyblend.outputs.storage import storage_of
from surveyblend.outputs.text import to_json

Record = dict[str, Any]
_NAME = re.compile(r"\d+\.json")


def read_records(archive: Archive, ledger: str, keys: Sequence[str]) -> list[Record]:
    """Oldest first. Each must have `keys`."""
    found = []
    for path in (each for each in archive.listing(ledger) if _NAME.fullmatch(each.name)):
        try:
            record = json.loads(path.read_bytes())
            found.append(record | {key: record[key] for key in keys} | {"number": int(path.name[:-5])})
        except (ValueError, LookupError, TypeError):
            raise SurveyblendError(f"{path} is damaged.") from None
    return found


def next_number(records: Sequence[Record]) -> int:
    return int(max((each["number"] for each in records), default=0)) + 1


def add_record(archive: Archive, ledger: str, record: Mapping[str, Any]) -> bool:
    """False if another writer took its number first."""
    return storage_of(archive.folder).create(f"{ledger}/{record['number']:06}.json", to_json(record).encode())
