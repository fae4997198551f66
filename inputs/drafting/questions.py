"""The draft's outcomes, each with what its blanks seem to mean."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.inputs.drafting.codings import as_it_is, left_over, origins
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.spelling import Origin, in_formula, listed, quoted, remark, toml_key
from surveyblend.inputs.outcomes.reading import YES_OR_NO
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.study.keys import SIDES
from surveyblend.inputs.values.codes import bare_key

_MANY_BLANKS = 0.1
_STRAYS = 0.02  # of the rows may break a filter's pattern
_MOST_CODES = 7  # with more whole numbers than this, a column is an amount


@dataclass(frozen=True)
class Filter:
    by: Pair
    groups: list[int]  # of that pair's answers, whose people were asked


def family_of(profile: Profile) -> str:
    return (
        "binomial"
        if profile.binary
        else "categorical"
        if profile.worded or 0 < len(profile.levels) <= _MOST_CODES
        else "gaussian"
    )


def find_filter(pair: Pair, others: Sequence[Pair]) -> Filter | None:
    """Another question whose answers decide, in both samples, who answered this one."""
    if min(each.share_answered for each in pair.sides) > 1 - _MANY_BLANKS:
        return None
    blanks = [each.column.unanswered() | _not_asked(each) for each in pair.sides]
    for other in others:
        wider = all(x.share_answered > y.share_answered for x, y in zip(other.sides, pair.sides, strict=True))
        if wider and 0 < len(other.match.groups) <= 12:
            found = [_asked(other, at, blank) for at, blank in enumerate(blanks)]
            if found[0] and found[0] == found[1]:
                return Filter(other, found[0])
    return None


def _not_asked(profile: Profile) -> Bools:
    skips = [each.code for each in profile.missing if any(x in each.text.casefold() for x in ("appl", "asked", "skip"))]
    return profile.column.matching(skips)


def _asked(other: Pair, side: int, blank: Bools) -> list[int]:
    rows = [other.sides[side].column.matching([each.code for each in group[side]]) for group in other.match.groups]
    shares = np.array([blank[each].mean() for each in rows])
    asked = shares < 1 - _STRAYS
    return np.flatnonzero(asked).tolist() if not asked.all() and (shares[asked] < 0.25).all() else []


def condition(found: Filter, name: str, is_outcome: bool) -> str:
    groups = [found.by.match.groups[at] for at in found.groups]
    if is_outcome and any(each.binary for each in found.by.sides):
        key = bare_key(groups[0][found.by.b.binary][0].text)
        return f"{in_formula(name)} == {YES_OR_NO.get(key, key)}"
    recode = next((each.recode for each in origins(found.by) if each.recode), None)
    levels = [list(recode)[at] if recode else found.by.match.groups[at][0][0].text for at in found.groups]
    return f"{in_formula(name)} in {listed(levels)}"


def own_weight(profile: Profile, table: Table, weights: Sequence[str]) -> str | None:
    """A weight that those who answered have, and nearly nobody else: that of a follow-up wave."""
    answered, reached = ~profile.blank(), ~profile.column.unanswered()
    for name in weights[1:] if profile.share_answered < 1 - _MANY_BLANKS else ():
        has = table.columns[name].numbers() > 0
        if has[answered].all() and not has.all() and (has & ~reached).mean() < _STRAYS:
            return name
    return None


def outcome_lines(name: str, pair: Pair, more: Mapping[str, str]) -> Iterator[str]:
    """`more` are further keys, such as `among`."""
    titles = [each.title for each in pair.sides]
    alone = f"; only one sample has {first_few(left_over(pair), 3)}" * bool(left_over(pair))
    yield f"[outcomes.{toml_key(name)}]" + remark(
        f"GUESS: paired by {pair.evidence}{alone}" * (pair.evidence != "name" or bool(alone))
    )
    if all(titles) and titles[0].casefold() != titles[1].casefold():
        yield from (remark(f"{side}: {title[:110]}").lstrip() for side, title in zip("AB", titles, strict=True))
    yield f'family = "{family_of(pair.b if pair.b.binary else pair.a)}"'
    for side, origin in zip(SIDES, origins(pair), strict=True):
        yield from origin.lines(side, name)
    yield from (f"{key} = {quoted(value)}  # GUESS: from who answered" for key, value in more.items())
    if "weight" not in more and ("among" not in more or pair.a.missing) and pair.a.share_answered < 1:
        unreached = "among" not in more and pair.a.column.unanswered().mean() > _MANY_BLANKS
        policy = "at-random" if unreached else "leave-out"
        yield f'missing = "{policy}"  # GUESS: {max(1 - pair.a.share_answered, 0.01):.0%} of A has no answer'
    yield ""


def lines_of_b_alone(name: str, profile: Profile) -> Iterator[str]:
    origin: Origin = as_it_is(profile)
    yield f"[outcomes.{toml_key(name)}]  # GUESS: in Sample B alone; if A has it too, name its column under probability"
    yield from (f'family = "{family_of(profile)}"', "probability = false", *origin.lines("nonprobability", name))
    yield from ['missing = "leave-out"'] * (profile.share_answered < 1)
    yield ""
