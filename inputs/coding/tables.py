"""Reads the columns that a study calls for, from each sample's file or DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from surveyblend.errors import Finding, InputError, collecting, refuse_errors
from surveyblend.inputs.coding.people_in_b import LIKELY_GROUPS
from surveyblend.inputs.plan import Plan
from surveyblend.inputs.readers import read_table, refuse_idle_options
from surveyblend.inputs.readers.frames import read_frame
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import SIDES, Side
from surveyblend.inputs.study import Sample as Options
from surveyblend.inputs.table import Table, Wanted


def read_tables(plan: Plan, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]) -> list[Table]:
    tables: list[Table] = []
    problems: list[Finding] = []
    for side in SIDES:
        options, wanted = plan.study.sample(side), plan.wanted(side)
        with collecting(problems):
            if side == "nonprobability":
                # A fault in a column that the study does not name must not refuse the file.
                with suppress(InputError):
                    tables.append(_table(side, options, replace(wanted, patterns=LIKELY_GROUPS), sources, frames))
                    continue
            tables.append(_table(side, options, wanted, sources, frames))
    refuse_errors(problems)
    return tables


def _table(
    side: Side, options: Options, wanted: Wanted, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]
) -> Table:
    if side in frames:
        if options.path is None:
            refuse_idle_options(side, "DataFrame", options)
        return read_frame(frames[side], f"the {side} sample", options, wanted)
    if side not in sources:
        raise InputError(f"{side}.path is required.")
    return read_table(sources[side], options, wanted, sources.get(f"{side}.catalog"))
