"""The rows of question text and tags that survey platforms write around the column names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from surveyblend.errors import Finding, InputError, counted
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.numerals import MISSING_WORDS

Row = Sequence[str]
_TAG = re.compile(r"""\{\s*["']ImportId["']\s*:.*\}""", re.DOTALL)
_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d.,:/ T+-]*(Z| ?[AaPp][Mm]|[eE][-+]?\d+)?")
_IDENTIFIER = re.compile(r"[^\W\d][\w.\[\]#]*")
_FEWEST_CELLS = 3  # below a row, to tell that a column holds numbers


@dataclass(frozen=True)
class Layout:
    header: tuple[str, ...]
    titles: dict[str, str] = field(default_factory=dict)
    skipped: int = 0  # of the rows below the header that are not blank

    def applied_to(self, table: Table) -> Table:
        columns = {name: replace(each, title=self.titles.get(name, "")) for name, each in table.columns.items()}
        message = f"{table.file}: {counted(self.skipped, 'row')} of question text or tags under the header left out."
        notes = (Finding("note", f"{message} If that is data, set skip_rows = []."),) if self.skipped else ()
        return replace(table, columns=columns, findings=table.findings + notes)


def require_rows(skip_rows: Sequence[int], count: int, file: str) -> None:
    if max(skip_rows, default=0) > count:
        raise InputError(f"skip_rows names row {max(skip_rows):,}, but {file} has {counted(count, 'row')}.")


def layout_of(head: Sequence[Row], position: int, names_known: bool, options: Reading) -> Layout:
    """From a file's first rows, and the header's place among them. Unless `names_known`, that may be question text."""
    names, above, below = tuple(name.strip() for name in head[position]), head[:position][-1:], head[position + 1 :]
    if options.skip_rows is not None:
        return Layout(names)
    rows = [[cell.strip() for cell in row] for row in below if any(cell.strip() for cell in row)]
    rows = [(row + [""] * len(names))[: len(names)] for row in rows]
    if rows and _has_answer_options(names, rows[0]):
        return _with_options(names, rows[0])
    tags = [at for at, row in enumerate(rows[:3]) if sum(map(bool, map(_TAG.fullmatch, row))) > sum(map(bool, row)) / 2]
    skipped = tags[-1] + 1 if tags else int(bool(rows) and _is_heading(rows[0], rows[1:]))
    texts: Row = rows[0] if skipped and 0 not in tags else [cell.strip() for row in above for cell in row]
    if skipped and not names_known and _share_of_identifiers(texts) > max(0.9, _share_of_identifiers(names) + 0.3):
        names, texts = tuple(texts), names
    titled = len(texts) == len(names) and sum(map(bool, texts)) > len(names) / 2
    return Layout(names, dict(zip(names, texts, strict=True)) if titled else {}, skipped)


def _is_heading(row: Row, data: Sequence[Row]) -> bool:
    """Words above every column of numbers, each word its own: a respondent who refuses would repeat one."""
    if any(map(_NUMBER_OR_DATE.fullmatch, row)):
        return False
    columns = [[cell for cell in column if cell and cell.casefold() not in MISSING_WORDS] for column in zip(*data)]  # noqa: B905
    if any(cell in column for cell, column in zip(row, columns, strict=False)):
        return False
    numeric = [len(each) >= _FEWEST_CELLS and all(map(_NUMBER_OR_DATE.fullmatch, each)) for each in columns]
    words = [cell for cell, is_numeric in zip(row, numeric, strict=False) if is_numeric]
    own = {word for word in words if word and word.casefold() not in MISSING_WORDS}
    return len(own) >= max(2, 0.6 * len(words))


def _has_answer_options(names: Row, row: Row) -> bool:
    """SurveyMonkey's second row is blank under the respondent's id, and names a question's options."""
    marked = {"Response", "Open-Ended Response"} & set(row) or "" in names
    return bool(marked) and not row[0] and re.sub(r"[\W_]", "", names[0].casefold()) == "respondentid"


def _with_options(names: Row, options: Row) -> Layout:
    """A question is named once, above its first option."""
    header, titles, question = [], {}, ""
    for name, option in zip(names, options, strict=True):
        question = name or question
        title = question if option in ("", "Response", "Open-Ended Response") else f"{question} - {option}"
        header.append(name or title)
        titles[header[-1]] = title
    return Layout(tuple(header), titles, 1)


def _share_of_identifiers(cells: Row) -> float:
    return sum(bool(_IDENTIFIER.fullmatch(cell)) for cell in cells) / max(len(cells), 1)
