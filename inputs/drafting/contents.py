"""Decides which columns become the draft's covariates, which its outcomes, and which are left out.

A pair is a column of Sample A and a column of Sample B that seem to hold the same thing. It is sure if it has no doubt.
Only sure pairs become outcomes of both samples. A column of B without a sure partner may be an outcome of B alone.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs.drafting.blanks import find_filter, find_follow_up_weight
from surveyblend.inputs.drafting.covariates import (
    Covariate,
    covariate_from_pair,
    pairs_for_further_covariates,
    usual_covariates,
)
from surveyblend.inputs.drafting.outcomes import OutcomeOfB, SharedOutcome
from surveyblend.inputs.drafting.pairing import Pair, pair_columns
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.profiling import profile_columns
from surveyblend.inputs.drafting.words import is_background, spaced_words
from surveyblend.inputs.readers.table import Table, match_name
from surveyblend.inputs.values.categories import fold

# These limits apply when the user names no outcome.
_MOST_SHARED_OUTCOMES = 6
_FEW_QUESTIONS = 3  # which is also the most outcomes of B alone
_MOST_CATEGORIES = 8
_ABOUT_THE_INTERVIEW = re.compile(
    r"\b(interview\w*|survey|duration|date|time|random\w*|order|version|weight\w*|mode|wave|attempts|refusals"
    r"|contacts|answered|calls?|status|finished|progress)\b"
)
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Contents:
    """What a draft holds, and what it mentions as left out."""

    covariates: list[Covariate]
    shared_outcomes: list[SharedOutcome]
    outcomes_of_b: list[OutcomeOfB]
    unused_pairs: list[Pair]  # sure ones
    doubtful_pairs: list[Pair]  # those that bear on an outcome come first
    pair_count: int  # of all pairs, used or not, other than those of sex, age, education and region


def choose_contents(
    table_a: Table, table_b: Table, design_columns: Collection[str], outcome_names: Sequence[str]
) -> Contents:
    """Return the draft's contents.

    `design_columns` are Sample A's weights and the like, which are left out. `outcome_names` are the columns, of either
    file, that the user asks for as outcomes. If there are none, the surest questions are chosen.
    """
    columns_a = [column for column in profile_columns(table_a) if column.name not in design_columns]
    columns_b = profile_columns(table_b)
    requested = [_requested_column(name, table_a, columns_a, table_b, columns_b) for name in outcome_names]

    covariates = usual_covariates([table_a, table_b], _without(columns_a, requested), _without(columns_b, requested))
    covariate_columns = {column for covariate in covariates for column in covariate.columns}
    other_columns_b = _without(columns_b, covariate_columns)
    pairs = pair_columns(_without(columns_a, covariate_columns), other_columns_b)
    sure_pairs = [pair for pair in pairs if not pair.doubt]

    if requested:
        in_b_alone = _requested_in_b_alone(requested, pairs, columns_b)
    else:
        in_b_alone = _questions_of_b_alone(other_columns_b, pairs)

    names = _UniqueNames(covariate.name for covariate in covariates)
    further_pairs = pairs_for_further_covariates(
        [pair for pair in sure_pairs if not pair.includes_any(requested)],
        usual=covariates,
        keep_back=0 if requested or in_b_alone else 1,  # a study needs one outcome
    )
    covariates += [covariate_from_pair(names.claim_for(pair), pair) for pair in further_pairs]

    free_pairs = [pair for pair in sure_pairs if pair not in further_pairs]
    chosen = [pair for pair in free_pairs if pair.includes_any(requested)] if requested else _surest(free_pairs)
    shared_outcomes = _shared_outcomes(chosen, free_pairs, covariates, names, table_a)
    outcome_pairs = {outcome.pair for outcome in shared_outcomes}

    doubtful_pairs = [pair for pair in pairs if pair.doubt]
    doubtful_pairs.sort(key=lambda pair: not pair.includes_any([*requested, *in_b_alone]))
    return Contents(
        covariates=covariates,
        shared_outcomes=shared_outcomes,
        outcomes_of_b=[OutcomeOfB(names.claim(column.name), column) for column in in_b_alone],
        unused_pairs=[pair for pair in free_pairs if pair not in outcome_pairs],
        doubtful_pairs=doubtful_pairs,
        pair_count=len(pairs),
    )


class _UniqueNames:
    """Gives out names for variables and outcomes, no two of which differ only in case."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {fold(name) for name in taken}

    def claim(self, column_name: str) -> str:
        """Return an unused name that is like the column's, with `_2`, `_3` and so on added if need be."""
        stem = re.sub(r"\W+", "_", column_name).strip("_")[:_LONGEST_NAME] or "question"
        name = stem
        number = 1
        while fold(name) in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(fold(name))
        return name

    def claim_for(self, pair: Pair) -> str:
        """Return an unused name that is like the more telling of the pair's two: the one with fewer digits."""
        return self.claim(min(pair.a.name, pair.b.name, key=lambda name: sum(map(str.isdigit, name))))


