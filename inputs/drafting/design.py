"""Guesses Sample A's weight and design columns, and Sample B's id, from their names and values."""

from __future__ import annotations

import re

import numpy as np

from surveyblend.inputs.design.repeated_people import LIKELY_IDS
from surveyblend.inputs.drafting.spelling import quoted, remark
from surveyblend.inputs.drafting.words import words
from surveyblend.inputs.readers.table import Table, match_pattern
from surveyblend.inputs.values.categories import as_categories

_WEIGHT = re.compile(r"weight|wei?gh?t|(^|_)p?w(g?t)?($|_|\d)|^wt|wt$|peso|pond|gewicht|waga", re.IGNORECASE)
_ROLES = {"strata": r"\b(v?e?strat(a|um|o)?|\w*stra|varstr)\b", "clusters": r"\b(\w*psu|cluster)\b"}
_REPLICATE = re.compile(r"(.*(?:rep|brr|jk|boot|wgtp|bsw)\D*)\d+", re.IGNORECASE)


def replicate_weights(table: Table) -> list[re.Match[str]]:
    found = [match for name in table.columns if (match := _REPLICATE.fullmatch(name))]
    return found if len(found) >= 4 else []


def weight_columns(table: Table) -> list[str]:
    """The likeliest first: on every row, not constant, on the population's scale, and called final."""
    replicates, ranks = {match[0] for match in replicate_weights(table)}, {}
    for name, column in table.columns.items():
        text = f"{name} {column.title}".casefold()
        if name in replicates or not (_WEIGHT.search(name) or re.search(r"\bweights?\b", column.title.casefold()[:40])):
            continue
        values = column.numbers()
        known = values[~np.isnan(values)]
        if len(known) and known.min() >= 0 and 0 < known.sum() < np.inf and not column.labels:
            whole = len(known) == len(values) and (known > 0).mean() > 0.95
            ranks[name] = (
                not _of_body(table, name),
                whole,
                np.ptp(known) > 0,
                known.mean() > 1.5,
                bool(re.search("fin(al)?", text)),
            )
    return sorted(ranks, key=lambda name: ranks[name], reverse=True)


def _of_body(table: Table, name: str) -> bool:
    return bool({"kg", "lb", "lbs", "pounds", "body", "kilograms"} & set(words(f"{name} {table.columns[name].title}")))


def draft_design(table: Table) -> tuple[list[str], list[str], set[str]]:
    """The lines for the top level and for `[probability]`, and the columns that are no use as covariates."""
    weights, replicates = weight_columns(table), replicate_weights(table)
    top = ["# population_size = 1_000_000  # optional; gives totals"]
    lines = ['weight = "NAME"  # TODO: name the column of survey weights']
    if weights:
        values, others = table.columns[weights[0]].numbers(), ", ".join(map(quoted, weights[1:3]))
        total = np.nansum(values)
        lines = [
            f"weight = {quoted(weights[0])}" + remark(f"GUESS: totals {total:,.0f}" + f"; or {others}" * bool(others))
        ]
        if np.isnan(values).any():
            lines.append(f"keep = {quoted(f'not is_missing(`{weights[0]}`)')}  # GUESS: some rows have no weight")
        if total < 1.5 * table.length:
            top = ["# population_size = 1_000_000  # TODO: give the true size, since the weights do not total it"]
            lines.append("rescale_weights = true")
    if replicates:
        lines += [
            "# TODO: these look like replicate weights. If so, give their method, in place of strata and clusters."
        ]
        lines += [f'# replicates = {{ columns = {quoted(replicates[0][1] + "[0-9]*")}, method = "bootstrap" }}']
    found = {role: _design_column(table, pattern) for role, pattern in _ROLES.items()}
    for role, form in (("strata", "{}"), ("clusters", "[{}]")):
        if name := found[role]:
            lines.append(f"{role} = {form.format(quoted(name))}  # GUESS: from its name")
    if not any(found.values()):
        lines.append("# No column looks like strata or clusters. If the design has them, name them here.")
    if found["strata"] and _has_lonely_cluster(table, found["strata"], found["clusters"]):
        lines.append('lonely_clusters = "adjust"  # GUESS: some stratum has only one')
    return (
        top,
        lines,
        {
            *(match[0] for match in replicates),
            *(name for name in weights if name == weights[0] or not _of_body(table, name)),
            *filter(None, [found["clusters"]]),
        },
    )


def _design_column(table: Table, pattern: str) -> str | None:
    for name, column in table.columns.items():
        text = " ".join(words(f"{name} {column.title * (len(column.title) < 50)}"))
        if re.search(pattern, text) and not column.unanswered().any() and len(as_categories(column.values).levels) > 1:
            return name
    return None


def _has_lonely_cluster(table: Table, strata: str, clusters: str | None) -> bool:
    stratum = as_categories(table.columns[strata].values).codes
    unit = as_categories(table.columns[clusters].values).codes if clusters else np.arange(table.length)
    return bool((np.bincount(np.unique(np.column_stack([stratum, unit]), axis=0)[:, 0]) == 1).any())


def draft_people(table: Table) -> list[str]:
    for name in (name for pattern in LIKELY_IDS for name in match_pattern(pattern, list(table.columns))):
        ids = as_categories(table.columns[name].values)
        if (ids.codes >= 0).all() and table.length > (people := int((ids.counts() > 0).sum())) > table.length / 3:
            return [f"id = {quoted(name)}  # GUESS: {table.length - people:,} rows repeat one", 'repeats = "first"']
    return []
