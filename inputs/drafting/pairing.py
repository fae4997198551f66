"""Guesses which columns of Sample A's file and Sample B's hold the same question.

Two columns' score is that of the strongest evidence for them, in their names, questions or labels (see `evidence.py`).
Pairs are taken from the best score down. A pair is sure if its names or its wordings agree, its answers match, and no
rival comes near it. Any other pair has a doubt, which says why it is not sure. A pair with a doubt is still likely if
nothing speaks for its being two questions: the user need only confirm it, or say how the answers correspond.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.answer_matching import Match, match_answers
from surveyblend.inputs.drafting.evidence import TRUSTED_NAME, Evidence, is_among_best, score_evidence
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.wording_comparison import Agreement
from surveyblend.inputs.drafting.words import is_background
from surveyblend.inputs.values.categories import as_categories

_LOWEST_SCORE = 0.45  # of any pair
_CLEAR_LEAD = 0.1  # over the best rival
_PARTNERS_COMPARED = 8  # for each column
# Where the share who answered one column is under this part of the other's, the two were put to different people.
_LIKE_REACH = 0.4
_SCORE_WITH_UNLIKE_REACH = 0.75  # a factor
_PREFERENCE_FOR_REACH = 0.05  # in score, for a pair that everyone answered over one that nobody did
_REACH_OF_A_REPEAT = 0.9  # a question that is asked again in a follow-up reaches less than this part of its first time
_AGREEMENT_OF_A_COPY = 0.98  # the share of rows in which one column follows from another
_DOUBT_OF_WEAK_EVIDENCE = {
    Evidence.NAME: "only the names agree",
    Evidence.SPELLING: "the names are only alike",
    Evidence.QUESTION_TEXT: "the questions agree only in part",
    Evidence.VALUE_LABELS: "only the value labels agree",
}


@dataclass(frozen=True, eq=False)
class Pair:
    """A column of Sample A and a column of Sample B that seem to hold one thing. A pair is equal only to itself."""

    a: Profile
    b: Profile
    match: Match  # how their answers correspond
    evidence: Evidence
    score: float
    doubt: str  # empty if the pair is sure
    is_likely: bool = False  # whether the columns are probably one question, as those of every sure pair are

    @property
    def columns(self) -> tuple[Profile, Profile]:
        """Return Sample A's column, and then Sample B's."""
        return self.a, self.b

    @property
    def has_like_reach(self) -> bool:
        """Return whether the shares who answered are near enough for the same kind of people to have been asked."""
        return _have_like_reach(self.a, self.b)

    @property
    def share_answered(self) -> float:
        """Return the share of rows with an answer, in the sample where that is lower."""
        return min(self.a.share_answered, self.b.share_answered)

    def includes_any(self, columns: Sequence[Profile]) -> bool:
        """Return whether either of the pair's columns is among these."""
        return self.a in columns or self.b in columns

    def unshared_answers(self) -> list[str]:
        """Return the labels of the answers that are left without a partner; none if no answers were matched."""
        shared_levels = [level for answer in self.match.answers for level in (*answer.a, *answer.b)]
        if not shared_levels:
            return []
        return [level.text for level in (*self.a.levels, *self.b.levels) if level not in shared_levels]