def _without(columns: Sequence[Profile], unwanted: Collection[Profile]) -> list[Profile]:
    return [column for column in columns if column not in unwanted]


def _requested_column(
    name: str, table_a: Table, columns_a: Sequence[Profile], table_b: Table, columns_b: Sequence[Profile]
) -> Profile:
    """Return the column that the user names as an outcome. Sample B's file is searched first."""
    for table, columns in ((table_b, columns_b), (table_a, columns_a)):
        name_in_file = match_name(name, table.header, table.file)
        if not name_in_file:
            continue
        for column in columns:
            if column.name == name_in_file:
                return column
        raise InputError(
            f"{table.place(name)} is no plain question: it holds ids, dates, free text, lists or one value."
        )
    raise InputError(f'Neither file has a column "{name}".{suggestion(name, [*table_a.header, *table_b.header])}')


def _requested_in_b_alone(
    requested: Sequence[Profile], pairs: Sequence[Pair], columns_b: Sequence[Profile]
) -> list[Profile]:
    """Return Sample B's column for each requested outcome that is in no sure pair."""
    in_sure_pairs = {column for pair in pairs if not pair.doubt for column in pair.columns}
    partners_in_b = {pair.a: pair.b for pair in pairs}

    in_b_alone = []
    for column in _without(requested, in_sure_pairs):
        column_in_b = partners_in_b.get(column, column)
        if column_in_b not in columns_b:
            raise InputError(
                f'No column of Sample B seems to hold "{column.name}". Give --outcome the name that it has there.'
            )
        in_b_alone.append(column_in_b)
    return in_b_alone


def _questions_of_b_alone(columns_b: Sequence[Profile], pairs: Sequence[Pair]) -> list[Profile]:
    """Return a few of Sample B's own questions, but only if it has few of them or the files share few."""
    shared_questions = [pair for pair in pairs if not pair.doubt and _is_question(pair.a) and _is_question(pair.b)]
    few_are_shared = len(shared_questions) < _FEW_QUESTIONS

    # Where few questions are shared, a column with a doubtful partner also counts as B's own.
    partnered = [pair for pair in pairs if not pair.doubt] if few_are_shared else pairs
    unpartnered = _without(columns_b, {pair.b for pair in partnered})
    questions = [column for column in unpartnered if _is_question(column) and not is_background(column.name)]

    if few_are_shared or len(questions) <= _FEW_QUESTIONS:
        return questions[:_FEW_QUESTIONS]
    return []


def _is_question(column: Profile) -> bool:
    """Return whether the column would make an outcome: it is not about the interview, and has not many categories."""
    is_about_the_interview = _ABOUT_THE_INTERVIEW.search(spaced_words(f"{column.name} {column.title[:40]}"))
    has_many_categories = column.is_worded and len(column.levels) > _MOST_CATEGORIES
    return not is_about_the_interview and not has_many_categories


def _surest(pairs: Sequence[Pair]) -> list[Pair]:
    """Return the few questions with the best evidence; among equally sure ones, those that most people answered."""

    def merit(pair: Pair) -> float:
        # Equal names score above 1, but are no surer than equal questions.
        return min(pair.score, 1) + 0.5 * pair.share_answered

    questions = [
        pair for pair in pairs if _is_question(pair.a) and _is_question(pair.b) and not is_background(pair.a.name)
    ]
    return sorted(questions, key=merit, reverse=True)[:_MOST_SHARED_OUTCOMES]


def _shared_outcomes(
    chosen: Sequence[Pair],
    free_pairs: Sequence[Pair],
    covariates: Sequence[Covariate],
    names: _UniqueNames,
    table_a: Table,
) -> list[SharedOutcome]:
    """Return the chosen pairs as outcomes, followed by any free pair that filters one of them.

    A filter is a question that decides who was asked another. It must be in the study for `among` to refer to it.
    """
    covariate_names = {}
    for covariate in covariates:
        # A covariate whose levels were merged no longer has the answers that decide.
        if covariate.pair and not covariate.doubt and covariate.level_count == len(covariate.pair.match.answers):
            covariate_names[covariate.pair] = covariate.name
    possible_filters = [*covariate_names, *free_pairs]
    outcome_names = {pair: names.claim_for(pair) for pair in chosen}

    outcomes = []
    waiting = list(chosen)
    while waiting:
        pair = waiting.pop(0)
        question_filter = find_filter(pair, possible_filters)
        if question_filter is None:
            outcomes.append(SharedOutcome(outcome_names[pair], pair, weight=find_follow_up_weight(pair.a, table_a)))
            continue

        question = question_filter.question
        if question in covariate_names:
            among = question_filter.condition(covariate_names[question], is_outcome=False)
        else:
            if question not in outcome_names:
                outcome_names[question] = names.claim_for(question)
                waiting.append(question)
            among = question_filter.condition(outcome_names[question], is_outcome=True)
        outcomes.append(SharedOutcome(outcome_names[pair], pair, among=among))
    return outcomes
