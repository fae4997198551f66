"""Works out how each sample's column is brought to the coding that the two samples share.

An origin is the part of a study file that says so for one sample, as in
`probability = { column = "V1", missing_codes = [98], recode = { Male = [1], Female = [2] } }`.
A level is one distinct value of a column, and a shared answer is the levels of the two columns that mean the same.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from surveyblend.inputs.drafting.answer_matching import SharedAnswer
from surveyblend.inputs.drafting.likeness import says_other
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Level, Profile, total_rows
from surveyblend.inputs.drafting.scales import Alignment
from surveyblend.inputs.drafting.toml_text import in_formula, quoted, toml_key, toml_list
from surveyblend.inputs.drafting.words import bare_label
from surveyblend.inputs.study.keys import SIDES, Code
from surveyblend.inputs.values.categories import level_key, spell

_THIN_SHARE = 0.1  # of either sample: an ordered answer with less joins its neighbour

# These are all in characters.
_LONGEST_LINE = 120
_LONGEST_RECODE_BY_LABELS = 300  # a longer one is written by codes
_LONGEST_LABEL_FOR_A_CODE = 45
_LONGEST_NAME = 45
_LONGEST_PART_OF_A_NAME = 20  # for each of the two labels in that of merged levels
_MEAN_LENGTH_OF_SENTENCES = 20  # labels this long make poor names

_AFTER_FIRST_CLAUSE = re.compile(r"\s*([,;:(/]| - ).*")
_DANGLING_WORD = re.compile(r"( (a|an|and|but|in|no|not|of|or|the|to|with))+$")


@dataclass(frozen=True)
class Origin:
    """Where one sample keeps a variable or an outcome, and how its values are to be read."""

    column: str
    expression: str | None = None  # of that column; if given, it is written in place of the column
    missing_codes: list[Code] = field(default_factory=list)
    recode: dict[str, list[Code]] | None = None  # the column's codes or labels, by the name of the level they become

    def lines(self, side: str, name: str) -> list[str]:
        """Return the TOML for the variable or outcome `name`, where `side` is "probability" or "nonprobability".

        There are no lines if the column has that name already and needs no recoding.
        """
        entries = []
        if self.expression:
            entries.append(f"expression = {quoted(self.expression)}")
        elif self.column != name:
            entries.append(f"column = {quoted(self.column)}")
        if self.missing_codes:
            entries.append(f"missing_codes = {toml_list(self.missing_codes)}")
        if self.recode:
            levels = ", ".join(f"{toml_key(level)} = {toml_list(codes)}" for level, codes in self.recode.items())
            entries.append(f"recode = {{ {levels} }}")
        if not entries:
            return []

        one_line = f"{side} = {{ {', '.join(entries)} }}"
        if len(one_line) <= _LONGEST_LINE:
            return [one_line]
        return [f"{side}.{entry}" for entry in entries]


def lines_of_origins(origins: Sequence[Origin], name: str) -> list[str]:
    """Return the TOML for Sample A's origin of the variable or outcome `name`, and then for Sample B's."""
    return [line for side, origin in zip(SIDES, origins, strict=True) for line in origin.lines(side, name)]


def origin_without_recode(profile: Profile, alignment: Alignment | None = None) -> Origin:
    """Return the origin that takes a column's answers as they are, and declares its missing codes.

    Special values become their amounts, and `alignment` brings the points of Sample B's scale to Sample A's.
    """
    column = in_formula(profile.name)
    expression = f"label({column})" if profile.numbers_are_labels else column
    for value in profile.special_values:
        if value.amount is not None:
            code = repr(value.level.code) if isinstance(value.level.code, str) else spell(value.level.code)
            expression = f"where({column} == {code}, {spell(value.amount)}, {expression})"

    if alignment and alignment.is_reversed:
        expression = f"{alignment.offset} - {expression}"
    elif alignment and alignment.offset:
        expression = f"{expression} {'+' if alignment.offset > 0 else '-'} {abs(alignment.offset)}"

    missing_codes = _as_written(profile.missing, profile)
    return Origin(profile.name, expression=None if expression == column else expression, missing_codes=missing_codes)


def origins_of_pair(pair: Pair, merge_thin_answers: bool = False) -> list[Origin]:
    """Return Sample A's origin and Sample B's. An answer that only one sample has counts as missing.

    `merge_thin_answers` is for answers with an order, such as levels of education.
    """
    answers = pair.match.answers
    # Any spelling of yes and no is understood without a recode.
    is_plain_yes_or_no = pair.a.is_binary and pair.b.is_binary and not pair.unshared_answers()
    are_numbers = not pair.a.is_worded and (pair.a.numbers_are_labels or pair.b.numbers_are_labels)
    if not answers or is_plain_yes_or_no or are_numbers:
        return [origin_without_recode(pair.a), origin_without_recode(pair.b, pair.match.alignment)]

    if merge_thin_answers:
        answers = _with_thin_answers_merged(answers)
    answers_in_a = [answer.a for answer in answers]
    answers_in_b = [answer.b for answer in answers]
    names = _names(answers_in_a if _names_come_from_a(pair, answers) else answers_in_b, merge_thin_answers)
    for position, answer in enumerate(answers):
        is_joined_catch_all = len(answer.a) + len(answer.b) > 2 and not merge_thin_answers
        if is_joined_catch_all and (says_other(answer.a[0].text) or says_other(answer.b[0].text)):
            names[position] = "Other"
    return [_recoded_origin(pair.a, names, answers_in_a), _recoded_origin(pair.b, names, answers_in_b)]


def first_recode(origins: Sequence[Origin]) -> dict[str, list[Code]] | None:
    """Return the first recode among the origins, if any has one. Both samples' recodes have the same names."""
    return next((origin.recode for origin in origins if origin.recode), None)


