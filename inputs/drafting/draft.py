"""The draft's text. Every guess is marked, and a doubtful pair is a comment that says why."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from surveyblend.errors import InputError, counted, suggestion
from surveyblend.inputs.drafting import covariates, questions
from surveyblend.inputs.drafting.covariates import Covariate
from surveyblend.inputs.drafting.design import draft_design, draft_people, weight_columns
from surveyblend.inputs.drafting.pairing import Pair, pair_columns
from surveyblend.inputs.drafting.profiles import Profile, profiles
from surveyblend.inputs.drafting.spelling import in_formula, quoted, remark
from surveyblend.inputs.drafting.words import is_background, words
from surveyblend.inputs.readers.table import Table, match_name
from surveyblend.inputs.values.categories import fold

_OUTCOMES, _OF_B_ALONE, _DOUBTS, _CATEGORIES = 6, 3, 5, 8
_ABOUT_THE_INTERVIEW = re.compile(
    r"\b(interview\w*|survey|duration|date|time|random\w*|order|version|weight\w*|mode|wave|attempts|refusals|contacts|answered|calls?|status|finished|progress)\b"
)


def draft_study(tables: Sequence[Table], paths: Sequence[str], asked: Sequence[str] = ()) -> str:
    """`asked` names the outcomes; without it, the surest questions are drafted."""
    top, design, taken = draft_design(tables[0])
    a, b = [each for each in profiles(tables[0]) if each.name not in taken], profiles(tables[1])
    wanted = [_column(name, tables, a, b) for name in asked]
    variables = covariates.background(tables, *([x for x in own if x not in wanted] for own in (a, b)))
    used = {each for variable in variables for each in variable.sides}
    pairs = pair_columns(*([each for each in own if each not in used] for own in (a, b)))
    sure = [pair for pair in pairs if not pair.doubt]
    alone = [each for each in wanted if not any(each in pair.sides for pair in sure)]
    alone = [next((pair.b for pair in pairs if pair.a is each), each) for each in alone]
    alone = alone if asked else _of_b_alone([each for each in b if each not in used], pairs)
    names = _Names(each.name for each in variables)
    spare = [pair for pair in sure if not set(pair.sides) & set(wanted)]
    for pair in covariates.further(spare, variables, keep_back=int(not asked and not alone)):
        variables.append(covariates.from_pair(names.of(pair), pair))
    free = [pair for pair in sure if all(pair is not each.pair for each in variables)]
    chosen = [pair for pair in free if set(pair.sides) & set(wanted)] if asked else _surest(free)
    lines = [
        "# A draft. Check each line marked GUESS, decide each one marked TODO, then run `surveyblend check` on it.",
        *_swapped(tables),
        'name = "my-study"',
        *top,
        *("", "[probability]", f"path = {quoted(paths[0])}", *design),
        *("", "[nonprobability]", f"path = {quoted(paths[1])}", *draft_people(tables[1]), ""),
        *(line for each in variables for line in each.lines()),
        *_outcomes(chosen, free, variables, names, tables[0]),
        *(line for each in _in_b(alone, b) for line in questions.lines_of_b_alone(names.new(each.name), each)),
        *["# TODO: no outcome was found. Run init again with --outcome NAME.", ""] * (not chosen and not alone),
        *_models([each for each in variables if not each.doubt], bool(chosen)),
        *(
            "",
            "[monitoring]",
            "hold = true  # publish refuses a run that differs much from the last, until acknowledged",
        ),
        *_left_out(tables, [pair for pair in free if pair not in chosen], pairs, len(variables), [*wanted, *alone]),
    ]
    return "\n".join(lines) + "\n"


class _Names(set[str]):
    def new(self, name: str) -> str:
        plain = re.sub(r"\W+", "_", name).strip("_")[:40] or "question"
        taken = set(map(fold, self))
        self.add(
            made := next(
                each for n in range(len(self) + 1) if fold(each := f"{plain}_{n + 1}" if n else plain) not in taken
            )
        )
        return made

    def of(self, pair: Pair) -> str:
        """The name that says more: the one with fewer digits."""
        return self.new(min((pair.a.name, pair.b.name), key=lambda name: sum(map(str.isdigit, name))))


def _column(name: str, tables: Sequence[Table], a: list[Profile], b: list[Profile]) -> Profile:
    for table, own in ((tables[1], b), (tables[0], a)):
        if found := match_name(name, table.header, table.file):
            if profile := next((each for each in own if each.name == found), None):
                return profile
            raise InputError(
                f"{table.place(name)} is no plain question: it holds ids, dates, free text, lists or one value."
            )
    raise InputError(f'Neither file has a column "{name}".{suggestion(name, [*tables[0].header, *tables[1].header])}')


def _of_b_alone(b: Sequence[Profile], pairs: Sequence[Pair]) -> list[Profile]:
    """Only if B has few questions of its own, or the files share few."""
    shared = [pair.b for pair in pairs if not pair.doubt and all(map(_is_question, pair.sides))]
    few_shared = len(shared) < _OF_B_ALONE
    paired = {pair.b for pair in pairs if not (few_shared and pair.doubt)}
    own = [each for each in b if each not in paired and _is_question(each) and not is_background(each.name)]
    return own[:_OF_B_ALONE] if few_shared or len(own) <= _OF_B_ALONE else []


def _in_b(alone: Sequence[Profile], b: Sequence[Profile]) -> Sequence[Profile]:
    for each in (each for each in alone if each not in b):
        raise InputError(
            f'No column of Sample B seems to hold "{each.name}". Give --outcome the name that it has there.'
        )
    return alone


def _is_question(profile: Profile) -> bool:
    text = " ".join(words(f"{profile.name} {profile.title[:40]}"))
    return not _ABOUT_THE_INTERVIEW.search(text) and not (profile.worded and len(profile.levels) > _CATEGORIES)


def _surest(pairs: Sequence[Pair]) -> list[Pair]:
    """Among equally sure ones, those that most people answered."""
    asked = [pair for pair in pairs if all(map(_is_question, pair.sides)) and not is_background(pair.a.name)]
    return sorted(asked, key=lambda pair: -min(pair.score, 1) - 0.5 * min(x.share_answered for x in pair.sides))[
        :_OUTCOMES
    ]


def _swapped(tables: Sequence[Table]) -> list[str]:
    swapped = not weight_columns(tables[0]) and bool(weight_columns(tables[1]))
    return ["# TODO: only the second file seems to have weights. The probability sample must come first."] * swapped


def _outcomes(
    chosen: list[Pair], free: Sequence[Pair], variables: Sequence[Covariate], names: _Names, a: Table
) -> Iterator[str]:
    """A question that filters a chosen one joins them."""
    # A variable whose levels were merged no longer has those that decide.
    known = {id(x.pair): x.name for x in variables if x.pair and not x.doubt and x.levels == len(x.pair.match.groups)}
    others = [*(each.pair for each in variables if each.pair and id(each.pair) in known), *free]
    named, weights = {id(pair): names.of(pair) for pair in chosen}, weight_columns(a)
    for pair in chosen:
        more = {}
        if found := questions.find_filter(pair, others):
            if id(found.by) not in known | named:
                named[id(found.by)] = names.of(found.by)
                chosen.append(found.by)
            more["among"] = questions.condition(found, (known | named)[id(found.by)], id(found.by) in named)
        elif weight := questions.own_weight(pair.a, a, weights):
            more["weight"] = weight
        yield from questions.outcome_lines(named[id(pair)], pair, more)


def _models(variables: Sequence[Covariate], anchored: bool) -> Iterator[str]:
    yield "[models]  # GUESS: they should hold what explains both being in Sample B and the outcomes"
    yield f"selection = {quoted(' + '.join(in_formula(each.name) for each in variables) or '1')}"
    if anchored:
        yield from (
            "",
            "[inference]",
            'bias = "estimated"  # Sample A sets the level, and Sample B the pattern across domains',
        )
    for each in [each for each in variables if 1 < each.levels <= 20 and each.name != "education"][:3]:
        yield from ("", "[[domains]]", f"by = [{quoted(each.name)}]")


def _left_out(
    tables: Sequence[Table], sure: Sequence[Pair], pairs: Sequence[Pair], variables: int, wanted: Sequence[Profile]
) -> Iterator[str]:
    yield ""
    if sure:
        some = ", ".join(pair.b.name for pair in sure[:8])
        yield remark(f"{counted(len(sure), 'more pair')}, such as {some}. To draft one: init --outcome NAME.").lstrip()
    doubtful = sorted((pair for pair in pairs if pair.doubt), key=lambda pair: not set(pair.sides) & set(wanted))
    for pair in doubtful[:_DOUBTS]:
        yield remark(f"Doubtful: {pair.a.name} and {pair.b.name}, since {pair.doubt}.").lstrip()
    unpaired = (max(len(table.header) - len(pairs) - variables, 0) for table in tables)
    more = f"{counted(len(doubtful) - _DOUBTS, 'more doubtful pair')}. " * (len(doubtful) > _DOUBTS)
    yield "# {}With no partner: {:,} of Sample A's columns, and {:,} of Sample B's.".format(more, *unpaired)
