"""Builds Sample A's stratified, multistage design from its strata, clusters and sampling fractions.

A unit is what one stage draws: a cluster, or at the last stage perhaps a row. Units are drawn within a group, which is
a stratum at the first stage and a unit of the stage above after that. A unit's sampling fraction is its chance of
being drawn at its stage, and 0 stands for drawing with replacement. A lonely cluster is the only one drawn in its
stratum, so it shows no variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.designs.multistage import MultistageDesign, Units, fractions_in_use, lonely, nest
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.design.combined_columns import place_of
from surveyblend.inputs.domains.waves import strata_within_waves
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.column_lists import Columns, combined_name
from surveyblend.inputs.validation_rules import in_rows

_ROUNDING = 1e-9


class StageColumn(NamedTuple):
    """A column that gives one stage's inclusion probabilities, or its finite population correction (fpc)."""

    name: Columns
    values: Floats


def multistage_design(samples: Samples, weights: Floats, findings: list[Finding]) -> MultistageDesign:
    """Return the design. Without strata or clusters, it is one stratum in which each row is a unit."""
    settings = samples.plan.study.probability
    unequal_probabilities = bool(settings.sampling)
    if unequal_probabilities:
        stage_columns = inclusion_probabilities(samples, weights)
    else:
        stage_columns = [StageColumn(name, samples.design.numbers[name]) for name in settings.fpc]

    stages = _nested_units(samples, stages_with_fractions=len(stage_columns))
    fractions = [np.zeros(len(units.group)) for units in stages]
    for depth, column in enumerate(stage_columns):
        place = place_of(samples.a.table, column.name)
        fractions[depth] = _sampling_fractions(place, column.values, stages[depth], unequal_probabilities)

    effective_fractions = fractions_in_use(stages, fractions)
    if any((given != effective).any() for given, effective in zip(fractions, effective_fractions, strict=True)):
        message = "Where a cluster has one unit drawn from several, it counts as drawn with replacement."
        findings.append(Finding("note", message, code="one_unit_in_cluster"))

    is_lonely = lonely(stages[0], effective_fractions[0])
    if is_lonely.any():
        _report_lonely_clusters(samples, is_lonely[stages[0].of_row], findings)
    return MultistageDesign(weights, stages, fractions, settings.lonely_clusters or "fail")


def inclusion_probabilities(samples: Samples, weights: Floats) -> list[StageColumn]:
    """Return each stage's inclusion probabilities. If the study names none, there is one stage, with 1/weight."""
    settings = samples.plan.study.probability
    if settings.inclusion_probabilities:
        return [StageColumn(name, samples.design.numbers[name]) for name in settings.inclusion_probabilities]

    rows_under_one = np.flatnonzero((weights > 0) & (weights < 1 - _ROUNDING))
    if len(rows_under_one):
        place = place_of(samples.a.table, settings.weight)
        raise InputError(
            f"{place}: a weight under 1 {in_rows(rows_under_one)} gives no probability. Set inclusion_probabilities."
        )
    probabilities = np.divide(1, np.maximum(weights, 1), where=weights > 0, out=np.zeros_like(weights))
    return [StageColumn(settings.weight, probabilities)]


def _nested_units(samples: Samples, stages_with_fractions: int) -> list[Units]:
    """Return the units of each stage, first stage first."""
    settings = samples.plan.study.probability
    rows = np.arange(samples.a.table.row_count)
    strata = np.zeros_like(rows) if samples.design.strata is None else samples.design.strata.codes

    unit_codes = [samples.design.codes[name].codes for name in settings.clusters]
    rows_are_a_stage = not unit_codes or stages_with_fractions > len(unit_codes)
    if rows_are_a_stage:
        unit_codes.append(rows)
    return nest(strata_within_waves(samples, strata), unit_codes)


def _sampling_fractions(place: str, values: Floats, units: Units, unequal_probabilities: bool) -> Floats:
    """Return each unit's sampling fraction, from a column with a value on every row.

    Inclusion probabilities have one value for each unit. An fpc has one for each group: the sampling fraction if no
    value is above 1, and otherwise the number of units in the population.
    """
    owner_of_row = units.of_row if unequal_probabilities else units.group[units.of_row]
    first_row_of_owner = np.unique(owner_of_row, return_index=True)[1]
    value_of_owner = values[first_row_of_owner]

    differing_rows = np.flatnonzero(~np.isclose(values, value_of_owner[owner_of_row], rtol=_ROUNDING, atol=0))
    if len(differing_rows) and unequal_probabilities:
        raise InputError(f"{place}: the value varies within its cluster {in_rows(differing_rows)}.")
    if len(differing_rows):
        raise InputError(
            f"{place}: the value varies within its stratum, or its cluster of the stage above, "
            f'{in_rows(differing_rows)}. For unequal probabilities, use sampling = "brewer" and '
            "inclusion_probabilities."
        )

    value_of_unit = value_of_owner if unequal_probabilities else value_of_owner[units.group]
    are_fractions = value_of_unit.max() <= 1
    fractions = value_of_unit if are_fractions else units.peers / value_of_unit

    oversampled_rows = np.flatnonzero((fractions > 1 + _ROUNDING)[units.of_row])
    if len(oversampled_rows):
        raise InputError(
            f"{place}: the population count is below the number sampled {in_rows(oversampled_rows)}. Correct it."
        )
    return np.minimum(fractions, 1.0)


def _report_lonely_clusters(samples: Samples, in_lonely_cluster: Bools, findings: list[Finding]) -> None:
    """Warn of the rows in lonely clusters if the study has a policy for them, and refuse them if it has none."""
    settings = samples.plan.study.probability
    table = samples.a.table
    if in_lonely_cluster.all():
        raise InputError(
            f"{table.file}: every stratum has only one cluster. Merge strata, or check strata and clusters."
        )

    strata_name = combined_name(settings.strata or "")
    rows = np.flatnonzero(in_lonely_cluster)
    problem = f"{place_of(table, settings.strata or '')}: a stratum with only one cluster {in_rows(rows)}."
    if settings.lonely_clusters in (None, "fail"):
        strata = samples.design.codes[strata_name]
        lonely_strata = first_few(strata.levels[code] for code in np.unique(strata.codes[rows]))
        choices = '"adjust", "average", "certainty" or "remove"'
        advice = f"Merge it with another, or set probability.lonely_clusters to {choices}."
        raise InputError(Finding("error", f"{problem} {advice}", values=f"strata: {lonely_strata}"))

    message = f'{problem} The policy "{settings.lonely_clusters}" applies.'
    findings.append(Finding("warning", message, code="lonely_cluster", subject=strata_name))
