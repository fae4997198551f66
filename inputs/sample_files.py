"""Reads the columns that a study calls for, from each sample's file or DataFrame.

`sources` holds the bytes of every file that the study names, by role: "probability" (Sample A), "nonprobability"
(Sample B), "population", "SIDE.catalog" for a catalog of value labels, and "SIDE:FILE" for each of several deliveries
that are to be stacked. `frames` holds the DataFrames, if any, that a caller gave in place of files.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from surveyblend.errors import Finding, InputError, collecting, counted, refuse_errors
from surveyblend.inputs.design.overlooked_columns import read_unused_columns
from surveyblend.inputs.design.repeated_people import LIKELY_GROUPS
from surveyblend.inputs.population.counting_once import read_population_file
from surveyblend.inputs.readers.formats import read_table, refuse_idle_options
from surveyblend.inputs.readers.frames import read_frame
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.stacking import stacked
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.keys import Origin, Side
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.variables.questions import plain_columns

Sources = Mapping[str, Source]
Frames = Mapping[Side, pd.DataFrame]


class SampleTables(NamedTuple):
    """The two tables as read. Without Sample A, `a` is the population's cells, or else Sample B's table again."""

    a: Table
    b: Table
    unused_in_a: dict[str, Column]  # columns that the study does not name, but perhaps should


def read_tables(plan: Plan, sources: Sources, frames: Frames) -> SampleTables:
    """Return both samples' tables. If either cannot be read, raise an `InputError` with the problems of both."""
    if "probability" in frames and not plan.study.has_a:
        raise InputError("A probability sample was given, but the study has no [probability] to name its weight.")

    problems: list[Finding] = []
    with collecting(problems):
        table_a = _read_side_of_a(plan, sources, frames)
    with collecting(problems):
        table_b = _read_sample_b(plan, sources, frames)
    refuse_errors(problems)

    unused_in_a = {}
    if table_a is not None and plan.study.has_a:
        read_a_again = partial(_read_sample, plan, "probability", sources=sources, frames=frames)
        unused_in_a = read_unused_columns(table_a, read_a_again)
    return SampleTables(a=table_b if table_a is None else table_a, b=table_b, unused_in_a=unused_in_a)


def _read_side_of_a(plan: Plan, sources: Sources, frames: Frames) -> Table | None:
    """Return Sample A, or the population's cells that stand in for it; None if the study has only margins."""
    study = plan.study
    wanted = plan.wanted("probability")
    if study.has_a:
        return _read_sample(plan, "probability", wanted, sources, frames)
    if study.population and study.population.cells:
        return read_population_file(plan, sources, wanted)
    return None


def _read_sample_b(plan: Plan, sources: Sources, frames: Frames) -> Table:
    """Return Sample B, with any columns that are named like ids or clusters, which the study may have overlooked."""
    wanted = plan.wanted("nonprobability")
    try:
        return _read_sample(plan, "nonprobability", replace(wanted, patterns=LIKELY_GROUPS), sources, frames)
    except InputError:  # a fault in a column that the study does not name must not refuse the file
        return _read_sample(plan, "nonprobability", wanted, sources, frames)


def _read_sample(plan: Plan, side: Side, wanted: Wanted, sources: Sources, frames: Frames) -> Table:
    """Return one sample, from its DataFrame, its file, or its several deliveries end to end."""
    options = plan.study.sample(side)
    if side in frames:
        if options.path is None:
            refuse_idle_options(side, "DataFrame", options)
        return read_frame(frames[side], f"the {side} sample", options, wanted)

    catalog = sources.get(f"{side}.catalog")
    if side in sources:
        return read_table(sources[side], options, wanted, catalog)

    prefix = f"{side}:"
    deliveries = {role.removeprefix(prefix): source for role, source in sources.items() if role.startswith(prefix)}
    if not deliveries:
        raise InputError(f"{side}.path is required.")
    _refuse_copies(deliveries)

    tables = {name: read_table(source, options, wanted, catalog) for name, source in deliveries.items()}
    description = f"{options.path} ({counted(len(tables), 'file')}, end to end)"
    return stacked(tables, description, _wave_column(plan, side), translatable=plain_columns(plan, side))


def _refuse_copies(deliveries: Sources) -> None:
    name_by_digest: dict[str, str] = {}
    for name, source in deliveries.items():
        if source.sha256 in name_by_digest:
            raise InputError(
                f"The deliveries {name_by_digest[source.sha256]} and {name} are the same file. Remove one."
            )
        name_by_digest[source.sha256] = name


def _wave_column(plan: Plan, side: Side) -> str | None:
    """Return the name of the column that tells a row's wave; None without waves, or if an expression gives them."""
    if not plan.wave_variable:
        return None
    origin: Origin = getattr(plan.variables[plan.wave_variable], side) or Origin()
    if origin.expression:
        return None
    return origin.column or plan.wave_variable