def pair_columns(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> list[Pair]:
    """Return the pairs, sure or doubtful, with the best score first. No column is in two pairs."""
    if not columns_a or not columns_b:
        return []
    candidates = _Candidates(columns_a, columns_b)

    partner_in_b: dict[int, int] = {}
    for in_a, in_b in candidates.best_first():
        if in_a not in partner_in_b and in_b not in partner_in_b.values():
            partner_in_b[in_a] = in_b
    return [candidates.pair(in_a, in_b, partner_in_b) for in_a, in_b in partner_in_b.items()]


def stated_pair(a: Profile, b: Profile) -> Pair:
    """Return two columns that the user says are one question. Only their answers can then raise a doubt."""
    match = match_answers(a, b)
    return Pair(a, b, match, evidence=Evidence.REQUEST, score=1.0, doubt=match.doubt, is_likely=True)


class _Candidates:
    """Every possible pair, with its score. `in_a` and `in_b` are positions among each sample's columns."""

    def __init__(self, columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> None:
        self._columns_a = columns_a
        self._columns_b = columns_b
        self._evidence, self._wordings = score_evidence(columns_a, columns_b)
        self._matches: dict[tuple[int, int], Match] = {}
        self._scores = self._scores_of_plausible_pairs()

    def best_first(self) -> list[tuple[int, int]]:
        """Return `in_a` and `in_b` for each candidate whose score is enough for a pair."""

        def merit(position: tuple[int, int]) -> tuple[Agreement, float]:
            in_a, in_b = position
            reach = (self._columns_a[in_a].share_answered + self._columns_b[in_b].share_answered) / 2
            score = self._scores[position] + _PREFERENCE_FOR_REACH * reach
            return self._standing(in_a, in_b), float(score)

        positions = [(in_a, in_b) for in_a, in_b in np.argwhere(self._scores >= _LOWEST_SCORE).tolist()]
        return sorted(positions, key=merit, reverse=True)

    def pair(self, in_a: int, in_b: int, partner_in_b: dict[int, int]) -> Pair:
        """Return the two columns as a pair, with its doubts. `partner_in_b` holds all the pairs that were taken."""
        a = self._columns_a[in_a]
        b = self._columns_b[in_b]
        match = self._match(in_a, in_b)
        strongest = max(self._evidence, key=lambda kind: self._evidence[kind][in_a, in_b])
        agreement, doubt_of_wording = self._agreement(in_a, in_b)

        repeats = []
        rivals = []
        for chosen, rival, is_same_question in self._rivals(in_a, in_b, partner_in_b):
            if is_same_question and rival.share_answered < _REACH_OF_A_REPEAT * chosen.share_answered:
                repeats.append(rival.name)
            elif not _is_copy(rival, chosen):
                rivals.append(rival.name)

        doubt_of_rival = f"{rivals[0]} is about as likely" if rivals else ""
        doubt_of_repeat = f"{repeats[0]}, which fewer answered, fits as well" if repeats else ""
        doubts = [doubt for doubt in (doubt_of_rival or doubt_of_repeat or doubt_of_wording, match.doubt) if doubt]
        return Pair(
            a,
            b,
            match,
            evidence=strongest,
            score=float(self._scores[in_a, in_b]),
            doubt=", and ".join(doubts),
            is_likely=agreement >= Agreement.LIKELY and match.is_comparable and not rivals,
        )

    def _agreement(self, in_a: int, in_b: int) -> tuple[Agreement, str]:
        """Return how far the names and wordings show one question, and the doubt if they do not settle it."""
        wording = self._wordings.get((in_a, in_b))
        if self._share_a_name(in_a, in_b):
            if wording and wording.is_decisive:
                return Agreement.LIKELY, wording.difference
            return Agreement.SAME, ""

        strongest = max(self._evidence, key=lambda kind: self._evidence[kind][in_a, in_b])
        labels_agree = self._evidence[Evidence.VALUE_LABELS][in_a, in_b] >= _LOWEST_SCORE
        if wording and wording.agreement is not Agreement.DIFFERENT:
            return wording.agreement, wording.difference
        if wording and strongest is Evidence.QUESTION_TEXT:
            return Agreement.DIFFERENT, wording.difference

        columns = (self._columns_a[in_a], self._columns_b[in_b])
        if not labels_agree or all(column.title for column in columns):
            return Agreement.DIFFERENT, _DOUBT_OF_WEAK_EVIDENCE[strongest]
        # A list of regions tells its variable, but a list of parties may answer several questions.
        if any(is_background(column.name) for column in columns):
            return Agreement.SAME, ""
        return Agreement.LIKELY, _DOUBT_OF_WEAK_EVIDENCE[Evidence.VALUE_LABELS]

    def _standing(self, in_a: int, in_b: int) -> Agreement:
        """Return the agreement by which candidates are ranked. One that few were asked gives way to a likely one."""
        agreement, _ = self._agreement(in_a, in_b)
        if self._share_a_name(in_a, in_b) or _have_like_reach(self._columns_a[in_a], self._columns_b[in_b]):
            return agreement
        return min(agreement, Agreement.LIKELY)

    def _rivals(self, in_a: int, in_b: int, partner_in_b: dict[int, int]) -> list[tuple[Profile, Profile, bool]]:
        """Return the pair's column, another of its file that fits nearly as well, and whether that is as sure.

        A column is no rival if it was paired with something that it fits clearly better.
        """
        partner_in_a = {partner: position for position, partner in partner_in_b.items()}
        is_near = self._scores[in_a, in_b] - _CLEAR_LEAD
        standing = self._standing(in_a, in_b)

        # Each alternative is the pair's column, its rival, their candidate pair, and the rival's own pair.
        alternatives = []
        for other in np.flatnonzero(self._scores[in_a] > is_near).tolist():
            taken = (partner_in_a.get(other, in_a), other)
            alternatives.append((self._columns_b[in_b], self._columns_b[other], (in_a, other), taken))
        for other in np.flatnonzero(self._scores[:, in_b] > is_near).tolist():
            taken = (other, partner_in_b.get(other, in_b))
            alternatives.append((self._columns_a[in_a], self._columns_a[other], (other, in_b), taken))

        rivals = []
        for chosen, rival, candidate, taken in alternatives:
            fits_its_partner_better = self._standing(*taken) > self._standing(*candidate)
            fits_its_partner_better |= self._scores[taken] > self._scores[candidate] + _CLEAR_LEAD
            if rival is not chosen and self._standing(*candidate) >= standing and not fits_its_partner_better:
                rivals.append((chosen, rival, standing >= Agreement.LIKELY))
        return rivals

    def _scores_of_plausible_pairs(self) -> Floats:
        """Return each candidate's score, or 0 if it is far behind or its answers rule it out."""
        scores = np.max(list(self._evidence.values()), axis=0)
        could_be_a_rival = scores >= _LOWEST_SCORE - _CLEAR_LEAD
        # Comparing answers is slow, so only each column's few best partners are compared.
        among_the_best = is_among_best(scores, _PARTNERS_COMPARED)

        plausible_scores = np.zeros_like(scores)
        for in_a, in_b in np.argwhere(could_be_a_rival & among_the_best).tolist():
            share_a_name = self._share_a_name(in_a, in_b)
            names_are_alike = share_a_name or self._evidence[Evidence.SPELLING][in_a, in_b] > 0
            if names_are_alike or self._match(in_a, in_b).is_comparable:
                plausible_scores[in_a, in_b] = scores[in_a, in_b]
            if not share_a_name and not _have_like_reach(self._columns_a[in_a], self._columns_b[in_b]):
                plausible_scores[in_a, in_b] *= _SCORE_WITH_UNLIKE_REACH
        return np.asarray(plausible_scores)

    def _share_a_name(self, in_a: int, in_b: int) -> bool:
        """Return whether the two columns have one name, and that name is trusted."""
        return bool(self._evidence[Evidence.NAME][in_a, in_b] >= TRUSTED_NAME)

    def _match(self, in_a: int, in_b: int) -> Match:
        if (in_a, in_b) not in self._matches:
            a = self._columns_a[in_a]
            b = self._columns_b[in_b]
            is_background_variable = self._share_a_name(in_a, in_b) and is_background(a.name)
            self._matches[in_a, in_b] = match_answers(a, b, is_background=is_background_variable)
        return self._matches[in_a, in_b]


def _have_like_reach(a: Profile, b: Profile) -> bool:
    lower, higher = sorted([a.share_answered, b.share_answered])
    return lower >= _LIKE_REACH * higher


def _is_copy(rival: Profile, chosen: Profile) -> bool:
    """Return whether two columns of one file hold the same answers, as a question and its recode do."""
    codes = pd.DataFrame(
        {"rival": as_categories(rival.column.values).codes, "chosen": as_categories(chosen.column.values).codes}
    )
    answered = codes[~chosen.rows_without_answer() & ~rival.rows_without_answer()]
    rows_that_follow = answered.value_counts().groupby(level="chosen").max().sum()
    # If nearly everyone gives the rival one answer, it follows from anything.
    varies = len(answered) > 0 and answered["rival"].value_counts(normalize=True).max() < _AGREEMENT_OF_A_COPY - 0.1
    return bool(varies and rows_that_follow >= _AGREEMENT_OF_A_COPY * chosen.answered)
