"""A sample's deliveries as one table, end to end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.values.categories import Categories, as_categories, fold


def stacked(tables: Mapping[str, Table], file: str, named_by_file: str | None) -> Table:
    """By the delivery's name. A delivery without the column `named_by_file` gets its name there."""
    length = sum(table.length for table in tables.values())
    limits.require(length, limits.ROWS, f"{file}, rows")
    names = {fold(name): name for table in reversed(list(tables.values())) for name in table.columns}
    names |= {fold(named_by_file): named_by_file} if named_by_file else {}
    findings, columns = [each for table in tables.values() for each in table.findings], {}
    for name in names.values():
        parts = []
        for delivery, table in tables.items():
            made = Categories(np.zeros(table.length, np.int32), (delivery,)) if name == named_by_file else None
            parts.append(table.find(name) or Column(made or np.full(table.length, np.nan)))
        if name != named_by_file and (without := [table.file for table in tables.values() if not table.find(name)]):
            findings.append(Finding("warning", f'{first_few(without)}: no column "{name}", so it is missing there.'))
        columns[name] = _joined(parts, f'{file}, column "{name}"')
    header = {fold(name): name for table in tables.values() for name in table.header} | names
    return Table(file, tuple(header.values()), columns, length, tuple(findings))


def _joined(parts: Sequence[Column], place: str) -> Column:
    labels = {code: label for part in parts for code, label in part.labels.items()}
    if any(fold(labels[code]) != fold(label) for part in parts for code, label in part.labels.items()):
        raise InputError(f"{place}: the deliveries label one code in two ways. Bring them to one coding.")
    missing = sum(part.declared_missing for part in parts)
    texts = [part for part in parts if isinstance(part.values, Categories)]
    if not texts:
        return Column(np.concatenate([part.numbers() for part in parts]), labels, parts[0].title, ".", missing)
    # A delivery that holds only numbers spells them with a point.
    lists = any(part.lists for part in parts)
    marks = {part.decimal if isinstance(part.values, Categories) else "." for part in parts if _has_fractions(part)}
    marks = set() if lists else marks
    if len(marks - {"?"}) > 1:
        raise InputError(f"{place}: the deliveries write numbers in different ways. Bring them to one.")
    own = [as_categories(part.values) for part in parts]
    levels = list(dict.fromkeys(level for each in own for level in each.levels))
    values = Categories(np.concatenate([each.renamed(each.levels, levels).codes for each in own]), tuple(levels))
    decimal = "?" if "?" in marks else next(iter(marks), "." if lists else texts[0].decimal)
    joined = Column(values, labels, parts[0].title, decimal, missing, all(part.declared for part in parts))
    return replace(joined, lists=lists, from_workbook=any(part.from_workbook for part in parts))


def _has_fractions(column: Column) -> bool:
    return column.decimal == "?" or bool((np.nan_to_num(column.numbers(), posinf=0, neginf=0) % 1).any())
