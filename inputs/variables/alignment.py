"""Brings one file's codes for a question to the reference's, where the labels leave no doubt.

Only plain questions are aligned. What the study recodes itself, in either file, is never touched, so nothing is
reversed twice. label_checks.py then checks the result. questions.py and readers/codebooks.py define the terms.
"""

from __future__ import annotations

from collections.abc import Iterator

from surveyblend.errors import Finding
from surveyblend.inputs.readers import codebooks
from surveyblend.inputs.readers.bare_codes import Coding, judge_coding, labelled_points
from surveyblend.inputs.readers.codebooks import Codebook
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.expressions import written_name
from surveyblend.inputs.variables.questions import Question, Reference

# Selection alone can move a sample's shares far, so a reversal must bring them this much nearer to be suspected.
_LEAST_GAIN_FROM_REVERSING = 0.2
_FEWEST_POINTS = 3  # with two, a reversal cannot be told from a biased sample


def align(
    reference: Reference, question: Question, column: Column, findings: list[Finding], *, as_numbers: bool
) -> Column:
    """Return a question's column in the reference's codes, with a warning if that changed it.

    Unless it is used `as_numbers`, its levels are matched by their labels, so only codes without one need this.
    """
    if not (reference.question.is_plain and question.is_plain):
        return column
    reference_book = Codebook(reference.column)
    book = Codebook(column)

    translation = codebooks.find_translation(reference_book, book)
    if translation is None:
        return column
    moved_codes = {code for code, new_code in translation.new_codes.items() if new_code != code}
    is_matched_by_label = all(
        code in book.labels and translation.new_codes[code] in reference_book.labels
        for code in moved_codes & book.codes_in_use
    )
    if is_matched_by_label and not as_numbers:
        return column

    column_name = question.origin.column or question.name
    reference_file = reference.question.table.file
    if translation.line:
        confirmation = f'expression = "{translation.line.written_for(written_name(column_name))}"'
    else:
        confirmation = "recode"
    message = (
        f"{question.table.place(column_name)} {codebooks.describe_dispute(reference_book, book, reference_file)}. "
        f"Its codes were brought to those of {reference_file}, which conditions then mean. "
        f"To confirm that, set {question.key}.{confirmation}."
    )
    findings.append(Finding("warning", message, code="codes_aligned_by_labels", subject=question.name))
    return codebooks.translated(reference_book, book, translation)


def doubt_bare_scale(reference: Reference, question: Question, column: Column) -> Iterator[Finding]:
    """Yield a warning if a labelled scale seems reversed or shifted in a file whose labels, if any, cannot tell."""
    if not (reference.question.is_plain and question.is_plain):
        return
    if Codebook(reference.column).answers:
        yield from _doubt_bare_codes(reference.question, Codebook(reference.column), question, Codebook(column))
    else:
        yield from _doubt_bare_codes(question, Codebook(column), reference.question, Codebook(reference.column))


def _doubt_bare_codes(
    labelled_question: Question, labelled_book: Codebook, bare_question: Question, bare_book: Codebook
) -> Iterator[Finding]:
    share_a_label = bool(labelled_book.answers.keys() & bare_book.answers.keys())
    if share_a_label or len(labelled_points(labelled_book)) < _FEWEST_POINTS:
        return

    coding = judge_coding(labelled_book, bare_book, _LEAST_GAIN_FROM_REVERSING)
    if coding in (Coding.REVERSED, Coding.SHIFTED):
        in_order = sorted(labelled_book.answers, key=labelled_book.answers.__getitem__)
        span = f"from {labelled_book.quoted(in_order[0])} to {labelled_book.quoted(in_order[-1])}"
        fault = "reversed" if coding is Coding.REVERSED else "shifted"
        message = (
            f'"{bare_question.name}" runs {span} in {labelled_question.table.file}. {bare_question.table.file} lacks '
            f"those labels, and its codes seem {fault}. They are used as they are. Check its codebook, and state its "
            f"coding in {bare_question.key}.expression."
        )
        yield Finding("warning", message, code="scale_may_differ", subject=bare_question.name)


def words_as_codes(reference: Reference, question: Question, column: Column) -> Column:
    """Return a plain column that spells out the labels of a plain reference with their codes, for use as numbers."""
    if not (reference.question.is_plain and question.is_plain):
        return column
    return codebooks.with_words_as_codes(Codebook(reference.column), column)
