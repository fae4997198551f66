"""From a pair's matched answers to each sample's missing codes and recode."""

from __future__ import annotations

from collections.abc import Sequence

from surveyblend.inputs.drafting.matching import Group
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Level, Profile
from surveyblend.inputs.drafting.spelling import Origin, in_formula
from surveyblend.inputs.drafting.words import clean
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import level_key
from surveyblend.inputs.values.codes import code_and_label

_THIN = 0.1  # of a sample: a level of education with less joins its neighbour
_LONG = 300  # characters: such a recode is written by codes


def written(level: Level, profile: Profile) -> Code:
    """By its label, which a person can check, unless that is long or ambiguous."""
    labelled = level_key(level.code) in profile.column.labels
    return level.text if labelled and len(level.text) <= 45 and not level.text[0].isdigit() else level.code


def as_it_is(profile: Profile) -> Origin:
    expression = f"label({in_formula(profile.name)})" if profile.by_label else None
    return Origin(profile.name, expression, _codes(profile.missing, profile))


def origins(pair: Pair, ordered: bool = False) -> list[Origin]:
    """An answer that only one sample has counts as missing. If they are `ordered`, thin levels are merged."""
    if not pair.match.groups or (pair.a.binary and pair.b.binary and not left_over(pair)):
        return [as_it_is(each) for each in pair.sides]
    groups = _merged(pair.match.groups) if ordered else pair.match.groups
    lengths = [sum(len(group[at][0].text) for group in groups) for at in range(2)]
    # The fuller spelling, unless it runs to sentences.
    spelled = lengths.index(max(lengths) if max(lengths) < 20 * len(groups) else min(lengths))
    spelled = 0 if all(level_key(a[0].text) == level_key(b[0].text) for a, b in groups) else spelled
    spelled = next((at for at, each in enumerate(pair.sides) if each.binary), spelled)
    names = [_name(group[spelled]) for group in groups]
    names = names if len(set(map(level_key, names))) == len(names) else [group[spelled][0].text for group in groups]
    made = []
    for at, profile in enumerate(pair.sides):
        used = [level for group in groups for level in group[at]]
        missing = _codes([*profile.missing, *(each for each in profile.levels if each not in used)], profile)
        pairs = list(zip(names, groups, strict=True))
        same = all([level_key(each.text) for each in group[at]] == [level_key(name)] for name, group in pairs)
        recode = {name: _codes(group[at], profile) for name, group in pairs}
        if len(str(recode)) > _LONG:
            recode = {name: [each.code for each in group[at]] for name, group in pairs}
        made.append(Origin(profile.name, None, missing, None if same else recode))
    return made


def left_over(pair: Pair) -> list[str]:
    """The answers that only one sample has."""
    used = [level for group in pair.match.groups for side in group for level in side]
    return [level.text for each in pair.sides for level in each.levels if used and level not in used]


def _codes(levels: Sequence[Level], profile: Profile) -> list[Code]:
    return list(dict.fromkeys(written(level, profile) for level in levels))


def _name(levels: Sequence[Level]) -> str:
    first, last = (clean(code_and_label(each.text)[1])[:80] or each.text for each in (levels[0], levels[-1]))
    return first if level_key(first) == level_key(last) else f"{first} to {last}"


def _merged(groups: Sequence[Group]) -> list[Group]:
    def thin(group: Group) -> bool:
        return any(sum(each.rows for each in side) < _THIN * total for side, total in zip(group, totals, strict=True))

    totals = [sum(each.rows for group in groups for each in group[at]) for at in range(2)]
    merged: list[Group] = []
    for group in groups:
        if merged and (thin(merged[-1]) or (group is groups[-1] and thin(group))):
            merged[-1] = merged[-1][0] + group[0], merged[-1][1] + group[1]
        else:
            merged.append(group)
    return merged
