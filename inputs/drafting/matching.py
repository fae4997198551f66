"""Whether two columns' answers can be brought to one coding, and how far apart they then are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.inputs.drafting.profiles import Level, Profile
from surveyblend.inputs.drafting.words import likeness_of_labels
from surveyblend.inputs.outcomes.reading import YES_OR_NO
from surveyblend.inputs.values.categories import level_key

_ALIKE, _CLEARLY_ALIKE = 0.4, 0.6
_FEW_LEFT_OVER = 0.03
_FAR_APART = 0.35  # of the answers would have to move; a panel is seldom so far from a survey
Group = tuple[list[Level], list[Level]]  # one answer, in A and in B


@dataclass(frozen=True)
class Match:
    groups: list[Group]  # none for amounts
    doubt: str  # empty if the answers raise none
    comparable: bool = True  # whether these could be one question at all


def match(a: Profile, b: Profile, generous: bool = False, codes: bool = False) -> Match:
    """`generous` is for background variables, on which a panel may be far off. With `codes`, numbers are no amounts."""
    if a.worded or b.worded or (a.binary and b.binary):
        return _of_levels(a, b, generous)
    assert a.quantiles is not None and b.quantiles is not None
    low, high = (np.array([a.quantiles[at], b.quantiles[at]]) for at in (1, -2))
    overlap = (high.min() - low.max()) / ((high.max() - low.min()) or 1)
    own = [{level_key(level.text) for level in each.levels} for each in (a, b)]
    if all(own) and (codes or max(map(len, own)) <= 12 or a.padded or b.padded):
        if own[0] != own[1]:
            return Match(
                [], "the codes differ, and no labels tell what they mean", 2 * len(own[0] & own[1]) > len(own[0])
            )
        return _of_levels(a, b, generous)
    spreads = [each[-3] - each[2] for each in (a.quantiles, b.quantiles)]
    if overlap < 0.4 or abs(a.quantiles[4] - b.quantiles[4]) > (0.7 if generous else 0.4) * max(spreads):
        return Match([], "the numbers lie far apart, so the units may differ", overlap > 0.2)
    return Match([], "")


def _of_levels(a: Profile, b: Profile, generous: bool) -> Match:
    if not (a.levels and b.levels):
        return Match([], "one has categories, and the other amounts", False)
    if a.worded != b.worded and not (a.binary and b.binary):
        return Match([], "one has bare codes, and no labels tell what they mean", len(a.levels) == len(b.levels))
    own = [_by_text(each) for each in (a, b)]
    texts = [[YES_OR_NO.get(key, key) if a.binary and b.binary else key for key in each] for each in own]
    scores = np.array([[likeness_of_labels(one, other) for other in texts[1]] for one in texts[0]])
    groups, weak, order = {}, 0, list(own[1].values())
    while (best := scores.max()) >= _ALIKE:
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        rivals = (scores[row] == best).sum() + (scores[:, column] == best).sum() > 2
        if rivals and best < 1:
            scores[row] = np.where(scores[row] == best, 0, scores[row])
            continue
        groups[int(row)] = list(own[0].values())[row], order[column]
        scores[row], scores[:, column], weak = 0, 0, weak + (best < _CLEARLY_ALIKE)
    found = [groups[row] for row in sorted(groups)]
    rows = np.array([[sum(each.rows for each in side) for side in group] for group in found]).reshape(-1, 2)
    left = 1 - rows.sum(axis=0) / [a.answered, b.answered]
    if len(found) < 2 or left.max() > 0.5:
        return Match(found, "the answers differ", False)
    whole = len(found) == len(own[0]) == len(own[1])
    if left.max() > _FEW_LEFT_OVER * (1 + generous) or (weak and not whole and not generous):
        return Match(found, "not all of the answers have a partner")
    shares = rows / rows.sum(axis=0)
    far = np.abs(shares[:, 0] - shares[:, 1]).sum() / 2 > _FAR_APART + 0.25 * generous
    return Match(found, "the shares lie far apart" * bool(far))


def _by_text(profile: Profile) -> dict[str, list[Level]]:
    """Two codes may have one label."""
    groups: dict[str, list[Level]] = {}
    for level in profile.levels:
        groups.setdefault(level_key(level.text), []).append(level)
    return groups
