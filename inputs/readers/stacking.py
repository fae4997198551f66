"""Joins several tables end to end: the deliveries of a stacked sample, or the parts of one data set.

A delivery is one file of a sample that comes in several, such as one month of a panel. Columns are matched by name,
whatever the letter case or padding. The same column may hold numbers in one delivery and text in another.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.inputs import limits
from surveyblend.inputs.readers.delivery_labels import DeliveryLabels, shared_labels
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.values.categories import Categories, as_categories, fold
from surveyblend.inputs.values.numerals import Decimal


def stacked(
    tables: Mapping[str, Table], file: str, named_by_file: str | None, translatable: Collection[str] = ()
) -> Table:
    """Return the tables, which are given by the name of each delivery, as one table called `file`.

    A delivery that lacks a column has missing values there, with a warning. The exception is the column
    `named_by_file`, such as the wave: a delivery that lacks it gets its own name there. `translatable` has the folded
    names of the columns whose codes may be changed, if the deliveries' labels show that they differ.
    """
    length = sum(table.row_count for table in tables.values())
    limits.require(length, limits.ROWS, f"{file}, rows")

    spellings = _column_spellings(list(tables.values()), named_by_file)
    findings = [finding for table in tables.values() for finding in table.findings]

    files = [table.file for table in tables.values()]
    columns = {}
    for name in spellings.values():
        pieces = []
        files_without_it = []
        for delivery, table in tables.items():
            piece = table.find(name)
            if piece is None and name == named_by_file:
                piece = _column_of_one_level(delivery, table.row_count)
            elif piece is None:
                piece = Column(np.full(table.row_count, np.nan))
                files_without_it.append(table.file)
            pieces.append(piece)

        if files_without_it:
            message = f'{first_few(files_without_it)}: no column "{name}", so it is missing there.'
            findings.append(Finding("warning", message, code="column_absent_from_some_files", subject=name))
        pieces = DeliveryLabels(name, fold(name) in translatable, findings).in_one_coding(files, pieces)
        columns[name] = _joined(pieces, shared_labels(name, files, pieces), place=f'{file}, column "{name}"')

    # The header also lists the columns that were not read.
    header = {fold(name): name for table in tables.values() for name in table.header}
    header.update(spellings)
    return Table(file, tuple(header.values()), columns, length, tuple(findings))


def _column_spellings(tables: Sequence[Table], named_by_file: str | None) -> dict[str, str]:
    """Return the name of each column that was read, by its folded name, as the earliest table with it spells it."""
    spellings = {}
    for table in reversed(tables):
        for name in table.columns:
            spellings[fold(name)] = name
    if named_by_file:
        spellings[fold(named_by_file)] = named_by_file
    return spellings


def _column_of_one_level(level: str, length: int) -> Column:
    if length == 0:
        return Column(np.empty(0))  # a delivery without rows adds no level
    return Column(Categories(np.zeros(length, np.int32), levels=(level,)))


def _joined(pieces: Sequence[Column], labels: Mapping[str, str], place: str) -> Column:
    """Return the deliveries' pieces of one column, end to end: numbers if all are numbers, and otherwise categories."""
    title = pieces[0].title
    declared_missing = sum(piece.declared_missing for piece in pieces)

    if not any(_holds_text(piece) for piece in pieces):
        numbers = np.concatenate([piece.numbers() for piece in pieces])
        return Column(numbers, labels=labels, title=title, declared_missing=declared_missing)

    # The commas in a select-all column separate choices, and are no decimal marks.
    lists = any(piece.is_select_all for piece in pieces)
    decimal: Decimal = "." if lists else _shared_decimal_mark(pieces, place)
    return Column(
        _joined_categories(pieces),
        labels=labels,
        title=title,
        decimal=decimal,
        declared_missing=declared_missing,
        has_declared_order=all(piece.has_declared_order for piece in pieces),
        is_select_all=lists,
        from_workbook=any(piece.from_workbook for piece in pieces),
    )


def _holds_text(piece: Column) -> bool:
    return isinstance(piece.values, Categories)


def _shared_decimal_mark(pieces: Sequence[Column], place: str) -> Decimal:
    """Return the decimal mark of the pieces that have fractions; "?" if it is undecided in any. Refuse a mixture."""
    marks: set[Decimal] = set()
    for piece in pieces:
        if _may_have_fractions(piece):
            marks.add(piece.decimal if _holds_text(piece) else ".")  # numbers will be spelled with a point

    if {".", ","} <= marks:
        raise InputError(f"{place}: the deliveries write numbers in different ways. Bring them to one.")
    if "?" in marks:
        return "?"
    if marks:
        return marks.pop()
    return next(piece.decimal for piece in pieces if _holds_text(piece))


def _may_have_fractions(piece: Column) -> bool:
    if piece.decimal == "?":
        return True
    finite_numbers = np.nan_to_num(piece.numbers(), posinf=0, neginf=0)
    return bool((finite_numbers % 1).any())


def _joined_categories(pieces: Sequence[Column]) -> Categories:
    """Return the pieces as categories on one list of levels, in the order of first appearance."""
    categories = [as_categories(piece.values) for piece in pieces]
    levels = tuple(dict.fromkeys(level for piece in categories for level in piece.levels))

    codes = [piece.renamed(piece.levels, levels).codes for piece in categories]
    return Categories(np.concatenate(codes), levels)
