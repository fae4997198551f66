"""Guesses Sample A's weight, strata and clusters, and Sample B's id, from the columns' names and values.

A column's title is the description that its file gives for it, if any. Each guess is returned as lines of the draft.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from surveyblend.inputs.design.repeated_people import LIKELY_IDS
from surveyblend.inputs.drafting.toml_text import quoted, with_guess
from surveyblend.inputs.drafting.words import spaced_words, words
from surveyblend.inputs.readers.table import Column, Table, match_pattern
from surveyblend.inputs.values.categories import as_categories

_NAMES_WEIGHT = re.compile(r"weight|wei?gh?t|(^|_)p?w(g?t)?($|_|\d)|^wt|wt$|peso|pond|gewicht|waga", re.IGNORECASE)
_NAMES_REPLICATE = re.compile(r"(?P<prefix>.*(?:rep|brr|jk|boot|wgtp|bsw)\D*)\d+", re.IGNORECASE)
_NAMES_STRATA = re.compile(r"\b(v?e?strat(a|um|o)?|\w*stra|varstr)\b")
_NAMES_CLUSTERS = re.compile(r"\b(\w*psu|cluster)\b")
_WORDS_OF_BODY_WEIGHT = frozenset({"kg", "lb", "lbs", "pounds", "body", "kilograms"})
_FEWEST_REPLICATES = 4
_MEAN_OF_POPULATION_WEIGHTS = 1.5  # weights with a lower mean have been scaled to the sample's size


class DesignDraft(NamedTuple):
    """What was guessed of Sample A's design."""

    population_size_line: str  # for the top of the study
    lines: list[str]  # for `[probability]`
    columns: set[str]  # the design's columns that are no use as covariates or outcomes; strata may well be of use


def draft_design(table: Table) -> DesignDraft:
    """Return the guesses at the design, from Sample A's file."""
    weights = weight_columns(table)
    replicates = _replicate_columns(table)
    strata = _design_column(table, _NAMES_STRATA)
    clusters = _design_column(table, _NAMES_CLUSTERS)

    lines = _weight_lines(table, weights)
    population_size_line = "# population_size = 1_000_000  # optional; gives totals"
    if weights and _total(table.columns[weights[0]]) < _MEAN_OF_POPULATION_WEIGHTS * table.row_count:
        population_size_line = (
            "# population_size = 1_000_000  # TODO: give the true size, since the weights do not total it"
        )
        lines.append("rescale_weights = true")
    lines += _replicate_lines(replicates)
    lines += _strata_and_cluster_lines(table, strata, clusters)

    other_survey_weights = [name for name in weights[1:] if not _is_body_weight(name, table.columns[name])]
    design_columns = {*weights[:1], *other_survey_weights, *replicates}
    if clusters:
        design_columns.add(clusters)
    return DesignDraft(population_size_line, lines, design_columns)


class _WeightRank(NamedTuple):
    """The signs that a column is the survey's main weight. Ranks compare field by field, the first before the rest."""

    is_no_body_weight: bool
    covers_the_sample: bool
    varies: bool
    is_on_population_scale: bool
    is_called_final: bool


def weight_columns(table: Table) -> list[str]:
    """Return the names of the columns that may be survey weights, with the likeliest main weight first."""
    replicates = _replicate_columns(table)
    ranks = {}
    for name, column in table.columns.items():
        title_says_weight = re.search(r"\bweights?\b", column.title.casefold()[:40])
        if name not in replicates and (_NAMES_WEIGHT.search(name) or title_says_weight):
            rank = _rank_as_weight(name, column)
            if rank is not None:
                ranks[name] = rank
    return sorted(ranks, key=lambda name: ranks[name], reverse=True)


def _rank_as_weight(name: str, column: Column) -> _WeightRank | None:
    """Return the column's rank, or None if its values cannot be weights."""
    numbers = column.numbers()
    weights = numbers[~np.isnan(numbers)]
    if not len(weights) or weights.min() < 0 or not 0 < weights.sum() < np.inf or column.labels:
        return None
    return _WeightRank(
        is_no_body_weight=not _is_body_weight(name, column),
        covers_the_sample=len(weights) == len(numbers) and bool((weights > 0).mean() > 0.95),
        varies=bool(np.ptp(weights) > 0),
        is_on_population_scale=bool(weights.mean() > _MEAN_OF_POPULATION_WEIGHTS),
        is_called_final="fin" in f"{name} {column.title}".casefold(),
    )


