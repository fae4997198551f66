"""The draft's `[variables]`: the covariates that make its models and its domains.

They are sex, age group, education, ethnicity and region, as far as both files have them. Other pairs are added only
if those are too few. A covariate with a doubt is written as a comment, for the user to mend.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from surveyblend.errors import first_few
from surveyblend.inputs.drafting.age import find_age, is_present_age, survey_year
from surveyblend.inputs.drafting.age_coverage import describe
from surveyblend.inputs.drafting.age_groups import AgeGroups, common_age_groups
from surveyblend.inputs.drafting.background import Concept, background_pair, find_background
from surveyblend.inputs.drafting.evidence import Evidence
from surveyblend.inputs.drafting.origins import Origin, first_recode, lines_of_origins, origins_of_pair
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.toml_text import comment, quoted, todo_lines, toml_key, with_guess
from surveyblend.inputs.drafting.words import is_background
from surveyblend.inputs.readers.table import Table

_ENOUGH_COVARIATES = 4
# These limit the covariates that are added to the usual ones.
_MOST_FURTHER_COVARIATES = 8
_MOST_LEVELS = 30
_NEARLY_ALL_ANSWERED = 0.9


@dataclass(frozen=True)
class Covariate:
    """One variable of the draft. Its columns and its origins are Sample A's, and then Sample B's."""

    name: str
    columns: tuple[Profile, Profile]
    origins: list[Origin]  # how each column is read and recoded
    level_count: int  # 0 for an amount
    guess: str = ""  # what the user should check
    doubt: str = ""  # why it is left out of the models, if it is
    pair: Pair | None = None  # None for age groups, which do not come from matched answers
    questions: tuple[str, ...] = ()  # what the user must settle before the study can run
    keep_line: str = ""  # for the top of the study, if only one sample covers some of its levels

    def lines(self) -> list[str]:
        """Return the covariate's part of the draft. It is empty if the study's defaults will do."""
        keys = self._keys() + todo_lines(self.questions)
        heading = with_guess(f"[variables.{toml_key(self.name)}]", self.guess)
        table = [heading, *keys] if keys or self.guess else []

        lines = []
        if self.doubt:
            lines = self._explanation_of_doubt()
            table = [f"# {line}" for line in table]
        if table:
            lines += [*table, ""]
        return lines

    def _keys(self) -> list[str]:
        keys = []
        is_bare_numbers = not any(column.is_worded for column in self.columns) and not first_recode(self.origins)
        if is_bare_numbers:
            keys.append('type = "categorical"' if self.level_count else 'type = "numeric"')

        has_blanks = any(column.share_answered < 1 for column in self.columns)
        if has_blanks or any(origin.missing_codes for origin in self.origins):
            keys.append('missing = "drop"')
        return keys + lines_of_origins(self.origins, self.name)

    def _explanation_of_doubt(self) -> list[str]:
        a, b = self.columns
        answers = f"A has {_first_answers(a)}; B has {_first_answers(b)}"
        return [
            comment(f"TODO: {self.name} is left out, since {self.doubt}. {answers}."),
            "# Give it a recode, remove the # signs, and add it to the models.",
        ]


def _first_answers(column: Profile) -> str:
    return first_few([quoted(level.text[:30]) for level in column.levels], most=8) or "amounts"


def covariate_from_pair(name: str, pair: Pair, is_ordered: bool = False) -> Covariate:
    """Return the pair as a covariate. If its answers are words with an order, the thin ones are merged."""
    guesses = []
    if pair.evidence is not Evidence.NAME:
        guesses.append(f"paired by {pair.evidence}")
    if unshared := pair.unshared_answers():
        guesses.append(f"only one sample has {first_few(unshared, most=4)}")

    origins = origins_of_pair(pair, merge_thin_answers=is_ordered and pair.a.is_worded and pair.a.has_order)
    level_count = len(first_recode(origins) or pair.match.answers)
    return Covariate(
        name,
        pair.columns,
        origins,
        level_count,
        guess="; ".join(guesses),
        doubt=pair.doubt,
        pair=pair,
        questions=(*pair.a.questions("A"), *pair.b.questions("B")),
    )


def usual_covariates(
    tables: Sequence[Table], columns_a: Sequence[Profile], columns_b: Sequence[Profile]
) -> list[Covariate]:
    """Return those of the usual covariates that both files have. `tables` are Sample A's file and Sample B's."""
    covariates = []
    for concept, pair in find_background(columns_a, columns_b).items():
        name = _name_for_region(pair) if concept is Concept.REGION else concept.value
        covariates.append(covariate_from_pair(name, pair, is_ordered=concept is Concept.EDUCATION))

    age_group = _age_group(tables, columns_a, columns_b) or _coded_age_group(columns_a, columns_b)
    if age_group is not None:
        position = len(covariates) if age_group.doubt else 1  # after sex, as is usual
        covariates.insert(position, age_group)
    return covariates


def _name_for_region(pair: Pair) -> str:
    """Return the files' own word for a region, if a column's name or question begins with one."""
    for column in pair.columns:
        for word in column.description.split()[:4]:
            if word in ("province", "state", "county"):
                return word
    return "region"


def _age_group(tables: Sequence[Table], columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> Covariate | None:
    age_a = find_age(columns_a)
    age_b = find_age(columns_b)
    if age_a is None or age_b is None:
        return None
    columns = (age_a.profile, age_b.profile)

    needs_years = age_a.is_year_of_birth or age_b.is_year_of_birth
    survey_years = [survey_year(table) if needs_years else None for table in tables]
    groups = common_age_groups([age_a, age_b], survey_years)
    doubt = age_a.doubt or age_b.doubt
    if doubt or not groups.names:
        return Covariate("age_group", columns, groups.origins, level_count=0, doubt=doubt or "the bands share no edge")

    questions = [groups.coverage.question] if groups.coverage.question else []
    if groups.year_is_guessed:
        questions.append(
            "No date tells the survey's year, which turns a year of birth into an age. Put in the right one."
        )
    for sample, column in zip("AB", columns, strict=True):
        if any(value.amount is None for value in column.special_values):
            questions += column.questions(sample)
    return Covariate(
        "age_group",
        columns,
        groups.origins,
        level_count=len(groups.names),
        guess="age against year of birth" if age_a.is_year_of_birth != age_b.is_year_of_birth else "",
        questions=tuple(questions),
        keep_line=_keep_line(groups),
    )


def _keep_line(groups: AgeGroups) -> str:
    if not groups.uncovered:
        return ""
    condition = f"age_group not in {groups.uncovered!r}"
    ages = describe(groups.coverage.youngest, groups.coverage.oldest)
    return with_guess(f"keep = {quoted(condition)}", f"the figures are for ages {ages}, which both samples cover")


def _coded_age_group(columns_a: Sequence[Profile], columns_b: Sequence[Profile]) -> Covariate | None:
    """Return age groups whose ages the files do not tell, such as `agecat` with the codes 1 to 4."""
    groups_a, groups_b = [
        [column for column in columns if column.levels and not column.is_binary and is_present_age(column)]
        for columns in (columns_a, columns_b)
    ]
    pairs = [background_pair(a, b) for a in groups_a for b in groups_b]
    best = max(pairs, key=lambda pair: (not pair.doubt, pair.score), default=None)
    return None if best is None else covariate_from_pair("age_group", best)


def pairs_for_further_covariates(pairs: Sequence[Pair], usual: Sequence[Covariate], keep_back: int) -> list[Pair]:
    """Return the pairs to add as covariates, if too few of the usual ones are sure.

    They are the pairs named like background variables, such as income. If that would leave the models empty, any
    that nearly everyone answered will do, so long as `keep_back` of the pairs remain to be outcomes.
    """
    sure_count = sum(not covariate.doubt for covariate in usual)
    if sure_count >= _ENOUGH_COVARIATES:
        return []

    usable = [
        pair for pair in pairs if pair.share_answered > _NEARLY_ALL_ANSWERED and len(pair.match.answers) <= _MOST_LEVELS
    ]
    further = [pair for pair in usable if is_background(pair.a.name) or is_background(pair.b.name)]
    if not further and not sure_count:
        further = usable[: max(len(pairs) - keep_back, 0)]
    return further[:_MOST_FURTHER_COVARIATES]
