"""The draft's variables, which make its models and domains."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from surveyblend.errors import first_few
from surveyblend.inputs.drafting.age import age_groups, find_age, survey_year
from surveyblend.inputs.drafting.background import find_background, said
from surveyblend.inputs.drafting.codings import left_over, origins
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.spelling import Origin, quoted, remark, toml_key
from surveyblend.inputs.drafting.words import is_background
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.study.keys import SIDES

_FEWEST = 4
_MOST_LEVELS = 30


@dataclass(frozen=True)
class Covariate:
    name: str
    sides: tuple[Profile, Profile]
    origins: list[Origin]
    levels: int  # 0 for an amount
    remark: str
    doubt: str = ""
    pair: Pair | None = None

    def lines(self) -> Iterator[str]:
        own = [f"[variables.{toml_key(self.name)}]" + remark(f"GUESS: {self.remark}" * bool(self.remark))]
        if not any(each.worded for each in self.sides) and not any(each.recode for each in self.origins):
            own.append(f'type = "{"categorical" if self.levels else "numeric"}"')
        if any(each.share_answered < 1 for each in self.sides) or any(each.missing_codes for each in self.origins):
            own.append('missing = "drop"')
        own += [
            line for side, origin in zip(SIDES, self.origins, strict=True) for line in origin.lines(side, self.name)
        ]
        if self.doubt:
            answers = (
                first_few((quoted(level.text[:30]) for level in each.levels), 8) or "amounts" for each in self.sides
            )
            yield remark(
                f"TODO: {self.name} is left out, since {self.doubt}. A has {'; B has '.join(answers)}."
            ).lstrip()
            yield "# Give it a recode, remove the # signs, and add it to the models."
            own = [f"# {line}" for line in own]
        yield from (*own, "") if len(own) > 1 or self.remark else ()


def from_pair(name: str, pair: Pair, ordered: bool = False) -> Covariate:
    remarks = [f"paired by {pair.evidence}"] * (pair.evidence != "name")
    if alone := left_over(pair):
        remarks.append(f"only one sample has {first_few(alone, 4)}")
    made = origins(pair, ordered and pair.a.worded)
    levels = len(next((each.recode for each in made if each.recode), pair.match.groups))
    return Covariate(name, pair.sides, made, levels, "; ".join(remarks), pair.doubt, pair)


def background(tables: Sequence[Table], a: Sequence[Profile], b: Sequence[Profile]) -> list[Covariate]:
    found = []
    for concept, pair in find_background(a, b).items():
        own = (
            word for each in pair.sides for word in said(each).split()[:4] if word in ("province", "state", "county")
        )
        found.append(from_pair(next(own, concept) if concept == "region" else concept, pair, concept == "education"))
    first, second = find_age(a), find_age(b)
    if first and second:
        years = [survey_year(each) if first.born or second.born else None for each in tables]
        sides = first.profile, second.profile
        if groups := age_groups([first, second], years):
            text = "; ".join(filter(None, ["age against year of birth" * (first.born != second.born), groups[1]]))
            found.insert(1, Covariate("age_group", sides, groups[0], len(groups[0][0].recode or ()), text))
        else:
            found.append(
                Covariate("age_group", sides, [Origin(x.name) for x in sides], 0, "", "the bands share no edge")
            )
    return found


def further(pairs: Sequence[Pair], have: Sequence[Covariate], keep_back: int) -> list[Pair]:
    """Only if the usual ones are too few: those named like background, and then any that everyone answered."""
    usable = [
        pair
        for pair in pairs
        if min(each.share_answered for each in pair.sides) > 0.9 and len(pair.match.groups) <= _MOST_LEVELS
    ]
    named = [pair for pair in usable if any(is_background(each.name) for each in pair.sides)]
    count = sum(not each.doubt for each in have)
    if not count and not named:
        named += [pair for pair in usable if pair not in named][: max(len(pairs) - len(named) - keep_back, 0)]
    return named[: 2 * _FEWEST] if count < _FEWEST else []