def _is_body_weight(name: str, column: Column) -> bool:
    return not _WORDS_OF_BODY_WEIGHT.isdisjoint(words(f"{name} {column.title}"))


def _total(column: Column) -> float:
    return float(np.nansum(column.numbers()))


def _weight_lines(table: Table, weights: list[str]) -> list[str]:
    if not weights:
        return ['weight = "NAME"  # TODO: name the column of survey weights']
    name = weights[0]
    column = table.columns[name]

    guess = f"totals {_total(column):,.0f}"
    if alternatives := weights[1:3]:
        guess += f"; or {', '.join(map(quoted, alternatives))}"
    lines = [with_guess(f"weight = {quoted(name)}", guess)]

    if np.isnan(column.numbers()).any():
        has_weight = f"not is_missing(`{name}`)"
        lines.append(with_guess(f"keep = {quoted(has_weight)}", "some rows have no weight"))
    return lines


def _replicate_columns(table: Table) -> dict[str, str]:
    """Return, for each column that is named like a replicate weight, the part of its name before its number."""
    matches = [_NAMES_REPLICATE.fullmatch(name) for name in table.columns]
    prefixes = {match.string: match["prefix"] for match in matches if match}
    return prefixes if len(prefixes) >= _FEWEST_REPLICATES else {}


def _replicate_lines(prefixes: dict[str, str]) -> list[str]:
    if not prefixes:
        return []
    pattern = next(iter(prefixes.values())) + "[0-9]*"
    return [
        "# TODO: these look like replicate weights. If so, give their method, in place of strata and clusters.",
        f'# replicates = {{ columns = {quoted(pattern)}, method = "bootstrap" }}',
    ]


def _design_column(table: Table, naming: re.Pattern[str]) -> str | None:
    """Return the first column that is named or titled in this way, has a value in every row, and is not constant."""
    for name, column in table.columns.items():
        # A long title is a question, which may use such a word in passing.
        short_title = column.title if len(column.title) < 50 else ""
        if not naming.search(spaced_words(f"{name} {short_title}")):
            continue
        if not column.unanswered().any() and len(as_categories(column.values).levels) > 1:
            return name
    return None


def _strata_and_cluster_lines(table: Table, strata: str | None, clusters: str | None) -> list[str]:
    if not strata and not clusters:
        return ["# No column looks like strata or clusters. If the design has them, name them here."]
    lines = []
    if strata:
        lines.append(with_guess(f"strata = {quoted(strata)}", "from its name"))
    if clusters:
        lines.append(with_guess(f"clusters = [{quoted(clusters)}]", "from its name"))
    if strata and _has_lonely_cluster(table, strata, clusters):
        lines.append(with_guess('lonely_clusters = "adjust"', "some stratum has only one"))
    return lines


def _has_lonely_cluster(table: Table, strata: str, clusters: str | None) -> bool:
    """Return whether some stratum has only one cluster. Without clusters, each row is one."""
    stratum_of_row = as_categories(table.columns[strata].values).codes
    cluster_of_row = as_categories(table.columns[clusters].values).codes if clusters else np.arange(table.row_count)
    distinct_clusters = np.unique(np.column_stack([stratum_of_row, cluster_of_row]), axis=0)
    clusters_in_stratum = np.bincount(distinct_clusters[:, 0])
    return bool((clusters_in_stratum == 1).any())


def draft_repeated_people(table: Table) -> list[str]:
    """Return the lines for `[nonprobability]` that keep each person's first row, if an id of Sample B's repeats."""
    header = list(table.columns)
    for pattern in LIKELY_IDS:
        for name in match_pattern(pattern, header):
            ids = as_categories(table.columns[name].values)
            every_row_has_one = (ids.codes >= 0).all()
            people = int((ids.counts() > 0).sum())
            # With three rows or more to an id, it is more likely that of a group than of a person.
            if every_row_has_one and table.row_count / 3 < people < table.row_count:
                guess = f"{table.row_count - people:,} rows repeat one"
                return [with_guess(f"id = {quoted(name)}", guess), 'repeats = "first"']
    return []
