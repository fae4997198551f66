"""Reads who Sample B's rows are: their ids, their clusters, and how many people each row stands for.

A repeat is a further row with an id that another row has. `nonprobability.repeats` says what becomes of repeats: they
are refused, or only the first or last row is used, or each person's rows form a cluster.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.design.columns import read_group_codes
from surveyblend.inputs.design.placeholder_ids import has_placeholder
from surveyblend.inputs.study.keys import NonprobabilitySample
from surveyblend.inputs.validation_rules import Rule, in_rows
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.recoding import Recoder

# Columns with names like these are read even if the study does not name them, to see whether it should.
# They are patterns, in which ? stands for any one character, such as an underscore.
_PEOPLE = ("respondent", "response", "case", "person", "panelist", "panellist", "participant", "patient", "user")
_PLACES = ("clinic", "site", "hospital", "practice", "facility", "centre", "center", "school", "household", "hh")
_GROUPS = (*_PLACES, "cluster", "recruiter")
_ID_ENDINGS = ("id", "?id", "?no", "?code", "?number")
LIKELY_IDS = ("id", "pid", "uid", "respondent", *(person + ending for person in _PEOPLE for ending in _ID_ENDINGS))
LIKELY_GROUPS = (*LIKELY_IDS, *(group + ending for group in _GROUPS for ending in ("", *_ID_ENDINGS)))


@dataclass(frozen=True)
class People:
    """Who Sample B's rows are. Each array has an entry for every row of the file."""

    repeats: Bools  # whether the row is left out as a repeat
    clusters: Ints | None  # the code of its cluster; None if rows are independent
    counts: Ints | None  # how many people it stands for; None if each row is one person
    sources: Categories | None = None  # the panel that it came from; None if the study does not tell panels apart


def read_people(settings: NonprobabilitySample, recoder: Recoder, kept: Bools, waves: Ints | None) -> People:
    """Return who the rows are, and add their columns' rules and findings to `recoder`.

    `kept` marks the rows in the target population. `waves` gives each row's wave, if the study has waves. An id that
    comes again in another wave is no repeat: it makes that person's rows a cluster, which ties the waves together.
    """
    ids = _read_ids(recoder, settings.id)
    # Every stage's column is checked, but the variance needs only the first.
    cluster_stages = [_read_codes(recoder, name, "cluster") for name in settings.clusters]
    clusters = cluster_stages[0] if cluster_stages else None

    people_are_clusters = settings.repeats == "cluster" or waves is not None
    if ids is not None and people_are_clusters:
        clusters = ids if clusters is None else _merge_clusters_that_share_people(ids, clusters)

    repeats = np.zeros(len(kept), dtype=bool)
    if ids is not None and settings.repeats != "cluster":
        repeats = _find_repeats(ids, kept, waves, keep_last=settings.repeats == "last")

    if repeats.any() and settings.repeats in (None, "error"):
        problem = f"{recoder.table.place(settings.id or '')}: an id repeats {in_rows(np.flatnonzero(repeats))}."
        advice = 'Set nonprobability.repeats to "first", "last" or "cluster".'
        recoder.findings.append(Finding("error", f"{problem} {advice}"))

    sources = None
    if settings.source:
        sources = read_group_codes(recoder, settings.source, "Every row needs its source.", every_row=False)
    return People(repeats, clusters, counts=_read_counts(recoder, settings.weight, kept), sources=sources)


def _read_ids(recoder: Recoder, name: str | None) -> Ints | None:
    """Return each row's person. Rows that share a placeholder in place of an id are different people."""
    ids = read_group_codes(recoder, name, "Every row needs its id.", every_row=False) if name else None
    if name is None or ids is None:
        return None
    lacks_id = has_placeholder(ids)
    if not lacks_id.any():
        return ids.codes

    message = (
        f"{recoder.table.place(name)}: what looks like a placeholder stands for the id "
        f"{in_rows(np.flatnonzero(lacks_id))}. Each of those rows counts as a different person. "
        "If they are one person's, give them an ordinary id."
    )
    recoder.findings.append(Finding("warning", message, code="placeholder_id", subject=name))
    return np.where(lacks_id, len(ids.levels) + lacks_id.cumsum() - 1, ids.codes)


def _read_codes(recoder: Recoder, name: str | None, noun: str) -> Ints | None:
    """Return each row's code, which is −1 where missing; None if the study or the file has no such column."""
    if not name:
        return None
    groups = read_group_codes(recoder, name, f"Every row needs its {noun}.", every_row=False)
    return None if groups is None else groups.codes


def _find_repeats(ids: Ints, kept: Bools, waves: Ints | None, *, keep_last: bool) -> Bools:
    """Return a mark on every kept row of a person but the first, or the last, within each wave."""
    person_in_wave = ids
    if waves is not None:
        id_count = ids.max(initial=0) + np.int64(1)
        person_in_wave = (waves + 1) * id_count + ids

    rows = np.flatnonzero(kept & (ids >= 0))
    if keep_last:
        rows = rows[::-1]
    first_occurrences = np.unique(person_in_wave[rows], return_index=True)[1]

    repeats = np.zeros(len(kept), dtype=bool)
    repeats[np.delete(rows, first_occurrences)] = True
    return repeats


def _merge_clusters_that_share_people(ids: Ints, clusters: Ints) -> Ints:
    """Return each row's cluster, where somebody who is seen in two clusters makes them one.

    These are the connected components of a graph in which each row joins its person to its cluster.
    """
    from scipy.sparse.csgraph import connected_components

    # People are numbered first, and clusters after them. Each range has room for the missing code, −1.
    person_nodes = ids + 1
    cluster_nodes = clusters + 2 + ids.max(initial=0)
    node_count = int(cluster_nodes.max(initial=0)) + 1

    edges = np.ones(len(ids), dtype=bool)
    graph = coo_array((edges, (person_nodes, cluster_nodes)), shape=(node_count, node_count))
    _, component_of_node = connected_components(graph, directed=False)
    return np.asarray(component_of_node[person_nodes])


def _read_counts(recoder: Recoder, name: str | None, kept: Bools) -> Ints | None:
    """Return how many people each row stands for; None if the study or the file has no such column."""
    stored = recoder.read_column(name) if name else None
    if stored is None:
        return None

    reading = recoder.numeric(stored)
    place = reading.place
    as_given = reading.numbers
    recoder.rules += [
        Rule("present", place, as_given, "a missing value", "Every row needs its count.", excused=reading.refused),
        Rule("between", place, as_given, "a negative or absurd count", "Correct it.", allowed=(0, limits.ROWS)),
    ]

    # The rules report the unusable values. A count of 1 in their place lets the other checks go on.
    is_usable = kept & (as_given >= 0) & (as_given <= limits.ROWS)
    counts = np.where(is_usable, as_given, 1)

    fractional_rows = np.flatnonzero(counts != counts.round())
    if len(fractional_rows):
        message = (
            f"{place}: a value that is no whole number {in_rows(fractional_rows)}. "
            "nonprobability.weight counts the people in a row. A panel's own weights are not needed: remove the key."
        )
        recoder.findings.append(Finding("error", message))

    limits.require(int(counts[kept].sum()), limits.ROWS, f"{place}, people")
    return np.asarray(np.ceil(counts), dtype=np.int64)
