"""Drafts the samples' designs: Sample A's weight, replicates, strata, clusters and id, and Sample B's clusters and id.

A column's title is the description that its file gives for it, if any. Where a wrong choice would give a wrong figure
and the file leaves it in doubt, the lines come with a question, which keeps the draft from running.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.drafting.people import draft_id_of_a
from surveyblend.inputs.drafting.replicates import Replicates, find_replicates
from surveyblend.inputs.drafting.toml_text import comment, in_formula, quoted, todo_lines, toml_list, with_guess
from surveyblend.inputs.drafting.weights import (
    MEAN_OF_POPULATION_WEIGHTS,
    WeightChoice,
    choose_weight,
    is_body_weight,
    is_named_like_weight,
    named_weights,
)
from surveyblend.inputs.drafting.words import spaced_words
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.values.categories import as_categories

_NAMES_STRATA = re.compile(r"\b(v?e?strat(a|um|o)?|\w*stra|varstr|ststr)\b")
_NAMES_CLUSTERS = re.compile(r"\b(\w*psu|clust(er)?|secu|varunit|(variance|primary sampling) unit)\b")
_NAMES_OTHER_DESIGN = re.compile(r"\b(ssu|fpc|(inclusion|selection) prob\w*)\b")
_NAMES_ROUND = re.compile(r"(survey |ess)?(year|yr|round|cycle)|sddsrvyr")
_LONGEST_TITLE = 50  # a longer one is a question, which may use a design's word in passing
_MOST_ROUNDS = 40
_FEWEST_CLUSTERS_IN_B = 10  # fewer codes are likely to start again within something else


class DesignDraft(NamedTuple):
    """What was drafted of Sample A's design."""

    lines: list[str]  # for `[probability]`
    needs_population_size: bool  # whether the weights have been scaled to the sample's size
    other_weights: list[str]  # which may be those of a follow-up
    columns: set[str]  # all those of the design, which are no use as covariates or outcomes


@dataclass
class _Part:
    """Some lines of `[probability]`, and what the user must settle about them."""

    lines: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)


def draft_design(table: Table, table_b: Table) -> DesignDraft:
    """Return the draft of Sample A's design. Sample B's file shows which columns are questions put to both."""
    replicates = find_replicates(table, table_b)
    replicate_names = replicates.names if replicates else []
    named = named_weights(table, replicate_names)
    if replicates and replicates.full_sample_weight and (not named or replicates.full_sample_weight in named):
        weight = WeightChoice(replicates.full_sample_weight)
    else:
        weight = choose_weight(table, table_b, named, replicate_names)

    strata = _design_columns(table, _NAMES_STRATA)
    clusters = _design_columns(table, _NAMES_CLUSTERS)
    parts = [_weight_part(table, weight)]
    if replicates and not (strata and clusters):
        parts.append(_replicate_part(replicates))
    else:
        parts.append(_strata_and_cluster_part(table, strata, clusters, replicates))
    parts.append(_Part(*draft_id_of_a(table, [*strata[:1], *clusters[:1]])))

    lines = [line for part in parts for line in part.lines]
    lines += todo_lines([question for part in parts for question in part.questions])
    other_weights = [name for name in named if name != weight.name and not is_body_weight(name, table)]
    main_weight = [weight.name] if weight.name else []
    return DesignDraft(
        lines=lines,
        needs_population_size=any(_is_scaled_to_sample(table.columns[name]) for name in main_weight),
        other_weights=other_weights,
        columns={*main_weight, *replicate_names, *columns_of_design(table)},
    )


def draft_clusters_of_b(table: Table) -> list[str]:
    """Return the line for `[nonprobability]` that names its clusters, if a column is named like them."""
    for name in _design_columns(table, _NAMES_CLUSTERS):
        if len(np.unique(_codes(table, name))) >= _FEWEST_CLUSTERS_IN_B:
            return [with_guess(f"clusters = {toml_list([name])}", "from its name")]
    return []


def columns_of_design(table: Table) -> set[str]:
    """Return the columns of either sample that are named like survey weights, strata or clusters."""
    names = {name for name in named_weights(table) if not is_body_weight(name, table)}
    for naming in (_NAMES_STRATA, _NAMES_CLUSTERS, _NAMES_OTHER_DESIGN):
        names.update(name for name, column in table.columns.items() if naming.search(_description(name, column)))
    return names


def _description(name: str, column: Column) -> str:
    short_title = column.title if len(column.title) < _LONGEST_TITLE else ""
    return spaced_words(f"{name} {short_title}")


def _is_scaled_to_sample(column: Column) -> bool:
    return bool(np.nansum(column.numbers()) < MEAN_OF_POPULATION_WEIGHTS * len(column.values))


