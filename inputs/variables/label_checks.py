"""Checks that a labelled answer ends as the same value in two files, whatever the study does to it in each.

This catches codings that could not be aligned, a recode or expression that overlooks a difference between the files,
and one that allows for a difference that is no longer there. questions.py and readers/codebooks.py define the terms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.cross_checks import CrossCheck, EqualTo
from surveyblend.inputs.readers import codebooks
from surveyblend.inputs.readers.codebooks import Codebook
from surveyblend.inputs.study.language.treatments import treatment
from surveyblend.inputs.values.categories import Categories, Values, fold, spell
from surveyblend.inputs.variables.questions import Question

_DECIMALS_COMPARED = 9  # results that agree this far differ only by rounding


def compare_results(
    reference: Question, reference_results: Values, question: Question, results: Values, sample: str
) -> Iterator[CrossCheck]:
    """Yield the checks that each answer means the same in both files. The results are the value of each file's rows.

    Categories must be spelled alike in both. `sample` is what the verdicts are about.
    """
    if reference.table is question.table:  # Sample B stands in for Sample A
        return
    if len(reference.sources) == len(question.sources) == 1:
        yield from _check_each_answer(reference, reference_results, question, results, sample)
    else:
        yield from _check_each_column(reference, question, sample)


def _check_each_answer(
    reference: Question, reference_results: Values, question: Question, results: Values, sample: str
) -> Iterator[CrossCheck]:
    """A result that comes from one column depends only on the answer, so one row with each answer shows it."""
    (reference_book,) = reference.sources.values()
    (book,) = question.sources.values()
    # Under another name and with the same codes, it may be the opposite question, which the study rightly turns round.
    have_one_name = set(map(fold, reference.sources)) == set(map(fold, question.sources))
    was_recoded = not (reference.is_plain and question.is_plain)
    if was_recoded and not have_one_name and not codebooks.disputed_answers(reference_book, book):
        return

    shared = [answer for answer in book.answers if answer in reference_book.answers]
    in_reference = _result_of_answers(reference_book, shared, reference_results)
    in_file = _result_of_answers(book, shared, results)
    answers = [answer for answer in in_file if answer in in_reference]
    if not answers:
        return

    def message(failing: Ints) -> str:
        answer = answers[failing[0]]
        others = f", and {len(failing) - 1} more differ" if len(failing) > 1 else ""
        return (
            f'"{question.name}": the labels show that one answer is counted in two ways. '
            f"In {reference.table.file}, {reference_book.quoted(answer)} becomes {in_reference[answer]}. "
            f"In {question.table.file}, {book.quoted(answer)} becomes {in_file[answer]}{others}. "
            f"Bring them to one scale in {question.key}."
        )

    distinct_results = list(dict.fromkeys([*in_reference.values(), *in_file.values()]))
    figures = [distinct_results.index(in_file[answer]) for answer in answers]
    expected = [distinct_results.index(in_reference[answer]) for answer in answers]
    yield _label_check(reference, question, sample, figures, expected, message)


def _result_of_answers(book: Codebook, answers: list[str], results: Values) -> dict[str, str]:
    """Return, as text, what each of these answers becomes. One that nobody gave, or that is made missing, is absent."""
    result_of_answer = {}
    for answer in filter(book.was_given, answers):
        row = int(np.argmax(book.numbers == book.answers[answer]))
        if isinstance(results, Categories):
            if results.codes[row] >= 0:
                result_of_answer[answer] = f'"{results.levels[results.codes[row]]}"'
        elif not np.isnan(results[row]):
            result_of_answer[answer] = spell(round(float(results[row]), _DECIMALS_COMPARED))
    return result_of_answer


def _check_each_column(reference: Question, question: Question, sample: str) -> Iterator[CrossCheck]:
    """Where two expressions of several columns treat a column alike, its answers must have the same codes."""
    if reference.expression is None or question.expression is None or reference.origin.recode != question.origin.recode:
        return
    for reference_name, name in _paired_columns(reference, question):
        steps = treatment(question.expression, name)
        if steps and steps == treatment(reference.expression, reference_name):
            yield from _check_codes(reference, reference_name, question, name, sample)


def _check_codes(
    reference: Question, reference_name: str, question: Question, name: str, sample: str
) -> Iterator[CrossCheck]:
    reference_book = reference.sources[reference_name]
    book = question.sources[name]
    answers = codebooks.answers_that_matter(reference_book, book)
    if not answers:
        return

    def message(_failing: Ints) -> str:
        dispute = codebooks.describe_dispute(reference_book, book, reference.table.file)
        return (
            f'{question.table.place(name)} {dispute}. But "{question.name}" treats its codes alike in both files. '
            f"Allow for the difference in {question.key}."
        )

    figures = [book.answers[answer] for answer in answers]
    expected = [reference_book.answers[answer] for answer in answers]
    yield _label_check(reference, question, sample, figures, expected, message)


def _label_check(
    reference: Question,
    question: Question,
    sample: str,
    figures: Sequence[float],
    expected: Sequence[float],
    message: Callable[[Ints], str],
) -> CrossCheck:
    return CrossCheck(
        sample=sample,
        place=f"{reference.table.file} and {question.table.file}",
        column=question.name,
        problem="a labelled answer that is counted in two ways",
        severity="warning",
        code="labels_disagree",
        figures=np.array(figures, dtype=float),
        expected=EqualTo(np.array(expected, dtype=float)),
        message=message,
    )


def _paired_columns(reference: Question, question: Question) -> list[tuple[str, str]]:
    """Return the columns that stand for each other: those with one name, and then the rest in order, if as many."""
    name_by_folded = {fold(name): name for name in question.sources}
    pairs = {name: name_by_folded[fold(name)] for name in reference.sources if fold(name) in name_by_folded}
    rest_of_reference = [name for name in reference.sources if name not in pairs]
    rest = [name for name in question.sources if name not in pairs.values()]
    if len(rest_of_reference) == len(rest):
        pairs.update(zip(rest_of_reference, rest, strict=True))
    return list(pairs.items())
