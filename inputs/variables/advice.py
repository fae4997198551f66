"""Words the advice on values that are not plain numbers, so that following it gives the right figure.

Such a value may mean that there was no answer, or may stand for an amount, as 88 for "None" and `<0.5` do. To make an
amount missing would drop just the smallest or the largest answers, so `missing_codes` is advised outright only where
a label says that there was no answer.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

from surveyblend.errors import Finding, first_few
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.expressions import written_name
from surveyblend.inputs.validation_rules import with_label
from surveyblend.inputs.values.categories import Categories, level_key, natural_order, spell
from surveyblend.inputs.values.codes import code_and_label
from surveyblend.inputs.values.meanings import means_no_answer
from surveyblend.inputs.variables.type_inference import codes_for_zero, suspect_codes

# For a value that breaks a rule, but may well be a true answer.
ONLY_IF_NO_ANSWER = "Use missing_codes only for those that mean no answer."
IF_CATEGORIES = "For categories, set a variable's type, or an outcome's family, to \"categorical\"."


def code_warnings(
    column: Column, place: str, name: str, further_advice: str = "", settled: Sequence[float | str] = ()
) -> Iterator[Finding]:
    """Yield a warning for each kind of code in a numeric column that may not be the amount that it seems.

    `place` and `name` are the column's. `further_advice` says what else the study needs once it has missing values.
    `settled` are the codes and labels that the study's expression already singles out.
    """
    settled_keys = {key for code in settled for key in column.stored_keys(code)}
    zeros = [code for code in codes_for_zero(column) if level_key(code) not in settled_keys]
    suspects = [code for code in suspect_codes(column) if level_key(code) not in settled_keys and code not in zeros]

    for code in zeros:
        message = (
            f"{place} holds {_quoted(column, [code])}, which stands for zero. "
            f'Read it with expression = "{_replacing(name, code, "0")}".'
        )
        yield Finding("warning", message, code="code_stands_for_zero", subject=name)
    if not suspects:
        return

    labels = {code: column.labels.get(level_key(code), "") for code in suspects}
    unexplained = [code for code, label in labels.items() if not means_no_answer(label)]
    # A label such as "Every day" tells of an amount, and so the code is left out of the list that can be copied.
    listed = [code for code, label in labels.items() if not label or code not in unexplained]

    text = f"{place} holds {_quoted(column, suspects)}, which may stand for a missing answer."
    if listed:
        text += f" If so, add missing_codes = [{', '.join(map(spell, listed))}]{further_advice}."
    if unexplained:
        example = next((code for code in unexplained if labels[code]), unexplained[0])
        text += f' If a code stands for an amount, give that with expression = "{_replacing(name, example, "AMOUNT")}".'
    if len(listed) < len(suspects):
        text += f" {ONLY_IF_NO_ANSWER}"
    yield Finding("warning", text, code="suspected_missing_code", subject=name)


def mixed_coding_warnings(column: Column, place: str, name: str) -> Iterator[Finding]:
    """Yield a warning if two levels carry one code, as `1 - Yes` and `1 - No` do in files that were joined by hand."""
    if not isinstance(column.values, Categories):
        return
    labels_of_code: dict[str, set[str]] = {}
    for level in compress(column.values.levels, column.level_is_word):
        code, label = code_and_label(level)
        if code is not None:
            labels_of_code.setdefault(code, set()).add(level_key(label))

    shared_codes = sorted((code for code, labels in labels_of_code.items() if len(labels) > 1), key=natural_order)
    if shared_codes:
        message = (
            f"{place} is used by its codes, but has several labels for {first_few(shared_codes)}. "
            "If its rows are coded in different ways, give each label its number with recode."
        )
        yield Finding("warning", message, code="labels_disagree", subject=name)


def _quoted(column: Column, codes: Sequence[float]) -> str:
    return ", ".join(with_label(spell(code), column.labels) for code in codes)


def _replacing(name: str, code: float, amount: str) -> str:
    column = written_name(name)
    return f"where({column} == {spell(code)}, {amount}, {column})"