def _weight_part(table: Table, weight: WeightChoice) -> _Part:
    questions = [weight.question] if weight.question else []
    if weight.name is None:
        return _Part(['weight = "NAME"'], questions)

    column = table.columns[weight.name]
    lines = [with_guess(f"weight = {quoted(weight.name)}", f"totals {np.nansum(column.numbers()):,.0f}")]
    if np.isnan(column.numbers()).any():
        has_weight = f"not is_missing({in_formula(weight.name)})"
        lines.append(with_guess(f"keep = {quoted(has_weight)}", "some rows have no weight"))
    if _is_scaled_to_sample(column):
        lines.append("rescale_weights = true")
    return _Part(lines, questions)


def _replicate_part(replicates: Replicates) -> _Part:
    multiply = ", multiply = true" if replicates.are_factors else ""
    line = f'replicates = {{ columns = {quoted(replicates.pattern)}, method = "bootstrap"{multiply} }}'
    question = (
        f"{len(replicates.names)} columns look like replicate weights. The values do not tell how they were made, "
        "so set their method from the codebook: bootstrap, jk1, jkn, brr, fay or sdr."
    )
    return _Part([line], [question])


def _design_columns(table: Table, naming: re.Pattern[str]) -> list[str]:
    """Return the columns that are named or titled in this way, have a value in every row, and are not constant."""
    names = []
    for name, column in table.columns.items():
        if not naming.search(_description(name, column)) or is_named_like_weight(name, column):
            continue
        if not column.unanswered().any() and len(as_categories(column.values).levels) > 1:
            names.append(name)
    return names


def _strata_and_cluster_part(
    table: Table, strata: Sequence[str], clusters: Sequence[str], replicates: Replicates | None
) -> _Part:
    if not strata and not clusters:
        return _Part(["# No column looks like strata or clusters. If the design has them, name them here."])

    part = _Part()
    drafted_strata = list(strata[:1])
    round_column = _round_column(table, [*strata[:1], *clusters[:1]])
    if round_column:
        drafted_strata.insert(0, round_column)
        part.questions.append(
            f"The design's codes recur in each {round_column}. If each is a sample of its own, keep it in strata, and "
            "see that all the weights together total the population. If the same clusters were used again, remove it."
        )

    if drafted_strata:
        written = toml_list(drafted_strata) if len(drafted_strata) > 1 else quoted(drafted_strata[0])
        part.lines.append(with_guess(f"strata = {written}", "from its name"))
    if clusters:
        part.lines.append(with_guess(f"clusters = {toml_list(clusters[:1])}", "from its name"))
    if drafted_strata and _has_lonely_cluster(table, drafted_strata, clusters[:1]):
        part.lines.append(with_guess('lonely_clusters = "adjust"', "some stratum has only one"))
    if replicates:
        part.lines.append(comment(f"{replicates.pattern} look like replicate weights, which could serve instead."))

    for key, names in (("strata", strata), ("clusters", clusters)):
        if rivals := [name for name in names[1:] if not _group_rows_alike(table, names[0], name)]:
            part.questions.append(f"{first_few(rivals)} could be the {key} too. Choose one, or list several.")
    return part


def _codes(table: Table, name: str) -> Ints:
    return as_categories(table.columns[name].values).codes


def _combinations(table: Table, names: Sequence[str]) -> Ints:
    """Return the distinct combinations of these columns' codes, one a row."""
    return np.asarray(np.unique(np.column_stack([_codes(table, name) for name in names]), axis=0))


def _group_rows_alike(table: Table, first: str, second: str) -> bool:
    group_count = len(_combinations(table, [first, second]))
    return group_count == len(_combinations(table, [first])) == len(_combinations(table, [second]))


def _round_column(table: Table, design_columns: Sequence[str]) -> str | None:
    """Return the column of stacked survey years or rounds, if the design's codes recur in several of them."""
    for name, column in table.columns.items():
        if not _NAMES_ROUND.fullmatch(spaced_words(name)) or column.unanswered().any():
            continue
        codes_recur = len(_combinations(table, [name, *design_columns])) > len(_combinations(table, design_columns))
        if codes_recur and len(_combinations(table, [name])) <= _MOST_ROUNDS:
            return name
    return None


def _has_lonely_cluster(table: Table, strata: Sequence[str], clusters: Sequence[str]) -> bool:
    """Return whether some stratum has only one cluster. Without clusters, each row is one."""
    if clusters:
        stratum_of_cluster = _combinations(table, [*strata, *clusters])[:, : len(strata)]
    else:
        stratum_of_cluster = np.column_stack([_codes(table, name) for name in strata])
    _, clusters_in_stratum = np.unique(stratum_of_cluster, axis=0, return_counts=True)
    return bool((clusters_in_stratum == 1).any())
