"""Writes the draft of a study file, from the files of the probability sample (A) and the nonprobability sample (B).

A `GUESS` comment marks a line that the user should check. A `TODO` key holds a question that only the user can settle,
and on which a figure depends: the study cannot be run until the key is deleted. What is left out is told in comments.
"""

from __future__ import annotations

from collections.abc import Sequence

from surveyblend.errors import counted, first_few
from surveyblend.inputs.drafting.background import Concept
from surveyblend.inputs.drafting.contents import Contents, choose_contents
from surveyblend.inputs.drafting.covariates import Covariate
from surveyblend.inputs.drafting.design import DesignDraft, draft_clusters_of_b, draft_design
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.people import draft_id_of_b
from surveyblend.inputs.drafting.toml_text import comment, in_formula, quoted, todo_lines, wrapped_comment
from surveyblend.inputs.drafting.weights import named_weights
from surveyblend.inputs.readers.table import Table

_MOST_GROUPINGS = 3
_MOST_DOMAINS_IN_A_GROUPING = 20
_NO_DOMAINS = (Concept.EDUCATION, Concept.ETHNICITY)  # these serve the models alone
_UNUSED_PAIRS_NAMED = 100
_DOUBTFUL_PAIRS_NAMED = 10


def draft_study(tables: Sequence[Table], paths: Sequence[str], outcome_names: Sequence[str] = ()) -> str:
    """Return the text of a draft study.

    `tables` and `paths` give Sample A's file, and then Sample B's. `outcome_names` are the columns to estimate, as
    `choose_contents` takes them. Without them, the questions that are surest to be the same in both files are drafted.
    """
    table_a, table_b = tables
    path_a, path_b = paths
    design = draft_design(table_a, table_b)
    contents = choose_contents(table_a, table_b, design, outcome_names)
    sure_covariates = [covariate for covariate in contents.covariates if not covariate.doubt]
    background_in_b = [covariate.columns[1].name for covariate in contents.covariates]

    lines = _opening_lines(table_a, table_b, design, sure_covariates)
    lines += ["[probability]", f"path = {quoted(path_a)}", *design.lines, ""]
    lines += ["[nonprobability]", f"path = {quoted(path_b)}", *draft_clusters_of_b(table_b)]
    lines += [*draft_id_of_b(table_b, background_in_b), ""]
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


def _opening_lines(table_a: Table, table_b: Table, design: DesignDraft, covariates: Sequence[Covariate]) -> list[str]:
    lines = [
        "# A draft. Check each GUESS, settle each TODO and delete it, and then run `surveyblend check` on this file.",
        'name = "my-study"',
        "# population_size = 1_000_000  # optional; gives totals",
    ]
    questions = []
    if not named_weights(table_a) and named_weights(table_b):
        questions.append("Only the second file has a column named like a weight. The probability sample must be first.")
    if design.needs_population_size:
        lines[-1] = "# population_size = 1_000_000"
        questions.append("The weights do not total the population. Give population_size, for the people who are kept.")
    lines += [covariate.keep_line for covariate in covariates if covariate.keep_line]
    return [*lines, *todo_lines(questions), ""]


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
    """Return a grouping into domains for each of the first covariates with a few levels."""
    groupings = [
        covariate
        for covariate in covariates
        if 1 < covariate.level_count <= _MOST_DOMAINS_IN_A_GROUPING and covariate.name not in _NO_DOMAINS
    ]
    lines = []
    for covariate in groupings[:_MOST_GROUPINGS]:
        lines += ["[[domains]]", f"by = [{quoted(covariate.name)}]", ""]
    return lines


def _comments_on_what_is_left_out(contents: Contents, table_a: Table, table_b: Table) -> list[str]:
    lines = []
    sure_pairs = [pair for pair in contents.unused_pairs if not pair.doubt]
    likely_pairs = [pair for pair in contents.unused_pairs if pair.doubt]
    for kind, pairs in (("more pair", sure_pairs), ("likely pair", likely_pairs)):
        if pairs:
            names = first_few([_both_names(pair) for pair in pairs], most=_UNUSED_PAIRS_NAMED)
            lines += wrapped_comment(f"{counted(len(pairs), kind)}, which init --outcome NAME will draft: {names}.")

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


def _both_names(pair: Pair) -> str:
    """Return Sample B's name, which `--outcome` looks for first, and then Sample A's."""
    return pair.b.name if pair.a.name == pair.b.name else f"{pair.b.name} ({pair.a.name} in A)"
