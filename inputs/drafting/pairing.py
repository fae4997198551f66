"""Guesses which columns of two files hold the same question. A pair is sure only if no rival comes near it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import JaroWinkler

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.matching import Match, match
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.words import is_background, likeness_of_texts, words

_WORTH_A_LOOK, _SURE, _CLEAR_LEAD = 0.45, 0.75, 0.15
_RIVALS = 5
_WEAKLY = {
    "name": "only the names agree",
    "spelling": "the names are only alike",
    "question text": "the questions agree only in part",
    "value labels": "only the value labels agree",
}
_NUMBERED = re.compile(r"(q|v|var|question|item|col|column)\d.*")


@dataclass(frozen=True)
class Pair:
    a: Profile
    b: Profile
    match: Match
    evidence: str
    score: float
    doubt: str  # empty if it is sure

    @property
    def sides(self) -> tuple[Profile, Profile]:
        return self.a, self.b


def plain_name(name: str) -> str:
    return "".join(words(name))


def pair_columns(a: Sequence[Profile], b: Sequence[Profile]) -> list[Pair]:
    """The best first, and each column once."""
    if not a or not b:
        return []
    evidence = _evidence(a, b)

    @cache
    def matched(row: int, column: int) -> Match:
        background = evidence["name"][row, column] > _SURE and is_background(a[row].name)
        return match(a[row], b[column], generous=bool(background))

    scores = np.max(list(evidence.values()), axis=0)
    # Only each column's few best partners are worth comparing answer by answer.
    near = (scores >= _WORTH_A_LOOK - _CLEAR_LEAD) & (_among_best(scores) | _among_best(scores.T).T)
    possible = np.zeros_like(scores)
    for row, column in np.argwhere(near).tolist():
        named = evidence["name"][row, column] > _SURE or evidence["spelling"][row, column] > 0
        possible[row, column] = scores[row, column] * (named or matched(row, column).comparable)
    pairs, taken = [], (set[int](), set[int]())
    candidates = np.argwhere(possible >= _WORTH_A_LOOK).tolist()
    for row, column in sorted(candidates, key=lambda place: -possible[place[0], place[1]]):
        if row in taken[0] or column in taken[1]:
            continue
        taken[0].add(row)
        taken[1].add(column)
        score, kind = float(possible[row, column]), max(evidence, key=lambda kind: evidence[kind][row, column])
        rivals = [(b, np.where(np.arange(len(b)) == column, 0, possible[row]))]
        rivals.append((a, np.where(np.arange(len(a)) == row, 0, possible[:, column])))
        close = [side[int(own.argmax())].name for side, own in rivals if own.max() > score - _CLEAR_LEAD]
        doubt = matched(row, column).doubt or (f"{close[0]} is about as likely" if close else "")
        doubt = doubt or _doubt_of_wording(a[row], b[column], kind, score)
        pairs.append(Pair(a[row], b[column], matched(row, column), kind, score, doubt))
    return pairs


def _among_best(scores: Floats) -> np.ndarray:
    best = np.zeros(scores.shape, dtype=bool)
    np.put_along_axis(best, np.argsort(-scores, axis=1)[:, :_RIVALS], True, axis=1)
    return best


def _evidence(a: Sequence[Profile], b: Sequence[Profile]) -> dict[str, Floats]:
    """A name outranks any wording, unless it is a mere number or the questions contradict it."""
    names = [np.array([plain_name(each.name) for each in side]) for side in (a, b)]
    same = names[0][:, None] == names[1]
    alike = process.cdist(*(each.tolist() for each in names), scorer=JaroWinkler.similarity) > 0.8
    digits = [np.array([re.sub(r"\D", "", name) for name in each]) for each in names]
    # A column with no title, as in a CSV, has only its name to say what it is.
    text = likeness_of_texts(*([each.title or each.name for each in side] for side in (a, b)))
    titled = np.outer([bool(each.title) for each in a], [bool(each.title) for each in b])
    numbered = np.array([bool(_NUMBERED.fullmatch(name)) for name in names[0]])[:, None]
    one_questionnaire = same.sum() > 0.8 * min(len(a), len(b))
    by_name = np.where(
        titled, np.where(text > 0.3 + 0.4 * numbered, 1.3, 0.6), np.where(numbered & ~one_questionnaire, 0.6, 1.3)
    )
    labels = [[" ".join(level.text for level in each.levels[:30] if each.worded) for each in side] for side in (a, b)]
    by_labels = likeness_of_texts(*labels)
    # Labels tell a question only if few others have them, and scales of agreement or satisfaction never do.
    own = [
        np.array([len(each.levels) > 2 and not _is_scale(text) for each, text in zip(*pair, strict=True)])
        for pair in zip((a, b), labels, strict=True)
    ]
    rare = np.outer((by_labels > 0.5).sum(axis=1) == 1, (by_labels > 0.5).sum(axis=0) == 1) & np.outer(*own)
    return {
        "name": same * by_name,
        "spelling": 0.5 * (alike & ~titled & ~numbered & (digits[0][:, None] == digits[1])),
        "question text": np.where(titled, text, np.where(same, 0, 0.9 * text)),
        "value labels": by_labels * rare * np.where(titled & (text < 0.2), 0.7, 0.9),
    }


def _is_scale(labels: str) -> bool:
    return bool(
        {"very", "somewhat", "strongly", "agree", "yes", "more", "same", "never", "lot", "good"} & set(words(labels))
    )


def _doubt_of_wording(a: Profile, b: Profile, kind: str, score: float) -> str:
    if score < _SURE:
        return _WEAKLY[kind]
    numbers = [{word for word in words(each.title or each.name) if word.isdigit()} for each in (a, b)]
    negated = [{"not", "no", "never", "else", "other"} & set(words(each.title)) for each in (a, b)]
    if kind == "question text" and (numbers[0] != numbers[1] or negated[0] != negated[1]):
        return "the questions differ in a number, or in a word such as not or else"
    return ""
