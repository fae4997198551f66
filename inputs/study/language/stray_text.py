"""Words the advice on text in a column that must hold numbers, so that following it gives the right figure.

The text may mean that there was no answer, or may stand for an amount, as `<0.5`, `None` and `12 kg` do. To make an
amount missing would bias the figure. The advice quotes no cell, since it may be stored.
"""

from __future__ import annotations

from itertools import compress

from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.expressions import written_name
from surveyblend.inputs.values.categories import Categories, fold
from surveyblend.inputs.values.meanings import is_limit, means_no_answer, means_zero

_MOST_WORDS_CONSIDERED = 1000  # a column of free text has no end of them


def advice_on_text(column: Column, name: str) -> str:
    """Return what to do with the words in a column of categories, which is called `name`; empty if it has none."""
    assert isinstance(column.values, Categories)
    is_stray = column.level_is_word & (column.values.counts() > 0)
    words = list(compress(column.values.levels, is_stray))[:_MOST_WORDS_CONSIDERED]
    limits = [word for word in words if is_limit(word)]
    zeros = sorted({fold(word) for word in words if means_zero(word)})
    non_answers = [word for word in words if means_no_answer(word)]
    has_other_words = any(not (is_limit(word) or means_zero(word) or means_no_answer(word)) for word in words)

    written = written_name(name)
    expression = f"where({written} in {zeros}, 0, {written})" if zeros else written
    sentences = []
    if limits:
        sentences.append(
            f'Limits are amounts, so keep them with expression = "from_limits({expression})". It takes one below '
            "a limit as half of it, and one above as the limit."
        )
    elif zeros:
        sentences.append(f'A word for none is zero, so keep it with expression = "{expression}".')

    if has_other_words:
        sentences.append(
            "Text that stands for an amount needs its number: correct it in the file, or use recode or "
            f"expression = \"where({written} == 'TEXT', AMOUNT, {written})\"."
        )
    if non_answers or has_other_words:
        sentences.append("List in missing_codes only the text that means no answer.")
    return " ".join(sentences)
