"""Who Sample B's rows are: their ids, their clusters, and how many people each stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs import limits
from surveyblend.inputs.study.keys import NonprobabilitySample
from surveyblend.inputs.validation_rules import Rule, in_rows
from surveyblend.inputs.values.categories import Categories, as_categories
from surveyblend.inputs.variables.recoding import Recoder

# Columns with such names are read even if the study does not name them, to see whether it should.
_PERSON = ("respondent", "response", "case", "person", "panelist", "panellist", "participant", "patient", "user")
_PLACE = ("clinic", "site", "hospital", "practice", "facility", "centre", "center", "school", "household", "hh")
_ENDINGS = ("id", "?id", "?no", "?code", "?number")
LIKELY_IDS = ("id", "pid", "uid", "respondent", *(name + ending for name in _PERSON for ending in _ENDINGS))
LIKELY_GROUPS = (*LIKELY_IDS, *(name + end for name in (*_PLACE, "cluster", "recruiter") for end in ("", *_ENDINGS)))


@dataclass(frozen=True)
class People:
    """On every row of the file."""

    repeats: Bools  # the rows that are left out as repeats
    clusters: Ints | None
    counts: Ints | None


def read_people(settings: NonprobabilitySample, recoder: Recoder, kept: Bools, waves: Ints | None) -> People:
    """With `waves`, an id may come again in another wave, and then ties the two together."""
    repeats, ids = np.zeros(len(kept), dtype=bool), _codes(settings.id, recoder, "id")
    stages = [_codes(name, recoder, "cluster") for name in settings.clusters]
    clusters = stages[0] if stages else None
    if ids is not None and (settings.repeats == "cluster" or waves is not None):
        clusters = ids if clusters is None else _linked(ids, clusters)
    if ids is not None and settings.repeats != "cluster":
        rows = np.flatnonzero(kept & (ids >= 0))[:: -1 if settings.repeats == "last" else 1]
        keys = ids if waves is None else (waves + 1) * (ids.max(initial=0) + np.int64(1)) + ids
        repeats[np.delete(rows, np.unique(keys[rows], return_index=True)[1])] = True
        if repeats.any() and settings.repeats in (None, "error"):
            message = f"{recoder.table.place(settings.id or '')}: an id repeats {in_rows(np.flatnonzero(repeats))}."
            recoder.say("error", f'{message} Set nonprobability.repeats to "first", "last" or "cluster".')
    return People(repeats, clusters, _counts(settings.weight, recoder, kept))


def _codes(name: str | None, recoder: Recoder, what: str) -> Ints | None:
    if not name or not (reading := recoder.stored(name)):
        return None
    column = reading.column
    if isinstance(column.values, Categories) and not column.words.any():
        column = column.without(np.isnan(column.numbers()))
    values = as_categories(column.values)
    recoder.rules.append(Rule("present", reading.place, values, "a missing value", f"Every row needs its {what}."))
    return values.codes


def _linked(ids: Ints, clusters: Ints) -> Ints:
    """Somebody seen in two clusters makes them one."""
    from scipy.sparse.csgraph import connected_components

    people, places = ids + 1, clusters + 2 + ids.max(initial=0)
    size = int(places.max(initial=0)) + 1
    graph = coo_array((np.ones(len(ids), dtype=bool), (people, places)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][people])


def _counts(name: str | None, recoder: Recoder, kept: Bools) -> Ints | None:
    if not name or not (reading := recoder.stored(name)):
        return None
    reading = recoder.numeric(reading)
    values: Floats = reading.numbers
    recoder.rules += [
        Rule("present", reading.place, values, "a missing value", "Every row needs its count.", (), reading.refused),
        Rule("between", reading.place, values, "a negative or absurd count", "Correct it.", (0, limits.ROWS)),
    ]
    values = np.where(kept & (values >= 0) & (values <= limits.ROWS), values, 1)
    if len(rows := np.flatnonzero(values != values.round())):
        advice = (
            "nonprobability.weight counts the people in a row. A panel's own weights are not needed: remove the key."
        )
        recoder.say("error", f"{reading.place}: a value that is no whole number {in_rows(rows)}. {advice}")
    limits.require(int(values[kept].sum()), limits.ROWS, f"{reading.place}, people")
    return np.asarray(np.ceil(values), dtype=np.int64)
