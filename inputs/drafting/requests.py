"""Finds the columns that the user asks for with `init --outcome`: one name, or Sample A's and B's as `q6=demsat`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs.drafting.pairing import Pair, stated_pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.readers.table import Table, match_name


class File(NamedTuple):
    """One sample's file, and the profiles of its usable columns."""

    table: Table
    columns: Sequence[Profile]


def find_requests(outcome_names: Sequence[str], file_a: File, file_b: File) -> tuple[list[Profile], list[Pair]]:
    """Return all the columns that the user names as outcomes, and the pairs among them that the user states."""
    requested: list[Profile] = []
    stated_pairs = []
    for name in dict.fromkeys(outcome_names):
        name_in_a, _, name_in_b = name.partition("=")
        is_a_column = any(match_name(name, table.header, table.file) for table, _ in (file_a, file_b))
        if name_in_b and not is_a_column:
            pair = stated_pair(_named_column(name_in_a, [file_a]), _named_column(name_in_b, [file_b]))
            stated_pairs.append(pair)
            requested += pair.columns
        else:
            requested.append(_named_column(name, [file_b, file_a]))
    return requested, stated_pairs


def _named_column(name: str, files: Sequence[File]) -> Profile:
    """Return the column with this name, from the first of these files that has one."""
    for table, columns in files:
        name_in_file = match_name(name, table.header, table.file)
        if not name_in_file:
            continue
        for column in columns:
            if column.name == name_in_file:
                return column
        raise InputError(
            f"{table.place(name)} is no plain question: it holds ids, dates, free text, lists or one value."
        )
    lacking = "Neither file has a" if len(files) > 1 else f"{files[0].table.file} has no"
    known_names = [known for table, _ in files for known in table.header]
    raise InputError(f'{lacking} column "{name}".{suggestion(name, known_names)}')