def _with_thin_answers_merged(answers: Sequence[SharedAnswer]) -> list[SharedAnswer]:
    """Return the answers with each thin one joined to the next. If the last is thin, it joins the one before."""
    fewest_in_a = _THIN_SHARE * sum(total_rows(answer.a) for answer in answers)
    fewest_in_b = _THIN_SHARE * sum(total_rows(answer.b) for answer in answers)

    def is_thin(answer: SharedAnswer) -> bool:
        return total_rows(answer.a) < fewest_in_a or total_rows(answer.b) < fewest_in_b

    merged = [answers[0]]
    for answer in answers[1:]:
        previous = merged[-1]
        if is_thin(previous) or (answer is answers[-1] and is_thin(answer)):
            merged[-1] = SharedAnswer(previous.a + answer.a, previous.b + answer.b)
        else:
            merged.append(answer)
    return merged


def _names_come_from_a(pair: Pair, answers: Sequence[SharedAnswer]) -> bool:
    """Return whether the shared answers are named by Sample A's labels, and not by Sample B's."""
    if pair.a.is_binary or pair.b.is_binary:
        return pair.a.is_binary
    if all(level_key(answer.a[0].text) == level_key(answer.b[0].text) for answer in answers):
        return True

    # The fuller spelling is the clearer, unless it runs to sentences.
    length_in_a = sum(len(answer.a[0].text) for answer in answers)
    length_in_b = sum(len(answer.b[0].text) for answer in answers)
    if max(length_in_a, length_in_b) < _MEAN_LENGTH_OF_SENTENCES * len(answers):
        return length_in_a >= length_in_b
    return length_in_a <= length_in_b


def _names(answers: Sequence[Sequence[Level]], are_merged: bool) -> list[str]:
    """Return a short name for each answer, from its levels in one sample. If those clash, they are numbered."""
    names = [_name(levels if are_merged else levels[:1]) for levels in answers]
    if len({level_key(name) for name in names}) == len(names):
        return names
    if not are_merged:  # the labels differ only near their ends, or in their codes
        return [levels[0].text for levels in answers]
    return [f"{name} ({number})" for number, name in enumerate(names, start=1)]


def _name(levels: Sequence[Level]) -> str:
    """Return an answer's name. That of merged levels is like "Primary to Secondary"."""
    first = bare_label(levels[0].text) or levels[0].text
    last = bare_label(levels[-1].text) or levels[-1].text
    if level_key(first) == level_key(last):
        return _shortened(first, _LONGEST_NAME)
    return f"{_shortened(first, _LONGEST_PART_OF_A_NAME)} to {_shortened(last, _LONGEST_PART_OF_A_NAME)}"


def _shortened(label: str, most: int) -> str:
    """Return the label if it has at most this many characters; otherwise the whole words that start it."""
    if len(label) <= most:
        return label
    first_clause = _AFTER_FIRST_CLAUSE.sub("", label) or label
    return _DANGLING_WORD.sub("", textwrap.wrap(first_clause, most)[0])


def _recoded_origin(profile: Profile, names: Sequence[str], answers: Sequence[Sequence[Level]]) -> Origin:
    """Return the origin that gives these names to the column's answers, each of which is one or more levels."""
    shared_levels = [level for levels in answers for level in levels]
    unshared_levels = [level for level in profile.levels if level not in shared_levels]
    missing_codes = _as_written([*profile.missing, *unshared_levels], profile)

    named_answers = list(zip(names, answers, strict=True))
    if all(len(levels) == 1 and level_key(levels[0].text) == level_key(name) for name, levels in named_answers):
        return Origin(profile.name, missing_codes=missing_codes)

    recode = {name: _as_written(levels, profile) for name, levels in named_answers}
    if len(str(recode)) > _LONGEST_RECODE_BY_LABELS:
        recode = {name: [level.code for level in levels] for name, levels in named_answers}
    return Origin(profile.name, missing_codes=missing_codes, recode=recode)


def _as_written(levels: Sequence[Level], profile: Profile) -> list[Code]:
    """Return the levels as the draft writes them, without repeats."""
    return list(dict.fromkeys(_label_or_code(level, profile) for level in levels))


def _label_or_code(level: Level, profile: Profile) -> Code:
    """Return the level's label, which a person can check, unless that is long or could be taken for a code."""
    has_label = level_key(level.code) in profile.column.labels
    if has_label and len(level.text) <= _LONGEST_LABEL_FOR_A_CODE and not level.text[0].isdigit():
        return level.text
    return level.code
