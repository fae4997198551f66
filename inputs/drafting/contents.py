"""Decides which columns become the draft's covariates, which its outcomes, and which are left out.

A pair is a column of Sample A and a column of Sample B that seem to hold the same thing. It is sure if it has no doubt.
Sure pairs become outcomes of both samples. So do likely ones where there is room, and any that the user asks for, but
with a question to settle. A column of B without such a partner may be an outcome of B alone.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from surveyblend.errors import InputError
from surveyblend.inputs.drafting.age import is_about_age
from surveyblend.inputs.drafting.blanks import find_filter, find_follow_up_weight
from surveyblend.inputs.drafting.covariates import (
    Covariate,
    covariate_from_pair,
    pairs_for_further_covariates,
    usual_covariates,
)
from surveyblend.inputs.drafting.design import DesignDraft, columns_of_design
from surveyblend.inputs.drafting.outcomes import OutcomeOfB, SharedOutcome, questions_about
from surveyblend.inputs.drafting.pairing import Pair, pair_columns
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.profiling import profile_columns
from surveyblend.inputs.drafting.requests import File, find_requests
from surveyblend.inputs.drafting.words import is_background, spaced_words
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.values.categories import fold

# These limits apply when the user names no outcome.
_MOST_SHARED_OUTCOMES = 6
_FEW_QUESTIONS = 3  # which is also the most outcomes of B alone
_MOST_CATEGORIES = 10
_MOST_ANSWERED = 0.5  # a question that fewer answered was put only to some, and comes after the others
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
    unused_pairs: list[Pair]  # sure or likely ones
    doubtful_pairs: list[Pair]  # those that bear on an outcome come first
    pair_count: int  # of all pairs, used or not, other than those of the usual covariates


def choose_contents(table_a: Table, table_b: Table, design: DesignDraft, outcome_names: Sequence[str]) -> Contents:
    """Return the draft's contents.

    `outcome_names` are the columns, of either file, that the user asks for as outcomes. One written as `q6=demsat`
    names Sample A's column and Sample B's. If there are none, the surest questions are chosen.
    """
    all_columns_a = profile_columns(table_a)
    all_columns_b = profile_columns(table_b)
    requested, stated_pairs = find_requests(outcome_names, File(table_a, all_columns_a), File(table_b, all_columns_b))
    columns_a = _without_design(all_columns_a, design.columns, requested)
    columns_b = _without_design(all_columns_b, columns_of_design(table_b), requested)

    covariates = usual_covariates([table_a, table_b], _without(columns_a, requested), _without(columns_b, requested))
    taken = {column for covariate in covariates for column in covariate.columns}
    taken.update(column for pair in stated_pairs for column in pair.columns)
    other_columns_b = _without(columns_b, taken)
    pairs = stated_pairs + pair_columns(_without(columns_a, taken), other_columns_b)

    if requested:
        in_b_alone = _requested_in_b_alone(requested, pairs, columns_b)
    else:
        in_b_alone = _questions_of_b_alone(other_columns_b, pairs)

    names = _UniqueNames(covariate.name for covariate in covariates)
    unasked_pairs = [pair for pair in pairs if not pair.includes_any(requested)]
    further_pairs = pairs_for_further_covariates(
        [pair for pair in unasked_pairs if not questions_about(pair)],
        usual=covariates,
        keep_back=0 if requested or in_b_alone else 1,  # a study needs one outcome
    )
    covariates += [covariate_from_pair(names.claim_for(pair), pair) for pair in further_pairs]

    free_pairs = [pair for pair in pairs if pair.is_likely and pair not in further_pairs]
    chosen = [pair for pair in pairs if pair.includes_any(requested)] if requested else _surest(free_pairs)
    sure_pairs = [pair for pair in free_pairs if not pair.doubt]
    shared_outcomes = [
        replace(
            outcome,
            weight=None if outcome.among else find_follow_up_weight(outcome.pair.a, table_a, design.other_weights),
        )
        for outcome in _shared_outcomes(chosen, sure_pairs, covariates, names)
    ]
    outcome_pairs = {outcome.pair for outcome in shared_outcomes}

    doubtful_pairs = [pair for pair in pairs if not pair.is_likely and pair not in outcome_pairs]
    doubtful_pairs.sort(key=lambda pair: not pair.includes_any(in_b_alone))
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


def _without_design(columns: Sequence[Profile], design: Collection[str], requested: Sequence[Profile]) -> list[Profile]:
    """Return the columns that are not of the design. Strata stay if they are also, say, the regions."""
    return [
        column
        for column in columns
        if column.name not in design or (column.is_worded and is_background(column.description)) or column in requested
    ]


def _requested_in_b_alone(
    requested: Sequence[Profile], pairs: Sequence[Pair], columns_b: Sequence[Profile]
) -> list[Profile]:
    """Return the requested columns that are in no pair, all of which must be Sample B's."""
    in_b_alone = _without(requested, {column for pair in pairs for column in pair.columns})
    for column in in_b_alone:
        if column not in columns_b:
            raise InputError(
                f'No column of Sample B seems to hold "{column.name}". Name both, as in --outcome {column.name}=NAME.'
            )
    return in_b_alone


def _questions_of_b_alone(columns_b: Sequence[Profile], pairs: Sequence[Pair]) -> list[Profile]:
    """Return a few of Sample B's own questions, but only if it has few of them or the files share few."""
    likely_pairs = [pair for pair in pairs if pair.is_likely]
    few_are_shared = sum(_is_question(pair.a) and _is_question(pair.b) for pair in likely_pairs) < _FEW_QUESTIONS

    # Where few questions are shared, a column with a doubtful partner also counts as B's own.
    partnered = likely_pairs if few_are_shared else pairs
    questions = [column for column in _without(columns_b, {pair.b for pair in partnered}) if _is_question(column)]

    if few_are_shared or len(questions) <= _FEW_QUESTIONS:
        return questions[:_FEW_QUESTIONS]
    return []


def _is_question(column: Profile) -> bool:
    """Return whether the column would make an outcome: it is no background or interview detail, nor a long list."""
    is_about_the_interview = _ABOUT_THE_INTERVIEW.search(spaced_words(f"{column.name} {column.title[:40]}"))
    describes_people = is_background(column.name) or is_about_age(column)
    has_many_categories = column.is_worded and len(column.levels) > _MOST_CATEGORIES
    return not (is_about_the_interview or describes_people or has_many_categories)


def _surest(pairs: Sequence[Pair]) -> list[Pair]:
    """Return the few best questions: first those with nothing to settle, and among them those that most answered."""

    def merit(pair: Pair) -> tuple[bool, bool, float]:
        is_settled = not questions_about(pair) and pair.has_like_reach
        # Equal names score above 1, but are no surer than equal questions.
        return is_settled, pair.share_answered > _MOST_ANSWERED, min(pair.score, 1) + pair.share_answered

    questions = [pair for pair in pairs if _is_question(pair.a) and _is_question(pair.b)]
    return sorted(questions, key=merit, reverse=True)[:_MOST_SHARED_OUTCOMES]


def _shared_outcomes(
    chosen: Sequence[Pair],
    free_pairs: Sequence[Pair],
    covariates: Sequence[Covariate],
    names: _UniqueNames,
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
            outcomes.append(SharedOutcome(outcome_names[pair], pair))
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
