"""Compares the labels of a population table, or of a further survey, with those of the samples.

questions.py defines the terms. The table's codes are brought to the samples', by the same steps as Sample B's are
brought to Sample A's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from surveyblend.errors import first_few
from surveyblend.inputs.readers.codebooks import Codebook
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.values.categories import Categories, level_key
from surveyblend.inputs.values.codes import bare_key
from surveyblend.inputs.variables.alignment import align, words_as_codes
from surveyblend.inputs.variables.label_checks import compare_results
from surveyblend.inputs.variables.questions import Question
from surveyblend.inputs.variables.recoding import Reading, Recoder

Speller = Callable[[Column, Column], Categories]  # spells a table's column as a sample's column is spelled


def in_codes_of_samples(question: Question, reading: Reading, recoder: Recoder, spelled_as: Speller) -> Reading:
    """Return a table's reading of a variable in the samples' codes, and add any findings and checks to `recoder`."""
    reference = recoder.references.get(question.name)
    if reference is None or reference.result is None:
        return reading

    is_numeric = not isinstance(reference.result.values, Categories)
    column = words_as_codes(reference, question, reading.column) if is_numeric else reading.column
    column = align(reference, question, column, recoder.findings, as_numbers=is_numeric)
    reading = replace(reading, column=column)

    results = Codebook(column).numbers if is_numeric else spelled_as(column, reference.result)
    recoder.cross_checks += compare_results(
        reference.question, reference.result.values, question, results, sample="population"
    )
    if not is_numeric:
        _warn_of_labels_passed_over(question, reading, reference.result, recoder)
    return reading


def _warn_of_labels_passed_over(question: Question, reading: Reading, sample_column: Column, recoder: Recoder) -> None:
    """Warn of the table's labels that the samples lack, and whose codes are matched in their place."""
    assert isinstance(sample_column.values, Categories)
    level_of_key = {level_key(level): level for level in sample_column.values.levels}
    book = Codebook(reading.column)

    matches = []
    for answer in filter(book.was_given, book.answers):
        level = level_of_key.get(sample_column.label_key_of_code.get(level_key(book.answers[answer]), ""))
        if level is not None and answer not in level_of_key and answer != bare_key(level):
            matches.append(f'{book.quoted(answer)} as "{level}"')

    if matches:
        message = (
            f"{reading.place} has labels that the samples lack, so it is matched by its codes: {first_few(matches)}. "
            f"Confirm or correct that with {question.key}.recode."
        )
        recoder.report("warning", message, code="labels_matched_by_code", about=reading)
