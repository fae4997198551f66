"""Compares the labels that the deliveries of a stacked sample give to one column, before they are joined.

Once joined, the column has one set of labels. So each delivery's *piece* of it must use the codes of the *reference*,
which is the first piece that has labels. codebooks.py defines the other terms.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from surveyblend.errors import Finding, InputError, Severity, first_few
from surveyblend.inputs.readers import codebooks
from surveyblend.inputs.readers.bare_codes import Coding, judge_coding, labelled_points
from surveyblend.inputs.readers.codebooks import Codebook
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.codes import bare_key

_WHAT_SHARES_SAY = {
    Coding.SAME: "Their shares bear that out.",
    Coding.REVERSED: "Their shares suggest the reverse coding.",
    Coding.SHIFTED: "They seem to start from another number.",
    Coding.UNCLEAR: "Their shares do not confirm that coding.",
}


@dataclass
class DeliveryLabels:
    """Brings the pieces of one column to one coding, and adds what the user should know to `findings`."""

    name: str  # the column's
    may_translate: bool  # false if the study has its own words for the codes, which may already allow for a change
    findings: list[Finding]
    _bare_files: dict[Coding, list[str]] = field(default_factory=dict)  # by what their shares suggest

    def in_one_coding(self, files: Sequence[str], pieces: Sequence[Column]) -> list[Column]:
        """Return the pieces, in the reference's codes where that is safe. `files` names the delivery of each."""
        books = [Codebook(piece) for piece in pieces]
        position = next((position for position, book in enumerate(books) if book.answers), None)
        if position is None:
            return list(pieces)

        reference = books[position]
        reference_file = files[position]
        in_common = []
        for file, book in zip(files, books, strict=True):
            if codebooks.disputed_answers(reference, book):
                in_common.append(self._settled(reference, reference_file, book, file))
            elif book.answers:
                in_common.append(book.column)
            else:
                in_common.append(self._borrowing_labels(reference, book, file))

        self._report_bare_files(reference, reference_file)
        return in_common

    def _settled(self, reference: Codebook, reference_file: str, book: Codebook, file: str) -> Column:
        """Return a piece that gives some answer another code than the reference does; translated, if that is safe."""
        dispute = f'{file}, column "{self.name}" {codebooks.describe_dispute(reference, book, reference_file)}.'
        translation = codebooks.find_translation(reference, book) if self.may_translate else None
        if translation is None:
            message = f"{dispute} The codes are stacked as they are. Bring the deliveries to one coding."
            self.findings.append(Finding("warning", message, code="labels_disagree", subject=self.name))
            return book.column

        message = f"{dispute} Its codes were brought to those of {reference_file}, which the study's keys then mean."
        self.findings.append(Finding("warning", message, code="codes_aligned_by_labels", subject=self.name))
        return codebooks.translated(reference, book, translation)

    def _borrowing_labels(self, reference: Codebook, book: Codebook, file: str) -> Column:
        if book.codes_in_use and labelled_points(reference):
            self._bare_files.setdefault(judge_coding(reference, book), []).append(file)
        return codebooks.with_words_as_codes(reference, book.column)

    def _report_bare_files(self, reference: Codebook, reference_file: str) -> None:
        labels = first_few(map(reference.quoted, reference.answers))
        for coding, files in self._bare_files.items():
            message = (
                f'{first_few(files)}: column "{self.name}" has bare codes, which are read by the labels of '
                f"{reference_file}: {labels}. {_WHAT_SHARES_SAY[coding]}"
            )
            severity: Severity = "note" if coding is Coding.SAME else "warning"
            if severity == "warning":
                message += " Check the codebook. Then give that delivery value labels, or write them in place of codes."
            self.findings.append(Finding(severity, message, code="delivery_borrows_labels", subject=self.name))


def shared_labels(name: str, files: Sequence[str], pieces: Sequence[Column]) -> Mapping[str, str]:
    """Return the value labels of all the pieces of a column. Refuse a code that they label in two ways."""
    labels: dict[str, str] = {}
    file_of_code: dict[str, str] = {}
    for file, piece in zip(files, pieces, strict=True):
        for code, label in piece.labels.items():
            if code in labels and bare_key(labels[code]) != bare_key(label):
                raise InputError(
                    f'Column "{name}": the deliveries label one code in two ways. {code} is "{labels[code]}" in '
                    f'{file_of_code[code]}, and "{label}" in {file}. Bring them to one coding.'
                )
            labels[code] = label
            file_of_code[code] = file
    return labels
