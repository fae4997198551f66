"""Finds the column that tells people apart in each sample, and works out why an id repeats.

An id may repeat because a person answered twice, because it is a household's, because the file stacks imputed copies of
one sample, or because it is a placeholder: a value such as 9999999, given to everyone who has no id.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveyblend.errors import counted
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.design.placeholder_ids import has_placeholder
from surveyblend.inputs.design.repeated_people import LIKELY_IDS
from surveyblend.inputs.drafting.toml_text import comment, in_formula, quoted, todo_lines, with_guess
from surveyblend.inputs.readers.table import Table, match_patterns
from surveyblend.inputs.values.categories import Categories, as_categories

_MOST_ROWS_OF_A_PERSON = 10
_FEWEST_PEOPLE = 30  # a column with fewer values numbers the members of a household, or the like
_REPEATS_THAT_AGREE = 0.8  # on sex, age and so on, for them to be the same people
_NAMES_COPY = re.compile(r"[._]?(imp|implicate|imputation|impnum|mi_m|mj|mult)_?(no|num|number|id)?", re.IGNORECASE)
_MOST_COPIES = 100


def draft_id_of_a(table: Table, design_columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the lines for `[probability]` that name its id, and the questions that any repeats raise.

    `design_columns` are the drafted strata and clusters, within which ids may start again.
    """
    name = _id_column(table)
    copy_column = _copy_column(table, name)
    if copy_column:
        lines = [with_guess(f"id = {quoted(name)}", "from its name")] if name else []
        return lines, [_question_of_copies(table, copy_column)]
    if name is None:
        return [], []

    ids = _ids(table, name)
    if _lack_an_id(ids).any():
        return [comment(f"{name} is not given as the id, since some rows have a blank or a placeholder there.")], []
    if not _repeats(table, [name]).any():
        return [with_guess(f"id = {quoted(name)}", "from its name")], []
    if not _repeats(table, [name, *design_columns]).any():
        return [], []

    question = (
        f"{counted(int(_repeats(table, [name]).sum()), 'row')} repeat a value of {name}. If they are the same people, "
        "keep one row of each. If it is a household's id, remove id, and see that clusters covers the households."
    )
    return [f"id = {quoted(name)}"], [question]


def draft_id_of_b(table: Table, background_columns: Sequence[str]) -> list[str]:
    """Return the lines for `[nonprobability]` about an id that repeats; none if no id does.

    `background_columns` hold sex, age and the like, on which two rows of one person should agree.
    """
    name = _id_column(table)
    if name is None:
        return []
    ids = _ids(table, name)
    lacks_id = _lack_an_id(ids)
    is_repeat = _repeats(table, [name]) & ~lacks_id
    no_id = f"{name} is blank or a placeholder in {counted(int(lacks_id.sum()), 'row')}, which are different people."
    if not is_repeat.any():
        return [comment(f"{no_id} So it is not given as the id.")] if lacks_id.any() else []

    repeats = f"{counted(int(is_repeat.sum()), 'row')} repeat a value of {name}"
    id_line = f"id = {quoted(name)}"
    if lacks_id.any():
        question = f'{no_id} Yet {repeats}. Give the former their own ids in the file, and then set repeats = "first".'
        return [id_line, *todo_lines([question])]

    repeats_in_all = _repeats(table, [name, *background_columns]) & is_repeat
    are_the_same_people = bool(background_columns) and repeats_in_all.sum() >= _REPEATS_THAT_AGREE * is_repeat.sum()
    if are_the_same_people and ids.counts().max() <= _MOST_ROWS_OF_A_PERSON:
        return [with_guess(id_line, f"{repeats}, with the same background"), 'repeats = "first"']
    question = (
        f'{repeats}, but may be other people. Set repeats = "first" if they are the same people, or "cluster" if they '
        "share a household. If the value only stands for no id, remove id."
    )
    return [id_line, *todo_lines([question])]


def _id_column(table: Table) -> str | None:
    for name in match_patterns(LIKELY_IDS, list(table.columns)):
        if (_ids(table, name).counts() > 0).sum() >= _FEWEST_PEOPLE:
            return name
    return None


def _ids(table: Table, name: str) -> Categories:
    return as_categories(table.columns[name].values)


def _lack_an_id(ids: Categories) -> Bools:
    """Return which rows are blank or hold a placeholder."""
    return np.asarray((ids.codes < 0) | has_placeholder(ids))


def _repeats(table: Table, names: Sequence[str]) -> Bools:
    """Return which rows have the same values as an earlier row in all of these columns."""
    codes: dict[str, Ints] = {name: _ids(table, name).codes for name in names}
    return np.asarray(pd.DataFrame(codes).duplicated().to_numpy())


def _copy_column(table: Table, id_name: str | None) -> str | None:
    """Return the column that numbers stacked copies of the sample, if there is one.

    Each of its values has as many rows. It is named like an imputation's number, or each id occurs once with each.
    """
    rows_per_id = table.row_count / len(_ids(table, id_name).levels) if id_name else 0
    for name in table.columns:
        is_named = bool(_NAMES_COPY.fullmatch(name))
        if not is_named and rows_per_id < 2:
            continue
        counts = _ids(table, name).counts()
        if not 1 < len(counts) <= _MOST_COPIES or counts.min() != counts.max():
            continue
        if is_named or (id_name and len(counts) == rows_per_id and not _repeats(table, [id_name, name]).any()):
            return name
    return None


def _question_of_copies(table: Table, name: str) -> str:
    copies = _ids(table, name).levels
    first_copy = "1" if "1" in copies else repr(copies[0])  # copy 0 is often the data before imputation
    return (
        f"The file seems to stack {len(copies)} copies of each person, numbered by {name}. The variance between "
        f"imputed copies is not supported. Keep one, with keep = {quoted(f'{in_formula(name)} == {first_copy}')}, "
        "and see that its weights total the population."
    )
