"""Reads the columns that a study calls for, from each sample's file or DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from surveyblend.errors import Finding, InputError, collecting, counted, refuse_errors
from surveyblend.inputs.design.repeated_people import LIKELY_GROUPS
from surveyblend.inputs.readers.formats import read_table, refuse_idle_options
from surveyblend.inputs.readers.frames import read_frame
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.stacking import stacked
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Origin, Side
from surveyblend.inputs.study.plan import Plan


def read_tables(plan: Plan, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]) -> list[Table]:
    """Sample A's side, then Sample B's."""
    study, tables, problems = plan.study, list[Table](), list[Finding]()
    if "probability" in frames and not study.has_a:
        raise InputError("A probability sample was given, but the study has no [probability] to name its weight.")
    with collecting(problems):
        if study.has_a:
            tables.append(_table(plan, "probability", plan.wanted("probability"), sources, frames))
        elif study.population and study.population.cells:
            wanted, catalog = plan.wanted("probability"), sources.get("population.catalog")
            tables.append(read_table(sources["population"], study.population, wanted, catalog))
    with collecting(problems):
        wanted = plan.wanted("nonprobability")
        try:
            tables.append(_table(plan, "nonprobability", replace(wanted, patterns=LIKELY_GROUPS), sources, frames))
        except InputError:  # a fault in a column that the study does not name must not refuse the file
            tables.append(_table(plan, "nonprobability", wanted, sources, frames))
    refuse_errors(problems)
    return [tables[0], tables[-1]]


def _table(
    plan: Plan, side: Side, wanted: Wanted, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]
) -> Table:
    options, catalog = plan.study.sample(side), sources.get(f"{side}.catalog")
    if side in frames:
        if options.path is None:
            refuse_idle_options(side, "DataFrame", options)
        return read_frame(frames[side], f"the {side} sample", options, wanted)
    if side in sources:
        return read_table(sources[side], options, wanted, catalog)
    files = {role.removeprefix(f"{side}:"): each for role, each in sources.items() if role.startswith(f"{side}:")}
    if not files:
        raise InputError(f"{side}.path is required.")
    seen: dict[str, str] = {}
    for name, source in files.items():
        if seen.setdefault(source.sha256, name) != name:
            raise InputError(f"The deliveries {seen[source.sha256]} and {name} are the same file. Remove one.")
    tables = {name: read_table(source, options, wanted, catalog) for name, source in files.items()}
    column = None
    if plan.wave_variable and not (origin := getattr(plan.variables[plan.wave_variable], side) or Origin()).expression:
        column = origin.column or plan.wave_variable
    return stacked(tables, f"{options.path} ({counted(len(tables), 'file')}, end to end)", column)
