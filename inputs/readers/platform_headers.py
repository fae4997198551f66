"""Recognises the rows of question text and tags that survey platforms write around the column names.

- Qualtrics writes a row of question text and a row of import tags below the names.
- SurveyMonkey writes each question once, with a row of its answer options below.
- Humanitarian data sets have a row of HXL tags, such as `#adm1+name`, below some of the names.
- Others, such as LimeSurvey and SoSci, write one row of question text above or below the names.

Those rows are not data, and the question text becomes the column's title. The study's key `skip_rows` replaces all
of this guessing.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from surveyblend.errors import Finding, InputError, counted
from surveyblend.inputs.readers.cell_values import HeaderRow
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.numerals import is_missing_word

Row = Sequence[str]

_IMPORT_TAG = re.compile(r"""\{\s*["']ImportId["']\s*:.*\}""", re.DOTALL)
_HXL_TAG = re.compile(r"#[a-z]\w*(\s*\+[a-z]\w*)*")
_TAG_SEARCH_ROWS = 3  # how far below the names a row of tags may be
_SINGLE_ANSWER_OPTIONS = ("Response", "Open-Ended Response")  # SurveyMonkey's option for a question with one column

_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d.,:/ T+-]*(Z| ?[AaPp][Mm]|[eE][-+]?\d+)?")
_FEWEST_NUMBERS = 3  # below a row, to tell that a column holds numbers
# A row is question text if it has distinct words above this many of the columns of numbers, and this share of them.
_FEWEST_WORDINGS = 2
_SHARE_WITH_WORDING = 0.6

_IDENTIFIER = re.compile(r"[^\W\d][\w.\[\]#]*")  # a name such as q1, age_group or Q3[SQ001]
# Another row holds the names if more than this share of it are identifiers, and it leads by more than this margin.
_SHARE_OF_IDENTIFIERS = 0.9
_LEAD_IN_IDENTIFIERS = 0.3


@dataclass(frozen=True)
class Layout:
    """What the top of a file holds."""

    header: tuple[str, ...]  # the column names
    titles: dict[str, str] = field(default_factory=dict)  # the question text, by column name
    rows_left_out: int = 0  # how many rows below the header are not data; blank rows are not counted

    def applied_to(self, table: Table) -> Table:
        """Return the table with its columns' titles, and with a note if rows were left out."""
        columns = {name: replace(column, title=self.titles.get(name, "")) for name, column in table.columns.items()}

        findings = table.findings
        if self.rows_left_out:
            message = (
                f"{table.file}: {counted(self.rows_left_out, 'row')} of question text or tags under the header "
                "left out. If that is data, set skip_rows = []."
            )
            findings += (Finding("note", message, code="question_text_left_out"),)
        return replace(table, columns=columns, findings=findings)


def require_rows_to_skip(skip_rows: Sequence[int], row_count: int, file: str) -> None:
    """Raise `InputError` if the study's `skip_rows` names a row beyond the end of the file."""
    if max(skip_rows, default=0) > row_count:
        raise InputError(f"skip_rows names row {max(skip_rows):,}, but {file} has {counted(row_count, 'row')}.")


def layout_of(first_rows: Sequence[Row], header_row: HeaderRow, options: Reading) -> Layout:
    """Return the layout of a file, from its first rows and the one among them that was taken for the header."""
    position = header_row.position
    names = _stripped(first_rows[position])
    if options.skip_rows is not None:
        return Layout(names)

    rows_below = _filled_rows(first_rows[position + 1 :], width=len(names))
    if rows_below and _is_surveymonkey(names, rows_below[0]):
        return _surveymonkey_layout(names, rows_below[0])

    rows_left_out = _count_rows_before_data(rows_below)
    wording = next((row for row in rows_below[:rows_left_out] if not _is_tag_row(row, rows_below[rows_left_out:])), ())
    if not wording and position > 0:
        wording = _stripped(first_rows[position - 1])

    # A header that holds none of the wanted names was only a guess, and may itself be the question text.
    if rows_left_out and not header_row.names_found and _looks_more_like_names(wording, than=names):
        return Layout(tuple(wording), _titles(names=wording, wording=names), rows_left_out)
    return Layout(names, _titles(names, wording), rows_left_out)


def _stripped(row: Row) -> tuple[str, ...]:
    return tuple(cell.strip() for cell in row)


def _count_filled(row: Row) -> int:
    return sum(1 for cell in row if cell)


def _filled_rows(rows: Sequence[Row], width: int) -> list[Row]:
    """Return the rows that are not blank, stripped, and padded or cut to the header's width."""
    filled_rows: list[Row] = []
    for row in map(_stripped, rows):
        if any(row):
            padded = row + ("",) * width
            filled_rows.append(padded[:width])
    return filled_rows


def _titles(names: Row, wording: Row) -> dict[str, str]:
    """Return each column's question text; none at all unless the row has text for most of the columns."""
    if len(wording) != len(names) or _count_filled(wording) <= len(names) / 2:
        return {}
    return dict(zip(names, wording, strict=True))


def _count_rows_before_data(rows_below: Sequence[Row]) -> int:
    """Return how many rows below the names are not data: all up to the last row of tags, and one of question text."""
    count = 0
    for number, row in enumerate(rows_below[:_TAG_SEARCH_ROWS], start=1):
        if _is_tag_row(row, data_rows=rows_below[number:]):
            count = number

    may_have_question_text = count <= 1 and count < len(rows_below)
    if may_have_question_text and _is_question_text(rows_below[count], data_rows=rows_below[count + 1 :]):
        return count + 1
    return count


def _is_tag_row(row: Row, data_rows: Sequence[Row]) -> bool:
    """Return whether a row holds tags. Columns that were added after the export have none, and may hold anything."""
    if any(_IMPORT_TAG.fullmatch(cell) for cell in row):
        return True

    # An answer may be a hashtag too, but then others in its column are.
    filled_positions = [position for position, cell in enumerate(row) if cell]
    if not all(_HXL_TAG.fullmatch(row[position]) for position in filled_positions):
        return False
    return not any(data_row[position].startswith("#") for data_row in data_rows for position in filled_positions)


def _is_question_text(row: Row, data_rows: Sequence[Row]) -> bool:
    """Return whether a row has words above the columns of numbers, and different words above each.

    The words must differ because a respondent who refuses every question would repeat one.
    """
    if any(_NUMBER_OR_DATE.fullmatch(cell) for cell in row):
        return False

    above_numbers = []
    for position, cell in enumerate(row):
        answers = [data_row[position] for data_row in data_rows if _is_answer(data_row[position])]
        if cell in answers:
            return False
        if len(answers) >= _FEWEST_NUMBERS and all(_NUMBER_OR_DATE.fullmatch(answer) for answer in answers):
            above_numbers.append(cell)

    distinct_wordings = {cell for cell in above_numbers if _is_answer(cell)}
    return len(distinct_wordings) >= max(_FEWEST_WORDINGS, _SHARE_WITH_WORDING * len(above_numbers))


def _is_answer(cell: str) -> bool:
    return bool(cell) and not is_missing_word(cell)


def _looks_more_like_names(row: Row, than: Row) -> bool:
    needed = max(_SHARE_OF_IDENTIFIERS, _share_of_identifiers(than) + _LEAD_IN_IDENTIFIERS)
    return _share_of_identifiers(row) > needed


def _share_of_identifiers(row: Row) -> float:
    identifier_count = sum(1 for cell in row if _IDENTIFIER.fullmatch(cell))
    return identifier_count / max(len(row), 1)


def _is_surveymonkey(names: Row, second_row: Row) -> bool:
    """Return whether the second row is SurveyMonkey's: blank under the respondent's id, and naming answer options."""
    has_options = "" in names or any(cell in _SINGLE_ANSWER_OPTIONS for cell in second_row)
    if not has_options or second_row[0]:
        return False

    first_name = re.sub(r"[\W_]", "", names[0].casefold())
    return first_name == "respondentid"


def _surveymonkey_layout(names: Row, answer_options: Row) -> Layout:
    """Return a layout that names every column. The file names a question only once, above its first option."""
    header = []
    titles = {}
    question = ""
    for name, option in zip(names, answer_options, strict=True):
        question = name or question
        is_one_of_several = option and option not in _SINGLE_ANSWER_OPTIONS
        title = f"{question} - {option}" if is_one_of_several else question

        column_name = name or title
        header.append(column_name)
        titles[column_name] = title
    return Layout(tuple(header), titles, rows_left_out=1)
