"""Guesses which columns of Sample A's file and Sample B's hold the same question.

Two columns' score is that of the strongest evidence for them, in their names, questions or labels (see `evidence.py`).
Pairs are taken from the best score down. A pair is sure if its score is high, its answers match, and no rival comes
near it. Any other pair has a doubt, which says why it is not sure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.drafting.answer_matching import Match, match_answers
from surveyblend.inputs.drafting.evidence import Evidence, score_evidence
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.words import is_background, words

_LOWEST_SCORE = 0.45  # of any pair
_SURE_SCORE = 0.75
_CLEAR_LEAD = 0.15  # over the best rival
_PARTNERS_COMPARED = 5  # for each column
_DOUBT_OF_WEAK_EVIDENCE = {
    Evidence.NAME: "only the names agree",
    Evidence.SPELLING: "the names are only alike",
    Evidence.QUESTION_TEXT: "the questions agree only in part",
    Evidence.VALUE_LABELS: "only the value labels agree",
}
_WORDS_THAT_CHANGE_A_QUESTION = frozenset({"not", "no", "never", "else", "other"})


@dataclass(frozen=True, eq=False)
class Pair:
    """A column of Sample A and a column of Sample B that seem to hold one thing. A pair is equal only to itself."""

    a: Profile
    b: Profile
    match: Match  # how their answers correspond
    evidence: Evidence
    score: float
    doubt: str  # empty if the pair is sure

    @property
    def columns(self) -> tuple[Profile, Profile]:
        """Return Sample A's column, and then Sample B's."""
        return self.a, self.b

    @property
    def share_answered(self) -> float:
        """Return the share of rows with an answer, in the sample where that is lower."""
        return min(self.a.share_answered, self.b.share_answered)

    def includes_any(self, columns: Sequence[Profile]) -> bool:
        """Return whether either of the pair's columns is among these."""
        return self.a in columns or self.b in columns

    def unshared_answers(self) -> list[str]:
        """Return the labels of the answers that only one sample has. There are none if no answers were matched."""
        shared_levels = [level for answer in self.match.answers for level in (*answer.a, *answer.b)]
        if not shared_levels:
            return []
        return [level.text for level in (*self.a.levels, *self.b.levels) if level not in shared_levels]


def pair_columns(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> list[Pair]:
    """Return the pairs, sure or doubtful, with the best score first. No column is in two pairs."""
    if not columns_a or not columns_b:
        return []
    candidates = _Candidates(columns_a, columns_b)

    pairs = []
    paired_in_a = set()
    paired_in_b = set()
    for in_a, in_b in candidates.best_first():
        if in_a not in paired_in_a and in_b not in paired_in_b:
            paired_in_a.add(in_a)
            paired_in_b.add(in_b)
            pairs.append(candidates.pair(in_a, in_b))
    return pairs


class _Candidates:
    """Every possible pair, with its score. `in_a` and `in_b` are positions among each sample's columns."""

    def __init__(self, columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> None:
        self._columns_a = columns_a
        self._columns_b = columns_b
        self._evidence = score_evidence(columns_a, columns_b)
        self._matches: dict[tuple[int, int], Match] = {}
        self._scores = self._scores_of_plausible_pairs()

    def best_first(self) -> list[tuple[int, int]]:
        """Return `in_a` and `in_b` for each candidate whose score is enough for a pair."""
        positions = [(in_a, in_b) for in_a, in_b in np.argwhere(self._scores >= _LOWEST_SCORE).tolist()]
        return sorted(positions, key=lambda position: -self._scores[position])

    def pair(self, in_a: int, in_b: int) -> Pair:
        """Return the two columns as a pair, with the first doubt that applies."""
        a = self._columns_a[in_a]
        b = self._columns_b[in_b]
        match = self._match(in_a, in_b)
        score = float(self._scores[in_a, in_b])
        strongest = max(self._evidence, key=lambda kind: self._evidence[kind][in_a, in_b])
        doubt = (
            match.doubt
            or _doubt_of_rival(self._columns_b, self._scores[in_a], chosen=in_b)
            or _doubt_of_rival(self._columns_a, self._scores[:, in_b], chosen=in_a)
            or _doubt_of_wording(a, b, strongest, score)
        )
        return Pair(a, b, match, evidence=strongest, score=score, doubt=doubt)

    def _scores_of_plausible_pairs(self) -> Floats:
        """Return each candidate's score, or 0 if it is far behind or its answers rule it out."""
        scores = np.max(list(self._evidence.values()), axis=0)
        could_be_a_rival = scores >= _LOWEST_SCORE - _CLEAR_LEAD
        # Comparing answers is slow, so only each column's few best partners are compared.
        among_the_best = _is_among_best_in_row(scores) | _is_among_best_in_row(scores.T).T

        plausible_scores = np.zeros_like(scores)
        for in_a, in_b in np.argwhere(could_be_a_rival & among_the_best).tolist():
            names_are_alike = self._share_a_name(in_a, in_b) or self._evidence[Evidence.SPELLING][in_a, in_b] > 0
            if names_are_alike or self._match(in_a, in_b).is_comparable:
                plausible_scores[in_a, in_b] = scores[in_a, in_b]
        return np.asarray(plausible_scores)

    def _share_a_name(self, in_a: int, in_b: int) -> bool:
        """Return whether the two columns have one name, and that name is trusted."""
        return bool(self._evidence[Evidence.NAME][in_a, in_b] > _SURE_SCORE)

    def _match(self, in_a: int, in_b: int) -> Match:
        if (in_a, in_b) not in self._matches:
            a = self._columns_a[in_a]
            b = self._columns_b[in_b]
            is_background_variable = self._share_a_name(in_a, in_b) and is_background(a.name)
            self._matches[in_a, in_b] = match_answers(a, b, is_background=is_background_variable)
        return self._matches[in_a, in_b]


def _is_among_best_in_row(scores: Floats) -> Bools:
    best_positions = np.argsort(-scores, axis=1)[:, :_PARTNERS_COMPARED]
    is_among_best = np.zeros(scores.shape, dtype=bool)
    np.put_along_axis(is_among_best, best_positions, True, axis=1)
    return is_among_best


def _doubt_of_rival(partners: Sequence[Profile], scores: Floats, chosen: int) -> str:
    """Return a doubt if another of a column's possible partners scores nearly as well as the chosen one."""
    rivals_scores = scores.copy()
    rivals_scores[chosen] = 0
    best_rival = int(rivals_scores.argmax())
    if rivals_scores[best_rival] > scores[chosen] - _CLEAR_LEAD:
        return f"{partners[best_rival].name} is about as likely"
    return ""


def _doubt_of_wording(a: Profile, b: Profile, evidence: Evidence, score: float) -> str:
    """Return a doubt if the evidence is weak, or if two like questions differ in a word that changes their sense."""
    if score < _SURE_SCORE:
        return _DOUBT_OF_WEAK_EVIDENCE[evidence]
    if evidence is Evidence.QUESTION_TEXT and _decisive_words(a) != _decisive_words(b):
        return "the questions differ in a number, or in a word such as not or else"
    return ""


def _decisive_words(column: Profile) -> set[str]:
    numbers = {word for word in words(column.title or column.name) if word.isdigit()}
    return numbers | _WORDS_THAT_CHANGE_A_QUESTION.intersection(words(column.title))
