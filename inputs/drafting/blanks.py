"""Guesses why many people have no answer to a question, from the pattern of who answered.

Two causes can be told from the data. A filter put the question only to people who gave certain answers to another,
as "Have you tried to quit?" is put to smokers; the study says so with `among`. Or the question was in a follow-up wave
of Sample A, which has a weight of its own; the study says so with `weight`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.inputs.drafting.origins import first_recode, origins_of_pair
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Level, Profile, as_one_or_zero
from surveyblend.inputs.drafting.toml_text import in_formula, toml_list
from surveyblend.inputs.readers.table import Table

_MANY_BLANKS = 0.1  # of the rows
_STRAYS = 0.02  # of the rows may break the pattern of a filter or of a follow-up
_MOST_BLANKS_AMONG_THE_ASKED = 0.25
_MOST_ANSWERS_OF_A_FILTER = 12
_SIGNS_OF_NOT_ASKED = ("appl", "inap", "asked", "skip", "universe")  # in labels such as "Not applicable"


@dataclass(frozen=True)
class Filter:
    """A question whose answer decides who was asked another."""

    question: Pair
    passing: list[int]  # the answers whose people were asked, as positions among `question.match.answers`

    def condition(self, name: str, is_outcome: bool) -> str:
        """Return the expression for `among`. The deciding question is in the study as `name`."""
        question = self.question
        answers = question.match.answers
        if is_outcome and (question.a.is_binary or question.b.is_binary):
            # A binomial outcome's values are 1 and 0, whatever its labels are.
            answer = answers[self.passing[0]]
            levels = answer.b if question.b.is_binary else answer.a
            return f"{in_formula(name)} == {as_one_or_zero(levels[0])}"

        recode = first_recode(origins_of_pair(question))
        names_of_answers = list(recode) if recode else [answer.a[0].text for answer in answers]
        return f"{in_formula(name)} in {toml_list(names_of_answers[position] for position in self.passing)}"


def find_filter(outcome: Pair, other_questions: Sequence[Pair]) -> Filter | None:
    """Return the first other question whose answers decide, alike in both samples, who answered the outcome."""
    if outcome.share_answered > 1 - _MANY_BLANKS:
        return None
    skipped_in_a = _rows_not_asked(outcome.a)
    skipped_in_b = _rows_not_asked(outcome.b)

    for question in other_questions:
        answers = question.match.answers
        more_answered_it = (
            question.a.share_answered > outcome.a.share_answered
            and question.b.share_answered > outcome.b.share_answered
        )
        if not more_answered_it or not 0 < len(answers) <= _MOST_ANSWERS_OF_A_FILTER:
            continue

        passing_in_a = _passing_answers(question.a, [answer.a for answer in answers], skipped_in_a)
        passing_in_b = _passing_answers(question.b, [answer.b for answer in answers], skipped_in_b)
        if passing_in_a and passing_in_a == passing_in_b:
            return Filter(question, passing_in_a)
    return None


def _rows_not_asked(column: Profile) -> Bools:
    """Return whether each row is empty, or has a code for a skipped question. One who refused was still asked."""
    skips = [level for level in column.missing if any(sign in level.text.casefold() for sign in _SIGNS_OF_NOT_ASKED)]
    return column.column.unanswered() | column.rows_with(skips)


def _passing_answers(question: Profile, answers: Sequence[Sequence[Level]], skipped: Bools) -> list[int]:
    """Return the positions of the answers whose people were asked the outcome; none if the question is no filter.

    It is a filter if nearly everyone with some answers skipped the outcome, and few did so with each of the others.
    """
    share_skipped = np.array([skipped[question.rows_with(levels)].mean() for levels in answers])
    passes = share_skipped < 1 - _STRAYS
    if passes.all() or (share_skipped[passes] >= _MOST_BLANKS_AMONG_THE_ASKED).any():
        return []
    return np.flatnonzero(passes).tolist()


def find_follow_up_weight(outcome: Profile, table: Table, other_weights: Sequence[str]) -> str | None:
    """Return the one of Sample A's `other_weights` that all who answered the outcome have, and nearly nobody else."""
    if outcome.share_answered >= 1 - _MANY_BLANKS:
        return None
    answered = ~outcome.rows_without_answer()
    # One who refused was reached, and so has the weight too.
    not_reached = outcome.column.unanswered()

    for name in other_weights:
        has_weight = table.columns[name].numbers() > 0
        if has_weight[answered].all() and not has_weight.all() and (has_weight & not_reached).mean() < _STRAYS:
            return name
    return None
