"""Writes the draft of a study file, from the files of the probability sample (A) and the nonprobability sample (B).

`GUESS` marks a line that the user should check, and `TODO` what only the user can decide. Two columns that may hold
the same question, but raise a doubt, are mentioned in a comment that says why.
"""

from __future__ import annotations

from collections.abc import Sequence

from surveyblend.errors import counted
from surveyblend.inputs.drafting.background import Concept
from surveyblend.inputs.drafting.contents import Contents, choose_contents
from surveyblend.inputs.drafting.covariates import Covariate
from surveyblend.inputs.drafting.design import DesignDraft, draft_design, draft_repeated_people, weight_columns
from surveyblend.inputs.drafting.toml_text import comment, in_formula, quoted
from surveyblend.inputs.readers.table import Table

_MOST_GROUPINGS = 3
_MOST_DOMAINS_IN_A_GROUPING = 20
_UNUSED_PAIRS_NAMED = 8
_DOUBTFUL_PAIRS_NAMED = 5


def draft_study(tables: Sequence[Table], paths: Sequence[str], outcome_names: Sequence[str] = ()) -> str:
    """Return the text of a draft study.

    `tables` and `paths` give Sample A's file, and then Sample B's. `outcome_names` are the columns to estimate, from
    either file. Without them, the questions that are surest to be the same in both files are drafted.
    """
    table_a, table_b = tables
    path_a, path_b = paths
    design = draft_design(table_a)
    contents = choose_contents(table_a, table_b, design.columns, outcome_names)
    sure_covariates = [covariate for covariate in contents.covariates if not covariate.doubt]

    lines = _opening_lines(table_a, table_b, design)
    lines += ["[probability]", f"path = {quoted(path_a)}", *design.lines, ""]
    lines += ["[nonprobability]", f"path = {quoted(path_b)}", *draft_repeated_people(table_b), ""]
    for covariate in contents.covariates:
        lines += covariate.lines()
    lines += _outcome_lines(contents)
    lines += _model_lines(sure_covariates)
    if contents.shared_outcomes:  # a bias can be estimated only where both samples have the outcome
        lines += [
            "[inference]",
            'bias = "estimated"  # Sample A sets the level, and Sample B the pattern across domains',
            "",
        ]
    lines += _domain_lines(sure_covariates)
    lines += [
        "[monitoring]",
        "hold = true  # publish refuses a run that differs much from the last, until acknowledged",
        "",
    ]
    lines += _comments_on_what_is_left_out(contents, table_a, table_b)
    return "\n".join(lines) + "\n"


def _opening_lines(table_a: Table, table_b: Table, design: DesignDraft) -> list[str]:
    lines = [
        "# A draft. Check each line marked GUESS, decide each one marked TODO, then run `surveyblend check` on it."
    ]
    if not weight_columns(table_a) and weight_columns(table_b):
        lines.append("# TODO: only the second file seems to have weights. The probability sample must come first.")
    return [*lines, 'name = "my-study"', design.population_size_line, ""]


def _outcome_lines(contents: Contents) -> list[str]:
    lines = []
    for shared_outcome in contents.shared_outcomes:
        lines += shared_outcome.lines()
    for outcome_of_b in contents.outcomes_of_b:
        lines += outcome_of_b.lines()
    return lines or ["# TODO: no outcome was found. Run init again with --outcome NAME.", ""]


def _model_lines(covariates: Sequence[Covariate]) -> list[str]:
    formula = " + ".join(in_formula(covariate.name) for covariate in covariates) or "1"
    return [
        "[models]  # GUESS: they should hold what explains both being in Sample B and the outcomes",
        f"selection = {quoted(formula)}",
        "",
    ]


def _domain_lines(covariates: Sequence[Covariate]) -> list[str]:
    """Return a grouping into domains for each of the first covariates with a few levels, other than education."""
    groupings = [
        covariate
        for covariate in covariates
        if 1 < covariate.level_count <= _MOST_DOMAINS_IN_A_GROUPING and covariate.name != Concept.EDUCATION
    ]
    lines = []
    for covariate in groupings[:_MOST_GROUPINGS]:
        lines += ["[[domains]]", f"by = [{quoted(covariate.name)}]", ""]
    return lines


def _comments_on_what_is_left_out(contents: Contents, table_a: Table, table_b: Table) -> list[str]:
    lines = []
    if contents.unused_pairs:
        how_many = counted(len(contents.unused_pairs), "more pair")
        examples = ", ".join(pair.b.name for pair in contents.unused_pairs[:_UNUSED_PAIRS_NAMED])
        lines.append(comment(f"{how_many}, such as {examples}. To draft one: init --outcome NAME."))

    for pair in contents.doubtful_pairs[:_DOUBTFUL_PAIRS_NAMED]:
        lines.append(comment(f"Doubtful: {pair.a.name} and {pair.b.name}, since {pair.doubt}."))

    partnered = contents.pair_count + len(contents.covariates)
    alone_in_a = max(len(table_a.header) - partnered, 0)
    alone_in_b = max(len(table_b.header) - partnered, 0)
    last_line = f"With no partner: {alone_in_a:,} of Sample A's columns, and {alone_in_b:,} of Sample B's."
    unnamed_doubts = len(contents.doubtful_pairs) - _DOUBTFUL_PAIRS_NAMED
    if unnamed_doubts > 0:
        last_line = f"{counted(unnamed_doubts, 'more doubtful pair')}. {last_line}"
    return [*lines, comment(last_line)]
