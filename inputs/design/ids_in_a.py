"""Checks that `probability.id` repeats nobody whom the variance would count twice.

A repeat is a further row of one person within a wave. To come again in another wave is no repeat. The design *covers*
a repeat if it treats the person's rows as one draw: they lie in one first-stage cluster, or every replicate scales
their weights alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.design.columns import DesignColumns
from surveyblend.inputs.design.combined_columns import crossed_codes, place_of
from surveyblend.inputs.readers.table import Table
from surveyblend.inputs.study.column_lists import Columns, as_toml, column_names, combined_name
from surveyblend.inputs.validation_rules import in_rows

# An id that is in over half of the clusters, and in at least this many, is no person's: it numbers a cluster's members.
_FEWEST_CLUSTERS_FOR_MEMBER_NUMBERS = 5
_ROUNDING_OF_REPLICATES = 0.01  # in a replicate weight over the full sample's


class Repeats(NamedTuple):
    """The rows that repeat somebody, and for each of them that person's first row."""

    rows: Ints
    first_rows: Ints


def find_repeats(ids: Ints, kept: Bools, waves: Ints) -> Repeats:
    """Return the repeats among the kept rows. A row with the missing id, −1, repeats nobody."""
    rows = np.flatnonzero(kept & (ids >= 0))
    person_in_wave = crossed_codes([waves[rows], ids[rows]])
    first_row_of_person = rows[np.unique(person_in_wave, return_index=True)[1]]

    first_rows = first_row_of_person[person_in_wave]
    is_repeat = rows != first_rows
    return Repeats(rows[is_repeat], first_rows[is_repeat])


def are_covered(repeats: Repeats, design: DesignColumns) -> Bools:
    """Return whether the design covers each repeat."""
    if design.replicates:
        return _share_replicate_factors(repeats, design)

    clusters = design.first_stage_clusters
    if clusters is None:
        return np.zeros(len(repeats.rows), dtype=bool)
    return np.asarray(clusters[repeats.rows] == clusters[repeats.first_rows])


def _share_replicate_factors(repeats: Repeats, design: DesignColumns) -> Bools:
    are_factors = design.settings.replicates is not None and design.settings.replicates.multiply
    divisors = np.ones_like(design.weights) if are_factors else design.weights

    share_factors = np.ones(len(repeats.rows), dtype=bool)
    for name in design.replicates:
        replicate = design.numbers[name]
        factors = replicate[repeats.rows] / divisors[repeats.rows]
        first_factors = replicate[repeats.first_rows] / divisors[repeats.first_rows]
        share_factors &= np.isclose(factors, first_factors, atol=_ROUNDING_OF_REPLICATES, equal_nan=True)
    return share_factors


def declared_people(design: DesignColumns) -> Ints | None:
    """Return each row's person by `probability.id`, which is −1 where missing; None if the study has no id.

    Numbers that start again in each cluster, as a household's members often have, are nested in their cluster.
    """
    if design.ids is None:
        return None
    ids = design.ids.codes
    clusters = design.first_stage_clusters
    if clusters is None:
        return ids

    one_row_a_member = np.unique(crossed_codes([clusters, ids]), return_index=True)[1]
    clusters_with_id = np.bincount(ids[one_row_a_member] + 1)[1:]
    most_clusters = clusters_with_id.max(initial=0)
    if most_clusters < _FEWEST_CLUSTERS_FOR_MEMBER_NUMBERS or most_clusters <= (clusters.max() + 1) / 2:
        return ids

    design_codes = [groups.codes for groups in design.codes.values()]
    return np.where(ids < 0, -1, crossed_codes([*design_codes, ids]))


def repeated_id_checks(design: DesignColumns, table: Table, kept: Bools, waves: Ints | None) -> list[CrossCheck]:
    """Return the check that the design covers every repeat; or nothing, if there is no id or a column is absent."""
    id_columns = design.settings.id
    people = declared_people(design)
    lacks_clusters = bool(design.settings.clusters) and design.first_stage_clusters is None
    if id_columns is None or people is None or lacks_clusters or design.weights_if_read is None:
        return []

    repeats = find_repeats(people, kept, np.zeros_like(people) if waves is None else waves)
    uncovered_rows = repeats.rows[~are_covered(repeats, design)]
    place = place_of(table, id_columns)
    message = f"{place}: an id repeats {in_rows(uncovered_rows)}. {_advice(design, id_columns)}"

    check = CrossCheck(
        sample="probability",
        place=place,
        column=combined_name(id_columns),
        problem="a repeated id that the clusters do not cover",
        severity="error",
        code="repeated_id_in_a",
        figures=np.array([len(uncovered_rows)], dtype=float),
        expected=Between(highest=0),
        message=lambda _failing_positions: message,
    )
    return [check]


def _advice(design: DesignColumns, id_columns: Columns) -> str:
    longer_id = as_toml(["COLUMN", *column_names(id_columns)])
    return (
        f"{advice_on_repeats(design, id_columns)} If the numbers start again in each household or year, add that "
        f"column: probability.id = {longer_id}. If the file stacks imputed copies, their variance is not supported: "
        "estimate from one copy at a time, and combine the results by Rubin's rules."
    )


def advice_on_repeats(design: DesignColumns, id_columns: Columns) -> str:
    """Return a sentence on how to mend repeats that the design does not cover."""
    if design.settings.replicates or design.settings.joint_probabilities or design.settings.sampling == "poisson":
        return "This design counts them as separate draws, so remove the repeats."
    if design.settings.clusters:
        return "Remove the repeats, or give probability.clusters codes that keep each person in one cluster."
    if isinstance(id_columns, list):  # a stage takes only one column
        return "Remove the repeats, or name in probability.clusters a column that keeps each person's rows together."
    return f'Remove the repeats, or count each person as one draw with probability.clusters = ["{id_columns}"].'
