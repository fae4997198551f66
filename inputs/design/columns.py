"""Reads the columns that describe a probability sample's design: weights, probabilities, strata and clusters.

A bad value raises nothing here. Each column adds `Rule`s to the file's `Recoder`, and validation later reports the
rows that break them. The rules hold in every row, since rows outside the target population still belong to the design.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.design.combined_columns import crossed, crossed_codes, multiplied
from surveyblend.inputs.design.replicate_columns import replicate_names
from surveyblend.inputs.study.column_lists import Columns, column_names, combined_name
from surveyblend.inputs.study.keys import ProbabilitySample
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories
from surveyblend.inputs.variables.recoding import Reading, Recoder

# Some surveys publish a few negative replicate weights. More than this share are missing codes.
_MOST_NEGATIVE_REPLICATES = 0.02
_JUST_ABOVE_ZERO = 1e-300


@dataclass(frozen=True)
class DesignColumns:
    """The design's columns, by their names in the study. One that could not be read is absent, and a rule says why.

    Where a key lists several columns, their product or crossing takes their place, under their `combined_name`.
    """

    settings: ProbabilitySample
    numbers: dict[str, Floats]  # weights, replicate weights, finite population corrections and probabilities
    codes: dict[str, Categories]  # strata and clusters
    replicates: tuple[str, ...] = ()  # the names in `numbers` that are replicate weights
    ids: Categories | None = None  # each row's person, if the study says who they are

    @property
    def weights_if_read(self) -> Floats | None:
        """Return the weights before any rescaling, for use before validation; None if the file lacks a column."""
        return self.numbers.get(combined_name(self.settings.weight))

    @property
    def weights(self) -> Floats:
        """Return the weights before any rescaling."""
        return self.numbers[combined_name(self.settings.weight)]

    @property
    def strata(self) -> Categories | None:
        """Return each row's stratum; None if there are no strata, or the file lacks a column."""
        return self.codes.get(combined_name(self.settings.strata)) if self.settings.strata else None

    @cached_property
    def first_stage_clusters(self) -> Ints | None:
        """Return each row's cluster, numbered across the strata; None if there are none, or the file lacks them."""
        clusters = self.codes.get(self.settings.clusters[0]) if self.settings.clusters else None
        if clusters is None:
            return None
        return crossed_codes([clusters.codes] if self.strata is None else [clusters.codes, self.strata.codes])


@dataclass(frozen=True)
class _Range:
    """The values that a numeric column may hold, with the words for a value outside them."""

    low: float
    high: float
    problem: str
    advice: str


_WEIGHT = _Range(0.0, LARGEST, "a negative weight", "Weights must be zero or more.")
_FPC = _Range(_JUST_ABOVE_ZERO, LARGEST, "zero or less", "Give the population count, or the sampling fraction.")
_PROBABILITY = _Range(_JUST_ABOVE_ZERO, 1.0, "a value that is no probability", "It must be above 0 and at most 1.")


def read_design_columns(design: ProbabilitySample, recoder: Recoder, outside: Bools) -> DesignColumns:
    """Return the columns that `design` names. In rows `outside` the target population, a blank weight is read as 0."""
    replicates = replicate_names(design, recoder)
    numbers = _read_numbers(design, replicates, recoder, outside)

    codes = {}
    for columns in filter(None, (design.strata, *design.clusters)):
        groups = read_group_codes(recoder, columns, "Every row needs its stratum and cluster.", every_row=True)
        if groups is not None:
            codes[combined_name(columns)] = groups

    ids = read_group_codes(recoder, design.id, "Every row needs its id.", every_row=False) if design.id else None
    return DesignColumns(design, numbers, codes, replicates, ids)


def _read_numbers(
    design: ProbabilitySample, replicates: tuple[str, ...], recoder: Recoder, outside: Bools
) -> dict[str, Floats]:
    main_weight_names = column_names(design.weight)
    weight_names = [*main_weight_names, *column_names(design.base_weight), *replicates]
    range_by_name = dict.fromkeys(weight_names, _WEIGHT)
    range_by_name |= dict.fromkeys(design.fpc, _FPC)
    range_by_name |= dict.fromkeys(design.inclusion_probabilities, _PROBABILITY)

    values_by_name = {}
    for name, allowed in range_by_name.items():
        stored = recoder.read_column(name)
        if stored is None:
            continue
        reading = recoder.numeric(stored, every_row=True)
        values = reading.numbers
        if name in weight_names and outside.any():
            values = np.where(outside & np.isnan(values), 0, values)
        if name in replicates and _negatives_are_rare(values):
            allowed = replace(allowed, low=-LARGEST)
        values_by_name[name] = values
        recoder.rules += _numeric_rules(reading, values, allowed, is_main_weight=name in main_weight_names)

    numbers = {}
    keys = (design.weight, design.base_weight, *replicates, *design.fpc, *design.inclusion_probabilities)
    for columns in filter(None, keys):
        names = column_names(columns)
        if all(name in values_by_name for name in names):
            numbers[combined_name(columns)] = multiplied([values_by_name[name] for name in names])
    return numbers


def read_group_codes(recoder: Recoder, columns: Columns, advice: str, *, every_row: bool) -> Categories | None:
    """Return strata, clusters or ids as categories, crossing their columns if need be; None if the file lacks one.

    This adds the rule that none is missing, in `every_row` or else only in the target population.
    """
    attempts = [_read_group_column(recoder, name, advice, every_row=every_row) for name in column_names(columns)]
    parts = [groups for groups in attempts if groups is not None]
    return crossed(parts) if len(parts) == len(attempts) else None


def _read_group_column(recoder: Recoder, name: str, advice: str, *, every_row: bool) -> Categories | None:
    reading = recoder.read_column(name)
    if reading is None:
        return None

    column = reading.column
    is_numbers_as_text = isinstance(column.values, Categories) and not column.level_is_word.any()
    if is_numbers_as_text:
        # Among numbers, a mark such as NA is a missing value, and not the name of one more group.
        column = column.without(np.isnan(column.numbers()))

    groups = as_categories(column.values)
    recoder.rules.append(Rule("present", reading.place, groups, "a missing value", advice, every_row=every_row))
    return groups


def _negatives_are_rare(values: Floats) -> bool:
    return bool((values < 0).sum() <= max(1, _MOST_NEGATIVE_REPLICATES * len(values)))


def _numeric_rules(reading: Reading, values: Floats, allowed: _Range, *, is_main_weight: bool) -> list[Rule]:
    """Return the rules that each value is present and in range. Rows that another rule reports are excused."""
    advice = "Every row needs one."
    if is_main_weight:
        advice += " A weight of 0 leaves a row out."

    is_present = Rule(
        "present", reading.place, values, "a missing value", advice, excused=reading.refused, every_row=True
    )
    is_in_range = Rule(
        "between",
        reading.place,
        values,
        allowed.problem,
        allowed.advice,
        allowed=(allowed.low, allowed.high),
        excused=np.isinf(values),
        every_row=True,
    )
    return [is_present, is_in_range]
